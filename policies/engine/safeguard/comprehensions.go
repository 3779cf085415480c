package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
)

func (b *body) comprehension(term *ast.Term) (isOne bool) {
	written := bodyOf(term)
	if written == nil {
		return false
	}
	keys, known := b.asIndexed(term)
	inner := b.newBody(known)
	inner.rewrite(*written)
	inner.checkGivenKeys(keys, term.Location)
	if len(keys) == 0 && picksParts(*written, known, itemOf(term)) {
		b.unweighed = true
	} else {
		inner.checkResult(itemOf(term), term.Location)
	}
	*written = inner.finish(*written)
	return true
}

// asIndexed returns the keys of a comprehension's index, and what is known within it. OPA runs the
// body with nothing bound to fill the index, and with the keys bound if that has no entry.
func (b *body) asIndexed(comprehension *ast.Term) (keys []*ast.Term, known variables) {
	index := b.compiler.ComprehensionIndex(comprehension)
	if index == nil {
		return nil, b.known
	}
	return index.Keys, variables{}
}

// splitUnfinished is for an indexed comprehension whose items name a variable from outside, as in
// [[user, role] | data.roles[role].team == team]. OPA puts its value in only when the result is used,
// so no check within can weigh it. The result is finished and weighed at once instead.
func (b *body) splitUnfinished(expr *ast.Expr) (isSplit bool) {
	position := slices.IndexFunc(expr.Operands(), func(term *ast.Term) bool {
		keys, _ := b.asIndexed(term)
		isOuter := func(name *ast.Term) bool { return !slices.ContainsFunc(keys, name.Equal) }
		return len(keys) > 0 && slices.ContainsFunc(b.known.atLeast(flat, itemOf(term)...), isOuter)
	})
	if position < 0 || !expr.IsEquality() || expr.Negated {
		return false
	}
	unfinished, finished := b.newVariable(), b.newVariable()
	made := equality(expr, unfinished, expr.Operand(position))
	b.bodiesWithin(made)
	b.checkReplacements(made)
	b.add(made, sandbox.Finished.Expr(unfinished, finished).SetLocation(expr.Location))
	b.known.bind(weighed, finished)
	b.expression(equality(expr, finished, expr.Operand(1-position)))
	return true
}

// dropTangledIndexes is for a body whose order makes sense only while the keys are bound.
func (b *body) dropTangledIndexes(expr *ast.Expr) {
	operands := expr.Operands()
	for i, term := range operands {
		keys, known := b.asIndexed(term)
		if len(keys) > 0 && b.anyTangled(*bodyOf(term), known) {
			operands[i] = new(*term) // OPA finds an index by the term's address
		}
	}
}

// bodyOf returns nil for anything but a comprehension.
func bodyOf(comprehension *ast.Term) *ast.Body {
	switch value := comprehension.Value.(type) {
	case *ast.ArrayComprehension:
		return &value.Body
	case *ast.SetComprehension:
		return &value.Body
	case *ast.ObjectComprehension:
		return &value.Body
	}
	return nil
}

func itemOf(comprehension *ast.Term) []*ast.Term {
	switch value := comprehension.Value.(type) {
	case *ast.ArrayComprehension:
		return []*ast.Term{value.Term}
	case *ast.SetComprehension:
		return []*ast.Term{value.Term}
	case *ast.ObjectComprehension:
		return []*ast.Term{value.Key, value.Value}
	}
	return nil
}
