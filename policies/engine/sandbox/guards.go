package sandbox

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// A guard looks at the operands of a built-in before it runs. It returns why
// the call must not be made, or "".
type guard func(operands []*ast.Term) (objection string)

// The guards go into OPA's table for the whole process. A query can add
// built-ins, but OPA looks in that table first, so it cannot replace one.
func init() {
	for builtin, estimate := range sizeEstimates {
		addGuard(builtin, sizeGuard(builtin, estimate))
	}
	for builtin, check := range effortGuards {
		addGuard(builtin, func(operands []*ast.Term) string { return within(builtin, check(operands)) })
	}
	for _, builtin := range schemaBuiltins {
		addGuard(builtin, schemaGuard(builtin))
	}
	for _, builtin := range decoders {
		wrap(builtin, withShortNumbers)
	}
	wrap(ast.GlobMatch, withDistinctGlobs)
	wrap(ast.RenderTemplate, withRehearsal)
	ast.RenderTemplate.CanSkipBctx = false // or OPA would not hand it the deadline
	wrap(ast.Trace, withPanicsContained)
}

func wrap(builtin *ast.Builtin, around func(topdown.BuiltinFunc) topdown.BuiltinFunc) {
	topdown.RegisterBuiltinFunc(builtin.Name, around(topdown.GetBuiltin(builtin.Name)))
}

func within(builtin *ast.Builtin, objection string) string {
	if objection == "" {
		return ""
	}
	return builtin.Name + ": " + objection
}

func addGuard(builtin *ast.Builtin, check guard) {
	wrap(builtin, func(original topdown.BuiltinFunc) topdown.BuiltinFunc {
		return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
			if objection := check(operands); objection != "" {
				return halt(call, objection)
			}
			return original(call, operands, yield)
		}
	})
}

// halt ends the evaluation. An ordinary error of a built-in would only leave the
// rule undefined, and the rule may have been a deny.
func halt(call topdown.BuiltinContext, objection string) error {
	return topdown.Halt{Err: &topdown.Error{Code: topdown.BuiltinErr, Location: call.Location, Message: objection}}
}

// textOf returns "" for anything but a string, which the built-in itself then refuses.
func textOf(term *ast.Term) string {
	text, _ := term.Value.(ast.String)
	return string(text)
}

func lengthOf(term *ast.Term) int {
	if collection, ok := term.Value.(interface{ Len() int }); ok {
		return collection.Len()
	}
	return 0
}
