package workspace_test

import (
	"context"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
)

func loggedIDs(t *testing.T, view *workspace.View) []string {
	t.Helper()
	page, err := view.Decisions(t.Context(), decisionlog.Filter{}, workspace.Paging{})
	check(t, err)
	return ids(page)
}

func TestABatchIsAnsweredInOrder(t *testing.T) {
	questions := []workspace.Question{question("shop", "export"), question("wiki", "export"), question("nowhere", "read"), question("shop", "read")}

	decisions, err := newFixture(t).admin().DecideBatch(t.Context(), questions)

	check(t, err)
	wantList(t, "allowed", each(decisions, (*workspace.Decision).Allowed), false, true, false, true)
}

func TestOneRefusedQuestionLeavesABatchUndecided(t *testing.T) {
	f := newFixture(t)

	_, err := f.as(access.Decider, "shop").DecideBatch(t.Context(), []workspace.Question{question("shop", "read"), question("bank", "read")})

	wantCode(t, err, policies.Forbidden)
	f.Log.Flush(t.Context())
	wantEqual(t, "logged decisions", f.Log.Written(), 0)
}

func TestAnExceptionEndsWithNoNewRevision(t *testing.T) {
	f := newFixture(t)
	f.commit(grantException("shop", "guard.export", new(f.Now().Add(time.Hour))))
	wantEqual(t, "allowed before the expiry", f.decide("shop", "export").Allowed(), true)

	f.advance(time.Hour)

	wantEqual(t, "allowed at the expiry", f.decide("shop", "export").Allowed(), false)
	wantEqual(t, "active", f.admin().Exception(t.Context(), "shop", "guard.export").Active, false)
}

func TestTheLogShowsOnlyTheSystemsThatTheCallerReads(t *testing.T) {
	f := newFixture(t)
	ofShop := *f.decide("shop", "read").ID
	ofBank := *f.decide("bank", "read").ID

	wantList(t, "an administrator's", loggedIDs(t, f.admin()), ofBank, ofShop)
	wantList(t, "a system's viewer's", loggedIDs(t, f.as(access.Viewer, "shop")), ofShop)
	wantList(t, "a stack's viewer's", loggedIDs(t, f.as(access.Viewer, "guard")))
	hidden, err := f.as(access.Viewer, "shop").LoggedDecision(t.Context(), ofBank)
	check(t, err)
	wantEqual(t, "the decision of bank", hidden, nil)
}

func TestTheLogPagesBackInTimeAsItGrows(t *testing.T) {
	f := newFixture(t)
	older := *f.decide("shop", "read").ID
	newer := *f.decide("shop", "read").ID
	first, err := f.admin().Decisions(t.Context(), decisionlog.Filter{}, workspace.Paging{First: new(1)})
	check(t, err)
	f.decide("shop", "read")

	next, err := f.admin().Decisions(t.Context(), decisionlog.Filter{}, workspace.Paging{First: new(1), After: first.PageInfo.EndCursor})

	check(t, err)
	wantList(t, "the first page", ids(first), newer)
	wantList(t, "the next page", ids(next), older)
	wantList(t, "more after each", []bool{first.PageInfo.HasNextPage, next.PageInfo.HasNextPage}, true, false)
	wantTotal(t, next, 3)
}

func TestALoggedDecisionCanBeMadeAgainThenAndNow(t *testing.T) {
	f := newFixture(t)
	id := *f.decide("shop", "write").ID
	f.commit(setRules("shop", allowReads))
	logged, err := f.admin().LoggedDecision(t.Context(), id)
	check(t, err)

	then, err := logged.AsItWas(t.Context())
	check(t, err)
	now, err := logged.AsItWouldBe(t.Context())
	check(t, err)

	wantList(t, "allowed then and now", []bool{then.Decision.Allowed(), now.Decision.Allowed()}, true, false)
	wantList(t, "differs then and now", []bool{then.Differs, now.Differs}, false, true)
}

func TestAnAgentWaitsForABundleThatItDoesNotHave(t *testing.T) {
	f := newFixture(t)
	agent := f.as(access.Agent, "shop")
	wait, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	first, err := agent.Bundle(t.Context(), wait, "shop", "", bundle.Whole)
	check(t, err)

	// The agent's view is from before this, as if it had been waiting.
	f.commit(setRules("guard", denyAll))
	second, err := agent.Bundle(t.Context(), wait, "shop", first.ID, bundle.Whole)
	check(t, err)
	if second.ID == first.ID {
		t.Fatal("the agent was given the bundle that it has")
	}

	cancel()
	unchanged, err := f.as(access.Agent, "shop").Bundle(t.Context(), wait, "shop", second.ID, bundle.Whole)
	check(t, err)
	wantEqual(t, "the bundle once the wait is over", unchanged.ID, second.ID)
}

func TestAnAgentIsKnownByTheRevisionOfItsBundle(t *testing.T) {
	f := newFixture(t)
	view := f.as(access.Agent, "shop")
	served, err := view.Bundle(t.Context(), t.Context(), "shop", "", bundle.Whole)
	check(t, err)
	check(t, view.ReportStatus("shop", "opa-1", "1.0.0", served.ID, ""))
	f.Log.Flush(t.Context())
	revisionOfAgent := func() int {
		agents, err := f.admin().Agents(t.Context(), workspace.Paging{})
		check(t, err)
		revision, err := agents.Nodes()[0].Revision(t.Context())
		check(t, err)
		return *revision
	}

	f.commit(setRules("bank", denyAll))
	wantEqual(t, "after a change elsewhere", revisionOfAgent(), 2)
	f.commit(setRules("shop", denyAll))
	wantEqual(t, "after a change to its system", revisionOfAgent(), 1)
}
