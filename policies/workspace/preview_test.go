package workspace_test

import (
	"fmt"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/impact"
	"overrule/policies/workspace"
)

func previewOf(changes ...policies.Change) workspace.PreviewRequest {
	return workspace.PreviewRequest{Steps: steps(changes...), Recent: 100, Budget: patience, Samples: 10}
}

func preview(t *testing.T, view *workspace.View, request workspace.PreviewRequest) *workspace.Preview {
	t.Helper()
	previewed, err := view.Preview(t.Context(), request)
	check(t, err)
	wantAccepted(t, previewed.Result)
	return previewed
}

func sampledSystems(p *workspace.Preview) []string {
	return each(p.Impact.Samples, func(s *workspace.ImpactSample) string { return s.System })
}

func TestAPreviewReplaysTheLogAndLeavesNoTrace(t *testing.T) {
	f := newFixture(t)
	f.decide("shop", "read")
	write := f.decide("shop", "write")
	f.decide("bank", "write")

	p := preview(t, f.admin(), previewOf(setRules("shop", allowReads)))

	wantEqual(t, "replayed", p.Impact.Replayed, 2)
	wantEqual(t, "the counts", p.Impact.Counts, impact.Counts{NewlyDenied: 1})
	wantEqual(t, "complete", p.Impact.Complete, true)
	sample := p.Impact.Samples[0]
	wantEqual(t, "the sample's id", *sample.DecisionID(), *write.ID)
	before, err := sample.Before(t.Context())
	check(t, err)
	after, err := sample.After(t.Context())
	check(t, err)
	wantEqual(t, "allowed before", before.Allowed(), true)
	wantEqual(t, "allowed after", after.Allowed(), false)
	f.wantRevision(1)
	f.Log.Flush(t.Context())
	wantEqual(t, "logged decisions", f.Log.Written(), 3)
}

func TestAPreviewDecidesTheQuestionsThatItIsGiven(t *testing.T) {
	f := newFixture(t)
	request := previewOf(grantException("shop", "guard.export", nil))
	request.Questions = []workspace.Question{question("shop", "export"), question("bank", "export")}

	p := preview(t, f.admin(), request)

	wantEqual(t, "the counts", p.Impact.Counts, impact.Counts{NewlyAllowed: 1})
	wantList(t, "the samples", sampledSystems(p), "shop")
	wantEqual(t, "the sample's id", p.Impact.Samples[0].DecisionID(), nil)
}

func TestAPreviewReplaysOnlyTheLatestDecisionsThatAreAskedFor(t *testing.T) {
	f := newFixture(t)
	f.decide("shop", "write")
	f.advance(time.Minute)
	f.decide("shop", "read")
	byCount := previewOf(setRules("shop", allowReads))
	byCount.Recent = 1
	byTime := previewOf(setRules("shop", allowReads))
	byTime.Since = new(f.Now())

	for _, request := range []workspace.PreviewRequest{byCount, byTime} {
		p := preview(t, f.admin(), request)
		wantEqual(t, "replayed", p.Impact.Replayed, 1)
		wantEqual(t, "the counts", p.Impact.Counts, impact.Counts{})
	}
}

func TestAPreviewCanReplayOnTheClockOfTheLog(t *testing.T) {
	f := newFixture(t)
	f.commit(grantException("shop", "guard.export", new(f.Now().Add(time.Minute))))
	f.decide("shop", "export")
	f.advance(time.Hour)
	request := previewOf(setRules("shop", allowReads))

	wantEqual(t, "newly denied today", preview(t, f.admin(), request).Impact.NewlyDenied, 0)
	request.AtLoggedTime = true
	wantEqual(t, "newly denied then", preview(t, f.admin(), request).Impact.NewlyDenied, 1)
}

func TestAPreviewShowsWhichSystemsEnterAndLeaveEachStack(t *testing.T) {
	f := newFixture(t)
	coverage := func(view *workspace.View, change policies.Change) []string {
		return each(preview(t, view, previewOf(change)).Coverage, func(c *workspace.CoverageChange) string {
			return fmt.Sprintf("%s +%v -%v", c.Stack, c.Entering, c.Leaving)
		})
	}

	wantList(t, "a new selector", coverage(f.admin(), setSelector("guard", selecting("tier", "free"))), "guard +[wiki] -[bank shop]")
	wantList(t, "a wider selector", coverage(f.admin(), setSelector("vault", selecting("tier", "gold"))), "vault +[shop] -[]")
	wantList(t, "a new label", coverage(f.admin(), setLabel("shop", "zone", "vault")), "vault +[shop] -[]")
	wantList(t, "new rules", coverage(f.admin(), setRules("guard", denyAll)))
}

