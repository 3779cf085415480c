package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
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

// comparing returns the steps that stand for an expression, and adds any check that must come first.
func (b *body) comparing(expr *ast.Expr, isLoop bool) []*ast.Expr {
	if b.comparesHeavyValues(expr) && !b.checkOutsideLoop(expr, isLoop) {
		return b.comparison(expr)
	}
	return []*ast.Expr{expr}
}

func (b *body) comparesHeavyValues(expr *ast.Expr) bool {
	if !expr.IsEquality() {
		return false
	}
	left, right := expr.Operand(0), expr.Operand(1)
	return b.known.isWhole(left) && b.known.isWhole(right) && !b.known.isLight(left) && !b.known.isLight(right)
}

// splitSearch turns `data.boss == users[_].id` into `x := data.boss; x == users[_].id`, so that x can be checked outside the loop.
func (b *body) splitSearch(expr *ast.Expr) (isSplit bool) {
	if expr.Negated || !b.comparesHeavyValues(expr) {
		return false
	}
	sought, searched := expr.Operand(0), expr.Operand(1)
	if _, isRef := sought.Value.(ast.Ref); !isRef || b.known.areBound(searched) {
		return false
	}
	name := b.newVariable()
	b.rewrite(ast.Body{equality(expr, name, sought), equality(expr, name, searched)})
	return true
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
	return isVar && !isRoot(term)
}

// comparison returns the steps that compare two values without unifying them.
func (b *body) comparison(written *ast.Expr) []*ast.Expr {
	var steps []*ast.Expr
	evaluated := func(term *ast.Term) *ast.Term {
		if _, isRef := term.Value.(ast.Ref); !isRef && !ast.IsComprehension(term.Value) {
			return term
		}
		name := b.newVariable()
		steps = append(steps, ast.Equality.Expr(name, term).SetLocation(written.Location))
		return name
	}
	first, second := written.Operand(0), written.Operand(1)
	if _, isRef := second.Value.(ast.Ref); isRef && ast.IsComprehension(first.Value) {
		first, second = second, first // which is OPA's order
	}
	empty := b.emptyOfKind(second, first)
	first = evaluated(first)
	if empty != nil {
		steps = append(steps, sandbox.SameKind.Expr(first, empty).SetLocation(written.Location))
	}
	second = evaluated(second)
	steps = append(steps, sandbox.Same.Expr(first, second).SetLocation(written.Location))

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

// emptyOfKind returns [] or {} for a comprehension that OPA evaluates only if the other side is of that kind, and
// otherwise nil. It matters if the comprehension fails. Against stored data, OPA evaluates it whatever the kind.
func (b *body) emptyOfKind(comprehension, other *ast.Term) *ast.Term {
	ref, _ := other.Value.(ast.Ref)
	if ast.IsComprehension(other.Value) || (ref.HasPrefix(ast.DefaultRootRef) && !b.leadsIntoRule(ref)) {
		return nil
	}
	switch comprehension.Value.(type) {
	case *ast.ArrayComprehension:
		return ast.InternedEmptyArray
	case *ast.ObjectComprehension:
		return ast.InternedEmptyObject
	}
	return nil
}

func (r *rewriter) leadsIntoRule(ref ast.Ref) bool {
	return len(r.compiler.GetRulesForVirtualDocument(ref.GroundPrefix())) > 0
}
