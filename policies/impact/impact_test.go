package impact_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/impact"
)

const (
	allowAll    = `enforce contains {"allowed": true}`
	denyExports = `enforce contains {"denied": true} if input.action == "export"`
)

// Between these two, "export" is newly denied, "write" is newly allowed, "list"
// has other entitlements, "read" stays allowed, and all else stays denied.
const (
	oldRules = `package policy

# METADATA
# title: Read and list
enforce contains {"allowed": true} if input.action in {"read", "list"}

# METADATA
# title: Export
enforce contains {"allowed": true, "entz": {"csv"}} if input.action == "export"
`
	newRules = `package policy

# METADATA
# title: Read and list
enforce contains {"allowed": true} if input.action in {"read", "list"}

# METADATA
# title: Write
enforce contains {"allowed": true} if input.action == "write"

enforce contains {"entz": {"paged"}} if input.action == "list"
`
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// owners maps ids to what they become, or to nil if they are deleted.
type owners = map[string]*policies.Owner

func newOwner(kind policies.Kind, rules string) *policies.Owner {
	owner := policies.NewOwner(kind, "")
	owner.Modules = []policies.Module{{Path: "rules.rego", Source: rules}}
	return owner
}

func system(rules string) *policies.Owner { return newOwner(policies.System, rules) }

func library(rules string) *policies.Owner { return newOwner(policies.Library, rules) }

// guarded is a system that every stack applies to.
func guarded(rules string) *policies.Owner {
	owner := system(rules)
	owner.Labels = policies.Labels{"guarded": "yes"}
	return owner
}

func stack(rules string) *policies.Owner {
	owner := newOwner(policies.Stack, rules)
	owner.Selectors = []policies.Selector{{Include: []policies.Requirement{{Key: "guarded"}}}}
	return owner
}

func graphOf(t *testing.T, all owners) *engine.Graph {
	t.Helper()
	return changed(t, nil, all)
}

// changed is the only function here that calls the engine. A nil graph is an empty one.
func changed(t *testing.T, graph *engine.Graph, changes owners) *engine.Graph {
	t.Helper()
	if graph == nil {
		limits := policies.DefaultLimits()
		limits.Evaluation = 30 * time.Second
		graph = engine.NewGraph(&limits)
	}
	for id, owner := range changes {
		if owner != nil {
			owner.ID = id
			owner.Name = id
		}
	}
	next, failures := graph.Next(t.Context(), changes)
	if len(failures) > 0 {
		t.Fatalf("the policy does not compile: %v", failures)
	}
	return next
}

// shopChange returns graphs in which the system "shop" goes from one set of rules to another.
func shopChange(t *testing.T, from, to string) (before, after *engine.Graph) {
	t.Helper()
	before = graphOf(t, owners{"shop": system(from)})
	return before, changed(t, before, owners{"shop": system(to)})
}

// requestsTo makes a request for each action. Their log ids count from 1.
func requestsTo(system string, actions ...string) []impact.Request {
	var requests []impact.Request
	for i, action := range actions {
		input := ast.NewObject(policies.Item("action", ast.String(action)))
		requests = append(requests, impact.Request{System: system, Input: input, At: noon, LogID: fmt.Sprint(i + 1)})
	}
	return requests
}

func replay(t *testing.T, before, after *engine.Graph, requests []impact.Request, samples int) *impact.Report {
	t.Helper()
	return impact.Replay(t.Context(), before, after, slices.Values(requests), samples)
}

func wantCounts(t *testing.T, report *impact.Report, replayed int, want impact.Counts) {
	t.Helper()
	if report.Replayed != replayed || report.Counts != want {
		t.Errorf("got %+v of %d requests, want %+v of %d", report.Counts, report.Replayed, want, replayed)
	}
}

func wantSamples(t *testing.T, report *impact.Report, want ...string) {
	t.Helper()
	var got []string
	for _, sample := range report.Samples {
		got = append(got, sample.LogID+" "+string(sample.Effect))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the samples are %q, want %q", got, want)
	}
}

// ruleRow is a RuleImpact that can be compared.
type ruleRow struct {
	owner, title string
	line         int
	starts       bool
	counts       impact.Counts
}

func wantRules(t *testing.T, report *impact.Report, want ...ruleRow) {
	t.Helper()
	var got []ruleRow
	for _, rule := range report.ByRule {
		row := ruleRow{owner: rule.Owner, starts: rule.Starts, counts: rule.Counts}
		if rule.Title != nil {
			row.title = *rule.Title
		}
		if rule.Location != nil {
			row.line = rule.Location.Line
		}
		got = append(got, row)
	}
	if !slices.Equal(got, want) {
		t.Errorf("the rules are\n%+v, want\n%+v", got, want)
	}
}

func TestChangesAreCountedByEffect(t *testing.T) {
	before, after := shopChange(t, oldRules, newRules)
	requests := requestsTo("shop", "read", "delete", "export", "export", "export", "write", "write", "list")

	report := replay(t, before, after, requests, 0)

	// An export also loses its entitlement, which is not counted beside the verdict.
	wantCounts(t, report, 8, impact.Counts{NewlyDenied: 3, NewlyAllowed: 2, EntzChanged: 1})
	if !report.Complete {
		t.Error("the report is not complete")
	}
}

func TestWhatLeavesVerdictAndEntitlementsAloneIsNoChange(t *testing.T) {
	cases := map[string]struct{ from, to string }{
		"another message":        {allowAll, `enforce contains {"allowed": true, "message": "welcome"}`},
		"a monitored denial":     {allowAll, allowAll + "\n" + `monitor contains {"denied": true, "entz": {"a"}}`},
		"silence becomes a deny": {`unused := 1`, denyExports},
		"entitlements regrouped": {
			`enforce contains {"entz": {"a", "b"}}`,
			`enforce contains {"entz": {"b"}}` + "\n" + `enforce contains {"entz": {"a"}, "message": "a"}`,
		},
		"chance": {
			`enforce contains {"entz": {rand.intn("draw", 1000000)}}`,
			`enforce contains {"entz": {rand.intn("draw", 1000000)}, "message": "drawn"}`,
		},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			before, after := shopChange(t, c.from, c.to)
			report := replay(t, before, after, requestsTo("shop", "export"), 10)
			wantCounts(t, report, 1, impact.Counts{})
			wantRules(t, report)
			wantSamples(t, report)
		})
	}
}

