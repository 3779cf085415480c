package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
)

// Shared stacks. A stack is compiled once, by itself, for all its systems. So for
//
//	package stacks.guard.policy
//	enforce contains {"denied": true} if data.metadata[id].features.risky
//
//	package metadata.app.features
//	risky if input.amount > 1000
//
// the two are not compiled as a pair. When a request comes, the system's compiled
// rules are put into the stack's tree: see link.Runtime.Beside.
//
// The two are equal if neither's compiled form depends on the other, which
// CanShareStack decides, and if the stack's rule index reads as stored data nothing
// that the system has a rule for, which MisreadByIndex finds.

// SharedStack is what a stack that was compiled by itself needs of a system.
type SharedStack struct {
	Outline link.Outline
	Borrows bool // it calls functions that the system is to define
	Needs   *analysis.Facts
	// EvaluatesSystemRules is true if any of the system's rules may have to be evaluated for it.
	EvaluatesSystemRules bool
}

// CanShareStack reports whether a stack can run with a system's rules put into its tree.
func CanShareStack(stack SharedStack, system link.Outline) bool {
	if stack.Borrows {
		return false // compiling a call takes the function's number of arguments
	}
	if stack.Needs.MayMock {
		// Compiling a `with` takes knowing whether either side of it is a function.
		for _, path := range slices.Concat(stack.Needs.Replaced, stack.Needs.Reads) {
			if system.HasRules(path.Known().Ref()) {
				return false
			}
		}
	}
	return !stack.EvaluatesSystemRules || stack.Outline.CanRunBeside(system)
}

// MisreadByIndex returns the positions of the places that a stack's rule index
// reads as stored data, and that a system has rules for. The stack is compiled once
// more for each such set of places, and that is shared too.
func MisreadByIndex(indexed []ast.Ref, system link.Outline) (positions []int) {
	for i, ref := range indexed {
		if system.HasRules(ref) {
			positions = append(positions, i)
		}
	}
	return positions
}