func TestAPreviewShowsInputsOnlyToTheReadersOfTheirSystem(t *testing.T) {
	f := newFixture(t)
	f.decide("shop", "read")
	f.decide("bank", "read")
	view := f.ViewAs(access.NewPrincipal("ana", nil,
		access.Grant{Role: access.Owner, Scope: "guard"},
		access.Grant{Role: access.Viewer, Scope: "shop"},
	))

	p := preview(t, view, previewOf(setRules("guard", denyAll)))

	wantEqual(t, "the counts", p.Impact.Counts, impact.Counts{NewlyDenied: 2})
	wantList(t, "the samples", sampledSystems(p), "shop")
}

func TestAPreviewDoesNotCountSystemsThatTheCallerMayNotSee(t *testing.T) {
	f := newFixture(t)
	f.decide("wiki", "read")
	request := previewOf(setRules("util", `open := false`))

	wantEqual(t, "replayed for an administrator", preview(t, f.admin(), request).Impact.Replayed, 1)
	wantEqual(t, "replayed for the library's owner", preview(t, f.as(access.Owner, "util"), request).Impact.Replayed, 0)
}

func TestAPreviewIsRefusedAsTheChangeWouldBe(t *testing.T) {
	f := newFixture(t)
	cases := map[policies.Code]policies.Change{
		policies.InvalidRego: setRules("shop", brokenRego),
		policies.Forbidden:   setLabel("shop", "tier", "free"),
	}
	for code, change := range cases {
		p, err := f.as(access.Owner, "shop").Preview(t.Context(), previewOf(change))
		check(t, err)
		wantRefused(t, p.Result, code)
		wantEqual(t, "the impact", p.Impact, nil)
	}
}

func TestAPreviewChecksItsRequest(t *testing.T) {
	view := newFixture(t).as(access.Owner, "shop")
	cases := []struct {
		request workspace.PreviewRequest
		want    policies.Code
	}{
		{workspace.PreviewRequest{}, policies.Invalid},
		{workspace.PreviewRequest{Budget: patience, Recent: -1}, policies.Invalid},
		{workspace.PreviewRequest{Budget: patience, Samples: 501}, policies.TooLarge},
		{workspace.PreviewRequest{Budget: patience, Questions: []workspace.Question{question("bank", "read")}}, policies.Forbidden},
	}
	for _, c := range cases {
		_, err := view.Preview(t.Context(), c.request)
		wantCode(t, err, c.want)
	}
}

// addWriteTest gives a system a test that passes as long as it allows writes.
func addWriteTest(id string) policies.Change {
	const source = `test_write if data.main.main.allowed with input as {"action": "write"}`
	return policies.Change{ID: id, Modules: module("rules_test.rego", source)}
}

func TestAPreviewRunsTheTestsOfWhatChanges(t *testing.T) {
	f := newFixture(t)
	f.commit(addWriteTest("shop"), addWriteTest("bank"))

	p := preview(t, f.admin(), previewOf(setRules("shop", allowReads)))

	reports := each(p.Tests, func(r *workspace.TestReport) string { return fmt.Sprint(r.Owner, " passed: ", r.Passed()) })
	wantList(t, "the reports", reports, "shop passed: false")
}

func TestTestsCanRunOnModulesThatAreNotSaved(t *testing.T) {
	f := newFixture(t)
	f.commit(addWriteTest("shop"))
	passes := func(draft *policies.ListEdit[policies.Module]) bool {
		report, err := f.admin().RunTests(t.Context(), "shop", "", draft)
		check(t, err)
		return report.Passed()
	}

	wantEqual(t, "a draft that denies writes passes", passes(module("rules.rego", allowReads)), false)
	wantEqual(t, "a broken draft passes", passes(module("rules.rego", brokenRego)), false)
	wantEqual(t, "what is saved passes", passes(nil), true)
	f.wantRevision(2)
}
