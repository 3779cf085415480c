package reference_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/citest"
	"overrule/policies/engine"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/reference"
	"overrule/policies/impact"
)

var (
	workspaceCount = flag.Int("workspaces", citest.Fewer(300), "how many workspaces to generate")
	firstSeed      = flag.Uint64("seed", 1, "the first workspace's seed, from which the others count on; 0 picks a fresh one")
	afterFailure   = flag.Int("after-failure", 200, "how many more cases to try once one has failed")
)

func TestGeneratedWorkspaces(t *testing.T) {
	first := *firstSeed
	if first == 0 {
		first = rand.Uint64() >> 1
	}
	seen := eachInParallel(t, *workspaceCount, func(i int, seen tally) {
		seed := first + uint64(i)
		if err := tryWorkspace(seed, seen); err != nil {
			t.Errorf("-seed %d -workspaces 1: %v", seed, err)
		}
	})
	t.Logf("%d workspaces from -seed %d:%v", *workspaceCount, first, seen)
	for _, name := range []string{"ALLOWED_BY_RULE", "DENIED_BY_RULE", "NO_RULE_MATCHED", "ERROR", "rules WAIVED", "previews that differ", "bundles"} {
		if seen[name] < *workspaceCount/20 {
			t.Errorf("too few cases of %s: %d", name, seen[name])
		}
	}
}

// eachInParallel stops after a few failures, since one fault shows in many cases.
func eachInParallel(t *testing.T, count int, try func(i int, seen tally)) tally {
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is small, and compiling makes much garbage
	var next, failures atomic.Int64
	tallies := make([]tally, runtime.GOMAXPROCS(0))
	var group sync.WaitGroup
	for worker := range tallies {
		tallies[worker] = tally{}
		group.Go(func() {
			for failures.Load() < int64(*afterFailure) {
				i := int(next.Add(1)) - 1
				if i >= count {
					return
				}
				try(i, tallies[worker])
				if t.Failed() {
					failures.Add(1)
				}
			}
		})
	}
	group.Wait()
	for _, other := range tallies[1:] {
		tallies[0].add(other)
	}
	return tallies[0]
}

// revision is one state of a workspace, both ways.
type revision struct {
	graph     *engine.Graph
	reference *reference.System
}

func tryWorkspace(seed uint64, seen tally) error {
	g := newGenerator(seed)
	shortcuts := optimize.All
	if g.oneIn(4) {
		shortcuts = optimize.Shortcuts(g.IntN(int(optimize.All)))
	}
	before := &revision{graph: engine.NewGraphWith(limits, shortcuts)}
	for changesLeft := 1 + g.IntN(3); changesLeft > 0; {
		changed := g.change()
		workspace := withChange(g.workspace, changed)
		graph, failures := before.graph.Next(ctx, changed)
		var err error
		if len(failures) > 0 {
			seen["changes refused"]++
			err = checkRefusal(workspace, failures[0])
		} else {
			seen["changes"]++
			changesLeft--
			g.workspace = workspace
			after := &revision{graph, reference.New(ctx, workspace, app, limits)}
			if typesClash(after.reference) {
				seen["set aside: types clash across owners"]++
				return nil
			}
			err = g.checkRevision(before, after, changesLeft == 0, seen)
			before = after
		}
		if err != nil {
			return fmt.Errorf("%w\nwith the shortcuts %b, after a change to %v, in\n%s", err, shortcuts, slices.Sorted(maps.Keys(changed)), describe(workspace))
		}
	}
	return nil
}

// typesClash reports whether OPA's type checker refuses a stack because of what it
// sees in the system, even with that system's types hidden, as in data.c == "b"
// where c is a package. The engine does not check types across owners.
func typesClash(system *reference.System) bool {
	for _, err := range system.Errs() {
		text := err.Error()
		if strings.Contains(text, "rego_type_error: match error") || strings.Contains(text, "rego_type_error: undefined ref") || strings.Contains(text, "invalid argument(s)") {
			return true
		}
	}
	return false
}

func withChange(workspace, changed owners) owners {
	next := owners{}
	maps.Copy(next, workspace)
	maps.Copy(next, changed)
	maps.DeleteFunc(next, func(_ string, owner *policies.Owner) bool { return owner == nil })
	return next
}

// checkRefusal wants OPA to refuse the Rego too. The reference is given it by way of a stack that reads it.
func checkRefusal(workspace owners, failure engine.Failure) error {
	refused := failure.Owner
	if strings.HasPrefix(failure.Errors[0].Message, "the selector fails") {
		return nil // the reference would have it fail each request
	}
	reader := policies.NewOwner(policies.Stack, "reader")
	reader.Selectors = []policies.Selector{{AllSystems: true}}
	if refused.Kind != policies.System {
		reader.Modules = []policies.Module{{Path: "r.rego", Source: fmt.Sprintf("all := data.%s.%s", refused.Kind.Folder(), refused.ID)}}
	}
	alone := owners{app: policies.NewOwner(policies.System, app), "lib": workspace["lib"], "reader": reader, refused.ID: refused}
	if len(reference.New(ctx, withChange(nil, alone), app, limits).Errs()) == 0 {
		return fmt.Errorf("%s is refused, though OPA compiles it: %w", refused, failure.Errors[0])
	}
	return nil
}

