package program_test

import (
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/program"
	"overrule/policies/engine/systemdata"
)

func programOf(t *testing.T, owner *policies.Owner) *program.Program {
	compiled := Compile(t, owner)
	return program.New(owner, compiled, Runtime(compiled), optimize.All)
}

func pathsOf(sets []*program.Set) (found []string) {
	for _, set := range sets {
		found = append(found, set.Path.String())
	}
	return found
}

func TestWhereDecisionsComeFrom(t *testing.T) {
	const rule = "\nenforce contains {}"
	system := programOf(t, System("package policy"+rule, "package policy.a"+rule, "package policy.a.b"+rule, "package policy.monitor"+rule, "package other"+rule))
	Equal(t, pathsOf(system.Enforce), "[data.policy.enforce data.policy.a.enforce data.policy.monitor.enforce]")
	Equal(t, pathsOf(system.Monitor), "[]")
	Equal(t, pathsOf(programOf(t, Stack("package policy"+rule, "package policy.a"+rule)).Enforce), "[data.stacks.guard.policy.enforce]")
}

func TestCollect(t *testing.T) {
	const allow = "enforce contains {\"allowed\": true}\n"
	for rego, want := range map[string]string{
		allow: "ALLOW []",
		allow + `enforce contains {"denied": true}`:       "DENY []",
		`enforce contains {"allowed": false}`:             "ABSTAIN []",
		allow + `enforce contains {"denied": input.text}`: `ERROR [systems/app/m0.rego:2:1: "denied" in a decision must be true or false, not a string]`,
		"enforce[{\"allowed\": true}] := false":           "ABSTAIN []",
		"enforce := [1]":                                  "ERROR [systems/app/m0.rego:1:1: data.policy.enforce must be a set, not an array]",
	} {
		p := programOf(t, System(rego))
		documents := &systemdata.Documents{Stored: policies.EmptyDocument, Folded: policies.EmptyDocument}
		run := program.Run{Binding: program.Binding{Program: p}, Documents: documents, Input: ast.NewTerm(Value(`{"text": "yes"}`))}
		outcome := run.Collect(Evaluator(t), p.Enforce)
		Equal(t, []any{outcome.Verdict, outcome.Problems}, "["+want+"]")
	}
}
