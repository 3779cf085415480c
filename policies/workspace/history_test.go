package workspace_test

import (
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/workspace"
)

func history(t *testing.T, view *workspace.View, owner *string) []*workspace.Revision {
	t.Helper()
	page, err := view.Revisions(t.Context(), owner, workspace.Paging{})
	check(t, err)
	return page.Nodes()
}

func numbers(revisions []*workspace.Revision) []int {
	return each(revisions, func(r *workspace.Revision) int { return r.Number })
}

func changesOf(t *testing.T, revision *workspace.Revision) []*workspace.OwnerChange {
	t.Helper()
	changes, err := revision.Changes(t.Context())
	check(t, err)
	return changes
}

func rollBack(t *testing.T, view *workspace.View, to int, owner *string) *workspace.Result {
	t.Helper()
	result, err := view.Rollback(t.Context(), to, owner, "", false)
	check(t, err)
	return result
}

func TestARevisionRecordsWhoChangedWhatAndWhen(t *testing.T) {
	f := newFixture(t)
	f.advance(time.Minute)
	change := request(setRules("shop", allowReads))
	change.Message = "Allow only reads"
	wantAccepted(t, apply(t, f.as(access.Owner, "shop"), change))

	revision, err := f.admin().RevisionByNumber(t.Context(), 2)
	check(t, err)

	wantEqual(t, "the author", revision.Author, "ana")
	wantEqual(t, "the message", revision.Message, "Allow only reads")
	wantEqual(t, "the time", revision.CommittedAt.Unix(), f.Now().Unix())
	changes := changesOf(t, revision)
	wantList(t, "the changes", describe(changes), "UPDATED shop")
	parts := each(changes[0].Edits, func(e *workspace.Edit) string { return e.Part() + " " + e.Path() })
	wantList(t, "the parts", parts, "MODULE rules.rego")
	diff := changes[0].Diff()
	if !strings.Contains(diff, "\n-"+allowAll+"\n") || !strings.Contains(diff, "\n+"+allowReads+"\n") {
		t.Errorf("the diff is\n%s", diff)
	}
}

func TestHistoryIsNewestFirstAndEndsAtTheView(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("shop", "Shop"))
	view := f.admin()
	f.commit(rename("shop", "Store"))

	wantList(t, "all history", numbers(history(t, view, nil)), 2, 1)
	wantList(t, "the history of shop", numbers(history(t, view, new("shop"))), 2, 1)
	for _, number := range []int{0, 3} {
		revision, err := view.RevisionByNumber(t.Context(), number)
		check(t, err)
		wantEqual(t, "a revision outside the view", revision, nil)
	}
}

func TestAnOwnersHistoryHoldsOnlyItAndOutlivesIt(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("shop", "Shop"))
	f.commit(remove("bank"), rename("shop", "Store"))

	revisions := history(t, f.admin(), new("bank"))

	wantList(t, "the revisions", numbers(revisions), 3, 1)
	wantList(t, "the last changes", describe(changesOf(t, revisions[0])), "DELETED bank")
	wantList(t, "the first changes", describe(changesOf(t, revisions[1])), "CREATED bank")
}

func TestHistoryShowsOnlyWhatTheCallerReads(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("bank", "Bank"))
	f.commit(rename("bank", "Vault"), rename("shop", "Shop"))
	view := f.as(access.Viewer, "shop")

	revisions := history(t, view, nil)

	wantList(t, "the revisions", numbers(revisions), 3, 1)
	wantList(t, "the changes", describe(changesOf(t, revisions[0])), "UPDATED shop")
	hidden, err := view.RevisionByNumber(t.Context(), 2)
	check(t, err)
	wantEqual(t, "the revision of bank", hidden, nil)
	_, err = view.Revisions(t.Context(), new("bank"), workspace.Paging{})
	wantCode(t, err, policies.Forbidden)
}

func TestARoleDoesNotReachBackToAnEarlierOwnerOfTheSameID(t *testing.T) {
	f := newFixture(t)
	f.decide("shop", "read")
	f.commit(remove("shop"))
	f.commit(createSystem("shop", denyAll))
	view := f.as(access.Administrator, "shop")

	wantList(t, "the revisions", numbers(history(t, view, new("shop"))), 3)
	wantList(t, "the logged decisions", loggedIDs(t, view))
	wantRefused(t, rollBack(t, view, 1, new("shop")), policies.Forbidden)
	_, err := view.Suppose(t.Context(), question("shop", "read"), workspace.WhatIf{Revision: new(1)})
	wantCode(t, err, policies.Forbidden)
}

func TestOnlyAdministratorsReadTheMessageOfAChangeToAccess(t *testing.T) {
	f := newFixture(t)
	f.storeToken(newToken(access.Viewer, "shop"))

	forAdmin := history(t, f.admin(), nil)[0]
	forViewer := history(t, f.as(access.Viewer, access.Workspace), nil)[0]

	wantEqual(t, "an administrator's message", forAdmin.Message, `Create the token "ci"`)
	wantEqual(t, "a viewer's message", forViewer.Message, "Change access")
	wantList(t, "the changes", describe(changesOf(t, forAdmin)))
}

