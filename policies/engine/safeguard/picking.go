package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Checking each item would make a comprehension twice as slow. Most only pick out parts of one value, each once:
//
//	{member.id | some group in data.groups; some member in group.members}
//
// What that makes is no heavier than the groups were, so it needs no check.

// picksParts reports whether each loop of a body lies within the item of the loop before,
// and some terms are all parts of the item of the last.
func picksParts(written ast.Body, outer variables, terms []*ast.Term) bool {
	known := outer.clone()
	var parts ast.VarSet // of the latest loop's item; nil before the first loop
	for _, expr := range written {
		if expr.Negated {
			continue
		}
		if isWalk(expr) {
			return false
		}
		ref, target := refAndTarget(expr, known)
		isWithin := ref != nil && parts.Contains(nameOf(ref[0]))
		switch {
		case ref != nil && !known.areBound(ref[1:]...):
			if parts != nil && !isWithin {
				return false
			}
			parts = ast.NewVarSet(nameOf(target))
			if last := ref[len(ref)-1]; known.isFree(last) {
				parts.Add(nameOf(last))
			}
		case startsLoop(expr, known):
			return false
		case isWithin:
			parts.Add(nameOf(target))
		}
		known.bind(unknown, termsOf(expr)...)
	}
	return !slices.ContainsFunc(terms, func(term *ast.Term) bool { return nameOf(term) == "" || !parts.Contains(nameOf(term)) })
}

// refAndTarget reads `x = a.b`, either way round, where x is free. It reads `a.b` alone too, and a variable as a reference.
func refAndTarget(expr *ast.Expr, known variables) (ref ast.Ref, target *ast.Term) {
	terms := termsOf(expr)
	switch {
	case len(expr.With) > 0:
		return nil, nil
	case !expr.IsCall() && len(terms) == 1:
		return asRef(terms[0]), ast.Wildcard
	case expr.IsEquality() && known.isFree(terms[0]):
		return asRef(terms[1]), terms[0]
	case expr.IsEquality() && known.isFree(terms[1]):
		return asRef(terms[0]), terms[1]
	}
	return nil, nil
}

func asRef(term *ast.Term) ast.Ref {
	if _, isVar := term.Value.(ast.Var); isVar {
		return ast.Ref{term}
	}
	ref, _ := term.Value.(ast.Ref)
	return ref
}
