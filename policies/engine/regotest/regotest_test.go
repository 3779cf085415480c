package regotest_test

import (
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
