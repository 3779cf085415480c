package sandbox

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// ContainPanics makes a panic in a rule an error, for a rule that OPA will run in
// a goroutine that we cannot recover in. It opens each body with trace(""), which
// always holds. OPA runs the rest of a body from within such a call.
func ContainPanics(rule *ast.Rule) {
	for branch := rule; branch != nil; branch = branch.Else {
		call := ast.Trace.Expr(ast.StringTerm("")).SetLocation(branch.Location)
		branch.Body = ast.NewBody(slices.Concat(ast.Body{call}, branch.Body)...)
	}
}

func withPanicsContained(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = halt(call, fmt.Sprintf("OPA failed on this Rego: %v", cause))
			}
		}()
		return builtin(call, operands, yield)
	}
}
