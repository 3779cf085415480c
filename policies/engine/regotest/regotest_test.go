package regotest_test

import (
	"cmp"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/regotest"
)

func run(t *testing.T, rego string) []regotest.Result {
	system := WithData(System(rego), `{"n": 1}`)
	library := Library("x := 1\ntest_of_the_library if false")
	suite := regotest.Suite{Owner: system, Modules: Parser.Parse(system).WithTests, Data: system.Data, Linker: Linker(library), Settings: eval.Settings{Limit: time.Minute, Shared: policies.EmptyDocument}}
	results, errs := suite.Run(t.Context())
	Equal(t, errs, "[]")
	return results
}

func TestResultsComeInTheOrderWritten(t *testing.T) {
	results := run(t, `test_z if { print("n is", data.n); data.libraries.lib.x == data.n }
test_y if data.n == 2
todo_test_x if false
test_w if conflict
test_v[name] if some name in ["a", "b"]
conflict := x if some x in [1, 2]`)
	var statuses []regotest.Status
	for _, result := range results {
		statuses = append(statuses, result.Status)
	}
	Equal(t, statuses, "[PASSED FAILED SKIPPED ERROR PASSED PASSED]")
	Equal(t, results[0].Output, "n is 1\n")
}

func TestAPanicFailsOnlyItsTest(t *testing.T) {
	original := topdown.GetBuiltin(ast.Upper.Name)
	defer topdown.RegisterBuiltinFunc(ast.Upper.Name, original)
	topdown.RegisterBuiltinFunc(ast.Upper.Name, func(topdown.BuiltinContext, []*ast.Term, func(*ast.Term) error) error { panic("boom") })
	results := run(t, "test_a if upper(\"a\")\ntest_b if true")
	Equal(t, results[0].Status, "ERROR")
	Equal(t, strings.Contains(*results[0].Error, "boom"), "true")
	Equal(t, results[1].Status, "PASSED")
}

func TestAFailureShowsItsExpressionAndValues(t *testing.T) {
	for rego, want := range map[string]string{
		"test_a if data.n == 2":                                     "data.n == 2: data.n=1",
		`test_a if to_number("x") == 1`:                             `to_number("x") == 1: to_number("x")=undefined`,
		"test_a if every x in [1, 2] { y := x + 1; y == 2 }":        "y == 2: y=3 x=2",
		"test_a if input.x == 1":                                    "input.x == 1: input.x=undefined",
		"test_a if { x := [data.n]; count(x) > 1 }":                 "count(x) > 1: x=[1] count(x)=1",
		"test_a if every x in [1, 2] { x == data.n }":               "x == data.n: x=2 data.n=1",
		"test_a[name] if { count([1]) == 7; some name in [\"a\"] }": "count([1]) == 7: count([1])=1",
	} {
		t.Run(rego, func(t *testing.T) {
			result := run(t, rego)[0]
			Equal(t, result.Status, "FAILED")
			got := result.Failure.Source + ":"
			for _, part := range result.Failure.Values {
				got += " " + part.Name + "=" + *cmp.Or(part.Value, new("undefined"))
			}
			Equal(t, got, want)
		})
	}
}