func TestASystemThatDoesNotExistDenies(t *testing.T) {
	before := graphOf(t, owners{"old": system(allowAll)})
	after := changed(t, before, owners{"old": nil, "new": system(allowAll)})
	requests := slices.Concat(requestsTo("old", "read", "list"), requestsTo("new", "read"), requestsTo("neither", "read"))

	wantCounts(t, replay(t, before, after, requests, 0), 4, impact.Counts{NewlyDenied: 2, NewlyAllowed: 1})
}

func TestEachRequestIsDecidedAtItsOwnInstant(t *testing.T) {
	before, after := shopChange(t, allowAll, `enforce contains {"allowed": true} if time.clock(time.now_ns())[0] < 18`)
	requests := requestsTo("shop", "read", "read")
	requests[1].At = noon.Add(8 * time.Hour)

	wantSamples(t, replay(t, before, after, requests, 10), "2 NEWLY_DENIED")
}

func TestSystemsAreListedByHowMuchChangesAndThenByID(t *testing.T) {
	before := graphOf(t, owners{"bank": guarded(allowAll), "mail": guarded(allowAll), "shop": guarded(allowAll), "wiki": guarded(allowAll)})
	after := changed(t, before, owners{"guard": stack(denyExports)})
	requests := slices.Concat(
		requestsTo("mail", "export", "read", "read", "read"),
		requestsTo("wiki", "read"),
		requestsTo("shop", "export", "export", "read"),
		requestsTo("bank", "export"),
	)

	var got []impact.SystemImpact
	for _, row := range replay(t, before, after, requests, 0).BySystem {
		got = append(got, *row)
	}

	want := []impact.SystemImpact{
		{System: "shop", Replayed: 3, Counts: impact.Counts{NewlyDenied: 2}},
		{System: "bank", Replayed: 1, Counts: impact.Counts{NewlyDenied: 1}},
		{System: "mail", Replayed: 4, Counts: impact.Counts{NewlyDenied: 1}},
	}
	if !slices.Equal(got, want) {
		t.Errorf("the systems are\n%+v, want\n%+v", got, want)
	}
}

