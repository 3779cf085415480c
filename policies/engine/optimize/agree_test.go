package optimize_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"pgregory.net/rapid"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/optimize"
)

// Package reference tries every shortcut on random workspaces. These helpers are for tests that dwell on one.

var monday = time.Date(2030, time.July, 1, 12, 0, 0, 0, time.UTC)

// graphOf returns nil if any owner is refused.
func graphOf(t rapid.TB, shortcuts optimize.Shortcuts, owners ...*policies.Owner) *engine.Graph {
	limits := policies.DefaultLimits()
	limits.Evaluation = time.Minute
	byID := map[string]*policies.Owner{}
	for _, owner := range owners {
		byID[owner.ID] = owner
	}
	graph, failures := engine.NewGraphWith(&limits, shortcuts).Next(context.Background(), byID)
	if len(failures) > 0 {
		t.Logf("refused: %v", failures[0].Errors[0])
		return nil
	}
	return graph
}

// outcomeOf is all that can be seen of a decision: its response, its waivers and each rule's end, with errors of built-ins.
func outcomeOf(graph *engine.Graph, input ast.Value) string {
	d := graph.Decide(context.Background(), graph.Systems.Get("app"), input, monday)
	outcome := fmt.Sprint(string(d.AppendResponse(nil, func(string) bool { return true })), d.Effects(context.Background()).Waivers)
	for i := range d.Layers {
		rules, problems := d.Explain(context.Background(), &d.Layers[i])
		for _, rule := range rules {
			outcome += fmt.Sprint(" ", rule.Status, rule.Results)
		}
		outcome += fmt.Sprint(problems)
	}
	return outcome
}

func checkAgreement(t rapid.TB, quick, plain *engine.Graph, input ast.Value) (outcome string) {
	t.Helper()
	got, want := outcomeOf(quick, input), outcomeOf(plain, input)
	if got != want {
		t.Fatalf("for %s\nthe shortcut gives %s\nand OPA            %s", input, got, want)
	}
	return got
}

// checkSaves wants a shortcut to save some share of the allocations, which stand in for time.
func checkSaves(t *testing.T, shortcut optimize.Shortcuts, share float64, input ast.Value, owners ...*policies.Owner) {
	t.Helper()
	allocations := func(shortcuts optimize.Shortcuts) float64 {
		graph := graphOf(t, shortcuts, owners...)
		return testing.AllocsPerRun(20, func() { graph.Decide(context.Background(), graph.Systems.Get("app"), input, monday) })
	}
	if with, without := allocations(optimize.All), allocations(optimize.All.Without(shortcut)); with > (1-share)*without {
		t.Errorf("%.0f allocations with %s, and %.0f without", with, optimize.Names[shortcut], without)
	}
}

func renamed(owner *policies.Owner, id string) *policies.Owner {
	owner.ID = id
	return owner
}
