package workspace_test

import (
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/workspace"
)

// newAlphabet returns a workspace with the systems a to e.
func newAlphabet(t *testing.T) *fixture {
	t.Helper()
	f := newEmpty(t)
	f.commit(each(strings.Fields("c a e b d"), func(id string) policies.Change { return createSystem(id, allowAll) })...)
	return f
}

func pageOfSystems(t *testing.T, f *fixture, paging workspace.Paging) *workspace.Page[*workspace.System] {
	t.Helper()
	page, err := f.admin().Systems(workspace.SystemFilter{}, paging)
	check(t, err)
	return page
}

func TestAPageLiesWhereItsCursorsAndSizesSay(t *testing.T) {
	f := newAlphabet(t)
	cursor := map[string]*string{}
	for _, edge := range pageOfSystems(t, f, workspace.Paging{}).Edges {
		cursor[edge.Node.ID()] = &edge.Cursor
	}
	cases := []struct {
		name           string
		paging         workspace.Paging
		want           string
		previous, next bool
	}{
		{"all", workspace.Paging{}, "abcde", false, false},
		{"the first", workspace.Paging{First: new(2)}, "ab", false, true},
		{"the next", workspace.Paging{First: new(2), After: cursor["b"]}, "cd", true, true},
		{"exactly the rest", workspace.Paging{First: new(3), After: cursor["b"]}, "cde", true, false},
		{"the last", workspace.Paging{Last: new(2)}, "de", true, false},
		{"the previous", workspace.Paging{Last: new(2), Before: cursor["d"]}, "bc", true, true},
		{"more than is left", workspace.Paging{Last: new(9), Before: cursor["b"]}, "a", false, true},
		{"between two", workspace.Paging{After: cursor["a"], Before: cursor["d"]}, "bc", true, true},
		{"cursors that cross", workspace.Paging{After: cursor["d"], Before: cursor["a"]}, "", true, true},
		{"past the end", workspace.Paging{After: cursor["e"]}, "", true, false},
		{"none", workspace.Paging{First: new(0)}, "", false, true},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			page := pageOfSystems(t, f, c.paging)
			wantEqual(t, "the systems", strings.Join(ids(page), ""), c.want)
			wantEqual(t, "a previous page", page.PageInfo.HasPreviousPage, c.previous)
			wantEqual(t, "a next page", page.PageInfo.HasNextPage, c.next)
			wantTotal(t, page, 5)
			if c.want != "" {
				wantEqual(t, "the start cursor", *page.PageInfo.StartCursor, *cursor[c.want[:1]])
				wantEqual(t, "the end cursor", *page.PageInfo.EndCursor, *cursor[c.want[len(c.want)-1:]])
			}
		})
	}
}

func TestACursorOutlivesItsItem(t *testing.T) {
	f := newAlphabet(t)
	first := pageOfSystems(t, f, workspace.Paging{First: new(2)})

	f.commit(remove("a"), remove("b"), createSystem("bb", allowAll))

	next := pageOfSystems(t, f, workspace.Paging{First: new(2), After: first.PageInfo.EndCursor})
	wantList(t, "the next page", ids(next), "bb", "c")
}

func TestACursorOfHistoryKeepsItsPlaceAsHistoryGrows(t *testing.T) {
	f := newAlphabet(t)
	f.commit(rename("a", "A"))
	first, err := f.admin().Revisions(t.Context(), nil, workspace.Paging{First: new(1)})
	check(t, err)

	f.commit(rename("b", "B"))

	next, err := f.admin().Revisions(t.Context(), nil, workspace.Paging{After: first.PageInfo.EndCursor})
	check(t, err)
	wantList(t, "the next page", numbers(next.Nodes()), 1)
}

func TestAPageIsBoundedByTheLimit(t *testing.T) {
	f := newAlphabet(t)
	f.Limits.Page = 3

	wantList(t, "a page of no given size", ids(pageOfSystems(t, f, workspace.Paging{})), "a", "b", "c")
	wantList(t, "a page at the limit", ids(pageOfSystems(t, f, workspace.Paging{Last: new(3)})), "c", "d", "e")
	for _, paging := range []workspace.Paging{{First: new(4)}, {Last: new(4)}} {
		_, err := f.admin().Systems(workspace.SystemFilter{}, paging)
		wantCode(t, err, policies.TooLarge)
	}
}

func TestBadPagingIsRefused(t *testing.T) {
	view := newEmpty(t).admin()
	const otherBase64 = "c2hvcA"
	for _, paging := range []workspace.Paging{{First: new(-1)}, {Last: new(-1)}, {After: new("!")}, {After: new("")}, {Before: new(otherBase64)}} {
		_, err := view.Systems(workspace.SystemFilter{}, paging)
		wantCode(t, err, policies.Invalid)
	}
}

func TestAFilterNarrowsTheListAndItsCount(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("bank", "Workshop accounts"))
	cases := []struct {
		name   string
		filter workspace.SystemFilter
		want   []string
	}{
		{"by id or name, in any case", workspace.SystemFilter{Search: "SHOP"}, []string{"bank", "shop"}},
		{"by labels", workspace.SystemFilter{Matching: new(selecting("zone", "v*"))}, []string{"bank"}},
		{"under no stack", workspace.SystemFilter{Covered: new(false)}, []string{"wiki"}},
		{"by two at once", workspace.SystemFilter{Search: "k", Covered: new(true)}, []string{"bank"}},
	}
	for _, c := range cases {
		page, err := f.admin().Systems(c.filter, workspace.Paging{})
		check(t, err)
		wantList(t, c.name, ids(page), c.want...)
		wantTotal(t, page, len(c.want))
	}
}