func TestRulesThatStartOrStopFiringAreListedByHowMuchChanges(t *testing.T) {
	before, after := shopChange(t, oldRules, newRules)
	requests := requestsTo("shop", "read", "export", "write", "write", "list", "list", "list")

	// "Read and list" fires in both, so it is not to blame for what happens to a list.
	wantRules(t, replay(t, before, after, requests, 0),
		ruleRow{owner: "shop", line: 11, starts: true, counts: impact.Counts{EntzChanged: 3}},
		ruleRow{owner: "shop", title: "Write", line: 9, starts: true, counts: impact.Counts{NewlyAllowed: 2}},
		ruleRow{owner: "shop", title: "Export", line: 9, starts: false, counts: impact.Counts{NewlyDenied: 1}},
	)
}

func TestAStacksRuleIsCountedOverAllItsSystems(t *testing.T) {
	before := graphOf(t, owners{"bank": guarded(allowAll), "shop": guarded(allowAll), "wiki": system(allowAll)})
	after := changed(t, before, owners{"guard": stack("package policy\n" + denyExports)})
	requests := slices.Concat(requestsTo("bank", "export"), requestsTo("shop", "export"), requestsTo("wiki", "export"))

	wantRules(t, replay(t, before, after, requests, 0),
		ruleRow{owner: "guard", line: 2, starts: true, counts: impact.Counts{NewlyDenied: 2}},
	)
}

func TestAStackThatStartsFailingIsBlamed(t *testing.T) {
	before := graphOf(t, owners{"shop": guarded(allowAll)})
	after := changed(t, before, owners{"guard": stack(`
		level := 1 if input.action
		level := 2 if input.action
		enforce contains {"entz": {level}}`)})

	report := replay(t, before, after, requestsTo("shop", "read"), 0)

	wantCounts(t, report, 1, impact.Counts{NewlyDenied: 1})
	if len(report.ByRule) != 1 || report.ByRule[0].Owner != "guard" || !report.ByRule[0].Starts {
		t.Errorf("the rules are %s, want one of guard", policies.Encode(report.ByRule))
	}
}

// A common effect must not crowd out a rare one.
func TestSamplesAreTakenFromEachEffectInTurn(t *testing.T) {
	before, after := shopChange(t, oldRules, newRules)
	requests := requestsTo("shop", "read", "export", "export", "export", "list", "write")
	all := []string{"2 NEWLY_DENIED", "6 NEWLY_ALLOWED", "5 ENTZ_CHANGED", "3 NEWLY_DENIED", "4 NEWLY_DENIED"}

	for _, limit := range []int{0, 2, 4, 100} {
		wantSamples(t, replay(t, before, after, requests, limit), all[:min(limit, len(all))]...)
	}
}

func TestAPrivateRequestIsCountedAndNeverSampled(t *testing.T) {
	before, after := shopChange(t, oldRules, newRules)
	requests := requestsTo("shop", "export", "export")
	requests[0].Private = true

	report := replay(t, before, after, requests, 1)

	wantCounts(t, report, 2, impact.Counts{NewlyDenied: 2})
	wantSamples(t, report, "2 NEWLY_DENIED")
}

func TestARequestIsSkippedIfARuleMayReadWhatWasMasked(t *testing.T) {
	const readsPIN = `enforce contains {"denied": true} if input.card.pin == "0000"`
	cases := []struct {
		name          string
		before, after owners
		masked        []string
		skipped       int
	}{
		{"read before", owners{"shop": system(readsPIN)}, owners{"shop": system(allowAll)}, []string{"card", "pin"}, 1},
		{"read after", owners{"shop": system(allowAll)}, owners{"shop": system(readsPIN)}, []string{"card", "pin"}, 1},
		{"read by a stack", owners{"shop": guarded(allowAll)}, owners{"guard": stack(readsPIN)}, []string{"card", "pin"}, 1},
		{"masked above", owners{"shop": system(allowAll)}, owners{"shop": system(readsPIN)}, []string{"card"}, 1},
		{"masked beside", owners{"shop": system(allowAll)}, owners{"shop": system(readsPIN)}, []string{"card", "holder"}, 0},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			before := graphOf(t, c.before)
			requests := requestsTo("shop", "pay", "pay")
			requests[0].Masked = [][]string{c.masked}

			report := replay(t, before, changed(t, before, c.after), requests, 0)

			if report.Skipped != c.skipped || report.Replayed != 2-c.skipped {
				t.Errorf("%d were skipped and %d replayed, want %d of 2 skipped", report.Skipped, report.Replayed, c.skipped)
			}
		})
	}
}

