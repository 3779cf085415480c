package policies_test

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"overrule/policies"
)

func TestEditsByMemberLeadToTheSameDataBothWays(t *testing.T) {
	byMember := 0
	rapid.Check(t, func(t *rapid.T) {
		var usual []string
		for i := range 60 {
			usual = append(usual, fmt.Sprintf("member-%02d", i))
		}
		odd := rapid.SampledFrom([]string{"", "a/b", "é", "member-07", "member-07 ", "member-59", "%", "~", "z\x00"})
		list := rapid.Custom(func(t *rapid.T) []string {
			names := slices.DeleteFunc(slices.Clone(usual), func(name string) bool { return name == odd.Draw(t, "gone") && rapid.Bool().Draw(t, "is") })
			names = append(names, rapid.SliceOfN(odd, 0, 3).Draw(t, "more")...)
			if rapid.IntRange(0, 9).Draw(t, "sorted") > 0 {
				slices.Sort(names)
				names = slices.Compact(names)
			}
			return names
		})
		owner := func() *policies.Owner {
			o := policies.NewOwner(policies.System, "shop")
			for _, group := range []string{"g", "g-1", "g0"} {
				o.Data = o.Data.Put(policies.StringArray(list.Draw(t, group)), "groups", group)
			}
			return o
		}
		before, after := owner(), owner()
		edits := policies.ByMember(before, after, policies.Edits(before, after))
		var undoing []policies.Edit
		for _, edit := range edits {
			undoing = append(undoing, edit.Reversed())
			if _, part, _ := edit.Key.Split(); part == policies.MembersPart {
				byMember++
			}
		}
		for _, way := range []struct {
			from, to *policies.Owner
			edits    []policies.Edit
		}{{before, after, edits}, {after, before, undoing}} {
			got, err := policies.Patch("shop", way.from, way.edits)
			if err != nil || !policies.Identical(got.Data.Value(), way.to.Data.Value()) {
				t.Fatalf("got %v, %v\nwant %v", got.Data.Value(), err, way.to.Data.Value())
			}
		}
	})
	if byMember < 100 {
		t.Errorf("only %d cases had an edit by member", byMember)
	}
}
