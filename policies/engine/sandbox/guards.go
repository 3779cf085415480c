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
// What is added later runs earlier.
func init() {
	for builtin, use := range regexUses {
		wrap(builtin, use.withStoppableSearch)
	}
	wrap(ast.GlobMatch, withoutBacktracking)
	addEffortGuard(ast.RegexTemplateMatch, checkTemplateMatch)
	for builtin, estimate := range sizeEstimates {
		addGuard(builtin, sizeGuard(builtin, estimate))
	}
	for builtin, check := range effortGuards {
		addEffortGuard(builtin, check)
	}
	for _, builtin := range schemaBuiltins {
		addGuard(builtin, schemaGuard(builtin))
		addEffortGuard(builtin, checkSchemaPatterns(builtin))
	}
	for _, builtin := range decoders {
		wrap(builtin, withShortNumbers)
	}
	for builtin, collectionsIn := range gatherers {
		addEffortGuard(builtin, collisionGuard(collectionsIn))
	}
	for _, builtin := range multipliers {
		wrap(builtin, withResultWeighed)
	}
	wrap(ast.GlobMatch, withDistinctGlobs)
	wrap(ast.RenderTemplate, withDryRun)
	wrap(ast.Trace, withPanicsContained)
	boundTime()
}

// boundTime deals with each list of timing.go.
func boundTime() {
	wrap(ast.WalkBuiltin, withDeadlineBetweenResults)
	wrap(ast.Member, withDeadlineBetweenItems)
	ast.WalkBuiltin.CanSkipBctx = false // or OPA would not hand it the deadline
	ast.Member.CanSkipBctx = false
	for _, builtin := range comparing {
		addEffortGuard(builtin, comparisonGuard(builtin))
	}
	for _, builtin := range slowInAll {
		addEffortGuard(builtin, checkWeights(0, builtin.Decl.Arity()))
		runAside(builtin, areSmall)
	}
	for _, builtin := range slowInPart {
		addEffortGuard(builtin, checkWeights(1, 2))
		runAside(builtin, areSmall)
	}
	for _, builtin := range neverSmall {
		first := 0
		if builtin == ast.ReachablePathsBuiltin || builtin == ast.JSONPatch {
			first = 1 // they are also like slowInPart
		}
		addEffortGuard(builtin, checkWeights(first, builtin.Decl.Arity()))
		runAside(builtin, func([]*ast.Term) bool { return false })
	}
	for builtin, cost := range matchCosts {
		runAside(builtin, func(operands []*ast.Term) bool { return cost(operands) <= smallMatch })
	}
}

func addEffortGuard(builtin *ast.Builtin, check guard) {
	addGuard(builtin, func(operands []*ast.Term) string { return within(builtin, check(operands)) })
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