func TestAReplayThatRunsOutOfTimeReportsWhatItFinished(t *testing.T) {
	before, after := shopChange(t, oldRules, newRules)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	taken := 0
	requests := func(yield func(impact.Request) bool) {
		for _, request := range requestsTo("shop", "write", "read", "export", "export", "export") {
			if taken == 2 {
				cancel()
			}
			taken++
			if !yield(request) {
				return
			}
		}
	}

	report := impact.Replay(ctx, before, after, requests, 10)

	if report.Complete {
		t.Error("the report is complete")
	}
	wantCounts(t, report, 2, impact.Counts{NewlyAllowed: 1})
	wantSamples(t, report, "1 NEWLY_ALLOWED")
	if taken > 3 {
		t.Errorf("it took %d requests, although the time ran out at the third", taken)
	}
}

func TestAChangeIsWithoutEvidenceIfNoSystemThatItReachesWasReplayed(t *testing.T) {
	before := graphOf(t, owners{
		"shop":  system(`enforce contains {"allowed": true} if data.libraries.named.open`),
		"wiki":  system(`enforce contains {"allowed": true} if data.libraries[input.library].open`),
		"named": library(`open := true`),
		"other": library(`open := true`),
	})
	after := changed(t, before, owners{"named": library(`open := false`), "other": library(`open := false`)})
	report := replay(t, before, after, requestsTo("shop", "read"), 0)
	systems, changes := report.WithoutEvidence(before, after, impact.Affected(before, after), []string{"named", "other", "shop"})
	if !slices.Equal(systems, []string{"wiki"}) || !slices.Equal(changes, []string{"other"}) {
		t.Errorf("got the systems %v and the changes %v", systems, changes)
	}
}

func TestAffectedAreTheSystemsThatMayDecideDifferently(t *testing.T) {
	const (
		usesDirect  = `enforce contains {"allowed": true} if data.libraries.direct.open`
		usesByStack = `enforce contains {"denied": true} if data.libraries.by_stack.closed`
	)
	before := graphOf(t, owners{
		"bank":     guarded(allowAll),
		"shop":     guarded(allowAll),
		"wiki":     system(usesDirect),
		"guard":    stack(usesByStack),
		"direct":   library(`open := true`),
		"by_stack": library(`closed := false`),
		"unused":   library(`open := true`),
	})
	cases := []struct {
		name    string
		changes owners
		want    []string
	}{
		{"nothing", owners{}, nil},
		{"a system's rules", owners{"shop": guarded(denyExports)}, []string{"shop"}},
		{"a system's labels", owners{"wiki": guarded(usesDirect)}, []string{"wiki"}},
		{"a new system", owners{"mail": system(allowAll)}, []string{"mail"}},
		{"a deleted system", owners{"shop": nil}, []string{"shop"}},
		{"a stack's rules", owners{"guard": stack(denyExports)}, []string{"bank", "shop"}},
		{"a new stack", owners{"extra": stack(denyExports)}, []string{"bank", "shop"}},
		{"a deleted stack", owners{"guard": nil}, []string{"bank", "shop"}},
		{"a system's library", owners{"direct": library(`open := false`)}, []string{"wiki"}},
		{"a stack's library", owners{"by_stack": library(`closed := true`)}, []string{"bank", "shop"}},
		{"a library not in use", owners{"unused": library(`open := false`)}, nil},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			affected := impact.Affected(before, changed(t, before, c.changes))
			if got := slices.Sorted(maps.Keys(affected)); !slices.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}
