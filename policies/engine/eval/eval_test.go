package eval_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

var r = eval.NewQuery(paths.Path{"policy", "r"}, &policies.Location{File: "fallback", Line: 1, Column: 1})

func scopeOf(t *testing.T, rego string) eval.Scope {
	data := policies.NewDocument(Value(`{"list": ["a", "b"], "map": {"1": "c"}}`))
	return eval.Scope{Compiler: Compile(t, System(rego)).Compiler, Data: data}
}

func TestStoredDataHasOPAsLooseKeys(t *testing.T) {
	value, _ := Evaluator(t).Value(scopeOf(t, `r := [data.list["1"], data.list[1.0], data.map[1], [x | x := data.map[1.0]]]`), r)
	Equal(t, value, `["b", "b", "c", []]`)
}

func TestMembers(t *testing.T) {
	for rego, want := range map[string]string{`r contains 1`: "[1]", `r := {1: true, 2: false}`: "[1]", `r := {1} if false`: "[]"} {
		members, problem := Evaluator(t).Members(scopeOf(t, rego), r)
		Equal(t, members, want)
		Equal(t, problem == nil, "true")
	}
	_, problem := Evaluator(t).Members(scopeOf(t, "r := [1]"), r)
	Equal(t, problem.Message, "data.policy.r must be a set, not an array")
}

func TestAProblemIsPlacedInTheUsersFile(t *testing.T) {
	_, problem := Evaluator(t).Value(scopeOf(t, "r := x\n\nx := item if some item in data.list"), r)
	Equal(t, problem.Code, eval.EvaluationErrorCode)
	Equal(t, problem.Location, "systems/app/m0.rego:3:1")
}

func TestAPanicIsThatQuerysProblem(t *testing.T) {
	scope := scopeOf(t, "r := 1")
	problem := Evaluator(t).Run(scope, ast.MustParseBody("true"), r.Place, func(topdown.QueryResult) { panic("boom") })
	Equal(t, problem, "fallback:1:1: OPA failed on this Rego: boom")
}

const endless = "r if { some a in numbers.range(1, 100000); some b in numbers.range(1, 100000); a + b < 0 }"

func TestTheDeadlineAndTheRequestsEndAreToldApart(t *testing.T) {
	late := eval.New(t.Context(), eval.Settings{Limit: time.Millisecond})
	defer late.Close()
	_, problem := late.Value(scopeOf(t, endless), r)
	Equal(t, problem.Code, eval.TimeoutCode)
	Equal(t, late.Overran(), "true")

	ended, end := context.WithCancel(t.Context())
	end()
	abandoned := eval.New(ended, eval.Settings{Limit: time.Minute})
	defer abandoned.Close()
	_, problem = abandoned.Value(scopeOf(t, endless), r)
	Equal(t, problem.Code, eval.CancelledCode)
	Equal(t, abandoned.Overran(), "false")
}

// A failure in the next three ends the test's process, as it would the server's.

func TestALongRunOfCallsIsStoppedBeforeTheStackOverflows(t *testing.T) {
	rego := "r := f24(input)\nf0(x) := x + 1\n"
	for i := range 24 {
		rego += fmt.Sprintf("f%d(x) := f%d(f%[2]d(x))\n", i+1, i)
	}
	e := Evaluator(t)
	scope := scopeOf(t, rego)
	scope.Input = ast.InternedTerm(1)
	_, problem := e.Value(scope, r)
	Equal(t, problem.Message, sandbox.TooDeep)

	value, _ := e.Value(scopeOf(t, "r := 1"), r)
	Equal(t, value, "1")
}

func TestComparingPartsOfAHugeInputIsStoppedBeforeTheStackOverflows(t *testing.T) {
	huge := func() *ast.Term {
		return ast.ArrayTerm(slices.Repeat([]*ast.Term{ast.ArrayTerm(ast.InternedTerm(1))}, 3_000_000)...)
	}
	scope := scopeOf(t, "r if input[0] == input[1]")
	scope.Input = ast.ArrayTerm(huge(), huge())
	_, problem := Evaluator(t).Value(scope, r)
	Equal(t, strings.HasSuffix(problem.Message, sandbox.TooDeep), "true")
}

func TestTheHeaviestUnificationFitsOnTopOfTheLongestRunOfCalls(t *testing.T) {
	rego := "f0(x) := x + 1\nempties := [[] | some _ in numbers.range(1, 524000)]\nr if { x := empties; f14(0) + f12(1e6) > 0; some y in [empties]; x == y }\n"
	for i := range 14 {
		rego += fmt.Sprintf("f%d(x) := f%d(f%[2]d(x))\n", i+1, i)
	}
	_, problem := Evaluator(t).Value(scopeOf(t, rego), r)
	Equal(t, problem.Message, sandbox.TooDeep)
}
