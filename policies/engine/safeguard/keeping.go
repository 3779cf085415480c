package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
)

// Putting a value into another does not copy it. So with
//
//	row(x) := [x | some _ in numbers.range(1, 1000)]
//
// row(row(row(row(1)))) is made in a moment, yet has a million million parts. OPA goes
// through values in too many places to guard them all. So each is checked where it is made:
//
//	row(x) := [x | some _ in numbers.range(1, 1000); check(x)]

// checkLiterals checks each array, set or object that an expression spells out and may hand on.
func (b *body) checkLiterals(expr *ast.Expr) {
	var handedOn []*ast.Term
	switch {
	case expr.IsEquality() && b.known.areBound(expr.Operand(0)) && b.known.areBound(expr.Operand(1)):
	case expr.IsEquality():
		handedOn = slices.DeleteFunc(slices.Clone(expr.Operands()), func(side *ast.Term) bool { return !b.known.areBound(side) })
	case expr.IsCall() && !b.givesScalar(expr):
		handedOn, _ = b.inputsAndOutput(expr)
	}
	for _, term := range handedOn {
		b.checkLiteral(term, expr.Location)
	}
}

func (b *body) checkLiteral(term *ast.Term, place *ast.Location) {
	if isLiteral(term) {
		b.checkParts(weighed, place, term)
	}
}

// checkParts weighs the variables in some terms, each as often as it is named, if any may be of some size or more.
func (b *body) checkParts(least size, place *ast.Location, terms ...*ast.Term) {
	if len(b.known.atLeast(least, terms...)) > 0 {
		b.add(sandbox.CheckKept.Expr(b.known.atLeast(flat, terms...)...).SetLocation(place))
	}
}

// checkResult is for what a rule or a comprehension makes of each result of its body.
// Even a rule's one value becomes part of another, since a package is an object of its rules.
func (b *body) checkResult(terms []*ast.Term, place *ast.Location) {
	switch {
	case len(b.loops) > 0:
		b.checkItem(terms, place)
	case slices.ContainsFunc(terms, isLiteral):
		b.checkParts(weighed, place, terms...)
	default:
		b.checkParts(unknown, place, terms...)
	}
}

func (b *body) checkItem(terms []*ast.Term, place *ast.Location) {
	// The variables alone are quicker to weigh, since OPA need not build the item twice.
	if !b.known.areBound(terms...) || sandbox.IsSlight(ast.ArrayTerm(slices.Clone(terms)...)) {
		terms = b.known.atLeast(flat, terms...)
	}
	if len(terms) > 0 {
		b.add(sandbox.CheckItem.Expr(terms...).SetLocation(place))
	}
}

// checkReplacements checks the values of an expression's `with`s.
func (b *body) checkReplacements(expr *ast.Expr) {
	var values []*ast.Term
	var ofInput []*ast.With
	for _, with := range expr.With {
		values = append(values, with.Value)
		if target, isRef := with.Target.Value.(ast.Ref); isRef && target.HasPrefix(ast.InputRootRef) {
			ofInput = append(ofInput, with)
		}
	}
	b.checkParts(request, expr.Location, values...)

	// All else here takes the input to be light, so that is checked as the `with`s leave it.
	mayBeHeavy := func(with *ast.With) bool { return len(b.known.atLeast(request, with.Value)) > 0 }
	if slices.ContainsFunc(ofInput, mayBeHeavy) {
		input := b.newVariable()
		read := ast.Equality.Expr(input, ast.NewTerm(ast.InputRootRef.Copy())).SetLocation(expr.Location)
		read.With = ofInput
		b.add(read, sandbox.CheckInput.Expr(input).SetLocation(expr.Location))
	}
}
