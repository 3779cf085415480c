package reference_test

import (
	"testing"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/enginetest"
	"overrule/policies/engine/reference"
)

// For may[_].write OPA evaluates all of may, so may[id].read can fail a rule that does not mention it.
func TestARuleFailsWithTheSiblingsOfWhatItReads(t *testing.T) {
	const may = `package c
may[id].write := true if some id in ["ana"]
may[id].read := level if { some id in ["ana"]; some level in input.levels }
has_writer if may[_].write
`
	const allow = `enforce contains {"allowed": true}`
	for name, workspace := range map[string]owners{
		"in a system": {app: enginetest.System(may, allow+" if data.c.has_writer")},
		"in a system, for a stack": {
			app:     enginetest.System(may, allow),
			"guard": enginetest.Stack(`enforce contains {"denied": true} if not data.c.has_writer`),
		},
		"in a system's features": {
			app:     enginetest.WithFeatures(enginetest.System(may, allow), "reviewed if data.c.may[_].write"),
			"guard": enginetest.Stack(`enforce contains {"denied": true} if not data.metadata.app.features.reviewed`),
		},
		"in a stack": {
			app:     enginetest.System(allow),
			"guard": enginetest.Stack("package stacks.guard."+may[len("package "):], `enforce contains {"denied": true} if not data.stacks.guard.c.has_writer`),
		},
		"in a library": {
			app:   enginetest.System(allow + " if data.libraries.lib.c.has_writer"),
			"lib": enginetest.Library("package libraries.lib." + may[len("package "):]),
		},
	} {
		t.Run(name, func(t *testing.T) { failsOnlyFor(t, workspace, `{"levels": [1, 2]}`, `{"levels": [1]}`) })
	}
}

// A rule whose head has a variable takes in the rules below it, so OPA never evaluates one of those by itself.
func TestARuleBelowAHeadWithAVariableConflictsWithIt(t *testing.T) {
	const allow = `enforce contains {"allowed": true}`
	for name, system := range map[string]*policies.Owner{
		"a set that is gone through": enginetest.System("may[k].read := true if k := input.k\nmay.a contains true\n" + allow + " if may.a[_]"),
		"a value":                    enginetest.System("may[k].read := true if k := input.k\nmay.a := true\n" + allow + " if may.a"),
		"a set of decisions":         enginetest.System("payroll[k].read := true if { input.k == \"a\"; k := \"enforce\" }", "package policy.payroll\n"+allow),
		"two rules of such a set": enginetest.System("payroll[k].read := true if { input.k == \"a\"; k := \"enforce\" }",
			"package policy.payroll\n"+allow+"\n"+allow+" if input.k"),
	} {
		t.Run(name, func(t *testing.T) { failsOnlyFor(t, owners{app: system}, `{"k": "a"}`, `{"k": "b"}`) })
	}
}

func failsOnlyFor(t *testing.T, workspace owners, failing, allowed string) {
	graph, failures := engine.NewGraph(limits).Next(ctx, workspace)
	enginetest.Equal(t, failures, "[]")
	opa, err := loadBundle(graph)
	if err != nil {
		t.Fatal(err)
	}
	for input, reason := range map[string]policies.Reason{allowed: policies.AllowedByRule, failing: policies.ErrorInRule} {
		got := graph.Decide(ctx, graph.Systems.Get(app), enginetest.Value(input), start)
		want := reference.New(ctx, workspace, app, limits).Decide(ctx, reference.Request{Input: got.Request, Now: start})
		enginetest.Equal(t, want.Reason, string(reason))
		enginetest.Equal(t, checkDecision(got, want), "<nil>")
		enginetest.Equal(t, opa.check(got, want), "<nil>")
	}
}
