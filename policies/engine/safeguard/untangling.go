package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
)

// OPA lets a variable be part of its own value, as in x = {x}, and overflows its stack when x is used.
// That cannot happen while one side of each equality is a whole value. So
//
//	[x, y] = [[y], 1]
//
// becomes
//
//	y = 1; x = [y]
//
// and where no order will do, an error.

// isWhole is false of a pattern, such as [first, _].
func (v variables) isWhole(term *ast.Term) bool {
	_, isRef := term.Value.(ast.Ref)
	return isRef || v.areBound(term)
}

// isTangled reports whether an expression would have OPA unify two patterns, or hand one on as if it were a value.
func (r *rewriter) isTangled(expr *ast.Expr, known variables) bool {
	switch {
	case slices.ContainsFunc(expr.With, func(with *ast.With) bool { return !known.isWhole(with.Value) }):
		return true
	case !expr.IsCall():
		return false
	case expr.IsEquality():
		return !slices.ContainsFunc(expr.Operands(), known.isWhole)
	}
	inputs, _ := r.inputsAndOutput(expr)
	return !known.areBound(inputs...)
}

// anyTangled is isTangled for a whole body.
func (r *rewriter) anyTangled(written ast.Body, outer variables) bool {
	known := outer.clone()
	for _, expr := range written {
		if r.isTangled(expr, known) {
			return true
		}
		if !expr.Negated {
			known.bind(unknown, termsOf(expr)...)
		}
	}
	return false
}

func (b *body) untangle(written *ast.Expr) {
	var waiting []*ast.Expr
	if written.IsEquality() && !written.Negated {
		waiting = equalities(written, written.Operand(0), written.Operand(1))
	}
	for {
		next := slices.IndexFunc(waiting, func(expr *ast.Expr) bool { return !b.isTangled(expr, b.known) })
		if next < 0 {
			b.doomed(written.Location, sandbox.IsCircular)
			b.add(sandbox.Circular.Expr().SetLocation(written.Location))
			b.known.bind(unknown, termsOf(written)...)
			return
		}
		b.expression(waiting[next])
		waiting = slices.Delete(waiting, next, next+1)
		if len(waiting) == 0 {
			return
		}
	}
}

// equalities returns one for each pair of parts, as far as two terms have the same shape.
func equalities(written *ast.Expr, a, b *ast.Term) (all []*ast.Expr) {
	pairs := pairsOfParts(a.Value, b.Value)
	for _, pair := range pairs {
		all = append(all, equalities(written, pair[0], pair[1])...)
	}
	if len(pairs) > 0 {
		return all
	}
	return []*ast.Expr{equality(written, a, b)}
}

func pairsOfParts(a, b ast.Value) (pairs [][2]*ast.Term) {
	switch a := a.(type) {
	case *ast.Array:
		if b, isArray := b.(*ast.Array); isArray && a.Len() == b.Len() {
			for i := range a.Len() {
				pairs = append(pairs, ast.Item(a.Elem(i), b.Elem(i)))
			}
		}
	case ast.Object:
		if b, isObject := b.(ast.Object); isObject && slices.EqualFunc(a.Keys(), b.Keys(), (*ast.Term).Equal) {
			a.Foreach(func(key, item *ast.Term) { pairs = append(pairs, ast.Item(item, b.Get(key))) })
		}
	}
	return pairs
}
