package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// OPA compares two arrays or objects by unifying them, and that goes one call deeper for
// every value within them. Two directories of 100,000 users overflow the stack. So
//
//	data.hr.users == data.object.users
//
// becomes
//
//	a := data.hr.users; b := data.object.users; same(a, b)
//
// which goes only as deep as the values are nested. That is slower for small values. So
// where a loop compares each item with one local value, that is checked once instead:
//
//	check(name); some user in data.users; user.name == name

// unifications returns the steps that stand for an expression, and adds any checks that must come first.
func (b *body) unifications(expr *ast.Expr, isLoop bool) []*ast.Expr {
	m := b.newMatch(expr)
	for i, term := range termsOf(expr) {
		m.keysOf(i, term)
	}
	if !expr.IsEquality() {
		m.output()
		return m.steps()
	}
	left, right := m.terms[0], m.terms[1]
	switch {
	case b.known.isLight(left) || b.known.isLight(right):
	case m.isValue(left) && m.isValue(right):
		if !b.checkOutsideLoop(expr, isLoop) {
			return append(b.comparison(expr, left, right), m.repeats...)
		}
	default:
		m.sides()
	}
	return m.steps()
}

// checkOutsideLoop checks one side of a comparison before a loop that it does not change in, if it can.
func (b *body) checkOutsideLoop(expr *ast.Expr, isLoop bool) (checked bool) {
	isFixedBy := func(known variables) *ast.Term {
		for _, side := range expr.Operands() {
			if isLocal(side) && known.areBound(side) {
				return side
			}
		}
		return nil
	}
	for _, loop := range b.loops {
		if side := isFixedBy(loop.outer); side != nil {
			position := slices.Index(b.steps, loop.step)
			b.steps = slices.Insert(b.steps, position, checkUnified(expr.Location, side))
			return true
		}
	}
	if side := isFixedBy(b.known); side != nil && isLoop {
		b.add(checkUnified(expr.Location, side))
		return true
	}
	return false
}

// isLocal reports whether a term is a variable or a part of one, and so can be read early with no rule being evaluated.
func isLocal(term *ast.Term) bool {
	if ref, isRef := term.Value.(ast.Ref); isRef {
		term = ref[0]
	}
	_, isVar := term.Value.(ast.Var)
	return isVar && !ast.RootDocumentNames.Contains(term)
}

// comparison returns the steps that compare two values without unifying them.
func (b *body) comparison(written *ast.Expr, left, right *ast.Term) []*ast.Expr {
	var steps []*ast.Expr
	evaluated := func(term *ast.Term) *ast.Term {
		if _, isRef := term.Value.(ast.Ref); !isRef && !ast.IsComprehension(term.Value) {
			return term
		}
		name := b.newVariable()
		steps = append(steps, ast.Equality.Expr(name, term).SetLocation(written.Location))
		return name
	}
	left = evaluated(left)
	right = evaluated(right)
	steps = append(steps, same(left, right, written.Location))

	switch {
	case written.Negated && len(steps) == 1:
		steps[0].Negated = true
	case written.Negated:
		steps = []*ast.Expr{{Terms: ast.NewNot(steps...), Location: written.Location}}
	}
	for _, step := range steps {
		step.With = written.With
	}
	return steps
}