func (g *generator) checkRevision(before, after *revision, withBundle bool, seen tally) (err error) {
	var opa *stockOPA
	if withBundle {
		seen["bundles"]++
		opa, err = loadBundle(after.graph)
	}
	for range 4 {
		if err != nil {
			break
		}
		request := reference.Request{Input: g.input(), Now: start.Add(time.Duration(g.IntN(2)) * 2 * time.Hour)}
		if failure := g.checkRequest(before, after, opa, request, seen); failure != nil {
			err = fmt.Errorf("%w\nfor %s at %s", failure, request.Input, request.Now)
		}
	}
	return err
}

func (g *generator) checkRequest(before, after *revision, opa *stockOPA, request reference.Request, seen tally) error {
	got := after.graph.Decide(ctx, after.graph.Systems.Get(app), request.Input, request.Now)
	want := after.reference.Decide(ctx, request)
	seen[string(want.Reason)]++
	if err := checkDecision(got, want); err != nil {
		return fmt.Errorf("%w; it cannot compile %v", err, after.reference.Errs())
	}
	decided := map[string]*reference.Decision{}
	without := func(names ...string) *reference.Decision {
		key := strings.Join(names, " ")
		if decided[key] == nil {
			decided[key] = after.reference.Decide(ctx, reference.Request{Input: request.Input, Now: request.Now, Withheld: names})
		}
		return decided[key]
	}
	if err := checkExplanation(got, want, without, seen); err != nil {
		return err
	}
	if opa != nil {
		if err := opa.check(got, want); err != nil {
			return err
		}
	}
	if err := checkUnreadField(after, request, want, g.pick("x", "y", "k", "subject", "action"), seen); err != nil {
		return err
	}
	if before.reference == nil {
		return nil
	}
	return checkPreview(before, after, request, want, seen)
}

// checkUnreadField holds the engine to what it tells a preview: that a field which the log masked makes no difference.
func checkUnreadField(state *revision, request reference.Request, want *reference.Decision, field string, seen tally) error {
	system := state.graph.Systems.Get(app)
	if policies.Field(request.Input, field) == nil || state.graph.Reads(system, [][]string{{field}}) {
		return nil
	}
	seen["unread fields"]++
	masked := policies.NewDocument(request.Input).With([]string{field}, nil).Value()
	if err := checkEnforced(state.graph.Decide(ctx, system, masked, request.Now), want); err != nil {
		return fmt.Errorf("input.%s is said to be unread, but without it %w", field, err)
	}
	return nil
}

func checkPreview(before, after *revision, request reference.Request, want *reference.Decision, seen tally) error {
	wantBefore := before.reference.Decide(ctx, request)
	was, is := engine.Compare(ctx, before.graph, after.graph, app, request.Input, request.Now)
	if err := checkEnforced(was, wantBefore); err != nil {
		return fmt.Errorf("in a preview, before the change: %w", err)
	}
	if err := checkEnforced(is, want); err != nil {
		return fmt.Errorf("in a preview, after the change: %w", err)
	}
	_, swept := engine.NewComparer(ctx, before.graph, after.graph, app, request.Now).Compare(ctx, request.Input)
	if err := checkEnforced(swept, want); err != nil {
		return fmt.Errorf("in a sweep, after the change: %w", err)
	}
	var counts impact.Counts
	switch wasAllowed, isAllowed := wantBefore.Reason == policies.AllowedByRule, want.Reason == policies.AllowedByRule; {
	case wasAllowed && !isAllowed:
		counts.NewlyDenied = 1
	case isAllowed && !wasAllowed:
		counts.NewlyAllowed = 1
	case !sameSet(entzOf(wantBefore), entzOf(want)):
		counts.EntzChanged = 1
	}
	var replayed []impact.Request
	if impact.Affected(before.graph, after.graph)[app] {
		replayed = append(replayed, impact.Request{System: app, Input: request.Input, At: request.Now})
	}
	report := impact.Replay(ctx, before.graph, after.graph, slices.Values(replayed), 1)
	if report.Counts != counts {
		return fmt.Errorf("a preview counts %+v, and the reference %+v", report.Counts, counts)
	}
	if counts != (impact.Counts{}) {
		seen["previews that differ"]++
	}
	return nil
}

func entzOf(decision *reference.Decision) (entz []*ast.Term) {
	for _, layer := range decision.Layers {
		for _, result := range layer.Enforced.Decisions {
			items, _ := policies.Items(policies.Field(result.Value, "entz"))
			entz = append(entz, items...)
		}
	}
	return entz
}