func TestAnyPastRevisionCanBeAsked(t *testing.T) {
	f := newFixture(t)
	f.commit(setRules("shop", denyAll))
	f.commit(setRules("shop", allowReads))
	f.commit(remove("shop"))
	allowedAt := map[int]bool{0: false, 1: true, 2: false, 3: true, 4: false}

	// Rebuilt revisions are kept and built upon, so the order goes both ways and repeats.
	for _, revision := range []int{2, 1, 3, 0, 2, 4, 1} {
		decision, err := f.admin().Suppose(t.Context(), question("shop", "read"), workspace.WhatIf{Revision: &revision})
		check(t, err)
		if decision.Allowed() != allowedAt[revision] || decision.Revision() != revision {
			t.Errorf("asked at %d, allowed is %t at %d", revision, decision.Allowed(), decision.Revision())
		}
	}
	_, err := f.admin().Suppose(t.Context(), question("shop", "read"), workspace.WhatIf{Revision: new(5)})
	wantCode(t, err, policies.NotFound)
}

func TestARollbackRestoresEverythingAsANewRevision(t *testing.T) {
	f := newFixture(t)
	before := files(t, f.admin())
	f.commit(setRules("shop", denyAll), setData("shop", "staff", `["ana"]`), remove("guard"))
	f.commit(setRules("shop", allowReads), setLabel("bank", "zone", "open"), createSystem("mail", allowAll))

	result := rollBack(t, f.admin(), 1, nil)

	wantAccepted(t, result)
	f.wantRevision(4)
	wantList(t, "the changes", describe(result.Changes), "UPDATED bank", "CREATED guard", "DELETED mail", "UPDATED shop")
	wantFiles(t, f.admin(), before)
	wantAllowed(t, f.admin(), "bank", "export", false)
	wantEqual(t, "the message", history(t, f.admin(), nil)[0].Message, "Roll back to revision 1")
}

func TestARollbackOfOneOwnerLeavesTheOthers(t *testing.T) {
	f := newFixture(t)
	f.commit(setRules("shop", allowReads))
	f.commit(setRules("shop", denyAll), setRules("bank", denyAll))

	result := rollBack(t, f.as(access.Owner, "shop"), 2, new("shop"))

	wantAccepted(t, result)
	wantAllowed(t, f.admin(), "shop", "read", true)
	wantAllowed(t, f.admin(), "shop", "write", false)
	wantAllowed(t, f.admin(), "bank", "read", false)
}

func TestARollbackCanBeADryRun(t *testing.T) {
	f := newFixture(t)

	result, err := f.admin().Rollback(t.Context(), 0, nil, "", true)

	check(t, err)
	wantAccepted(t, result)
	wantList(t, "the systems", systemIDs(t, result.View))
	f.wantRevision(1)
}

func TestARollbackDoesNotReviveARevokedToken(t *testing.T) {
	f := newFixture(t)
	token := newToken(access.Viewer, "shop")
	secret := f.storeToken(token)
	f.commit(rename("shop", "Shop"))
	f.revoke(token)

	wantAccepted(t, rollBack(t, f.admin(), 2, nil))

	_, err := f.Authenticate(t.Context(), secret)
	wantCode(t, err, policies.Unauthenticated)
}

func TestARollbackIsJudgedLikeAnyChange(t *testing.T) {
	f := newFixture(t)
	f.commit(setLabel("wiki", "tier", "gold"), setRules("wiki", allowAll), remove("util"))
	cases := []struct {
		name  string
		view  *workspace.View
		to    int
		owner *string
		want  policies.Code
	}{
		{"to a revision that is yet to come", f.admin(), 3, nil, policies.NotFound},
		{"to a negative revision", f.admin(), -1, nil, policies.NotFound},
		{"of an owner that never was", f.admin(), 1, new("nowhere"), policies.NotFound},
		{"to Rego whose library is gone", f.admin(), 1, new("wiki"), policies.InvalidRego},
		{"of labels, by the system's owner", f.as(access.Owner, "wiki"), 1, new("wiki"), policies.Forbidden},
		{"of everything, by one system's administrator", f.as(access.Administrator, "wiki"), 2, nil, policies.Forbidden},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { wantRefused(t, rollBack(t, c.view, c.to, c.owner), c.want) })
	}
	f.wantRevision(2)
}

func TestABackupHoldsAllThatIsCommittedWhenItIsTaken(t *testing.T) {
	f := newFixture(t)
	view := f.admin()
	f.commit(rename("shop", "Shop"))
	backup, err := view.Backup(t.Context())
	check(t, err)
	f.commit(rename("shop", "Store"))

	var revisions []policies.Revision
	check(t, backup.Each(t.Context(), func(revision *policies.Revision) error {
		revisions = append(revisions, *revision)
		return nil
	}))

	wantList(t, "the revisions", each(revisions, func(r policies.Revision) int { return r.Number }), 1, 2)
	if edits := string(policies.Encode(revisions[1].Edits)); !strings.Contains(edits, `"Shop"`) {
		t.Errorf("the edits of revision 2 are %s", edits)
	}
}
