package source

import (
	"bytes"
	"regexp"

	"github.com/open-policy-agent/opa/v1/ast"
)

// WithTruePlaces mends the places that OPA's parser gets wrong, so that each condition can be quoted as it was written.
func WithTruePlaces(module *Module) *Module { return withPlacesOfNot(withPlacesInElse(module)) }

// withPlacesOfNot is for a `not` that is a side of an `and` or an `or`, as in
//
//	not input.vpn or input.admin
//
// The parser leaves the keyword out of its place. This places it as it does a `not` on a line of its own.
func withPlacesOfNot(module *Module) *Module {
	hasSides := false
	ast.WalkExprs(module.Syntax, func(expr *ast.Expr) (skipInside bool) {
		hasSides = hasSides || sidesOf(expr) != nil
		return hasSides
	})
	if !hasSides {
		return module
	}
	module = module.Copy()
	for _, rule := range module.Syntax.Rules {
		ast.WalkExprs(rule, func(expr *ast.Expr) (skipInside bool) {
			for _, side := range sidesOf(expr) {
				placeSide(side, rule)
			}
			return false
		})
	}
	return module
}

// sidesOf returns the first expression of each side of an `and` or an `or`, and nil for anything else.
func sidesOf(expr *ast.Expr) []*ast.Expr {
	switch logical := expr.Terms.(type) {
	case *ast.LogicalAnd:
		return []*ast.Expr{logical.Lhs[0], logical.Rhs[0]}
	case *ast.LogicalOr:
		return []*ast.Expr{logical.Lhs[0], logical.Rhs[0]}
	}
	return nil
}

func placeSide(side *ast.Expr, rule *ast.Rule) {
	if not, hasBody := side.Terms.(*ast.Not); hasBody && !not.ExplicitBody {
		not.Body[0].Location = side.Location
	}
	first := side
	for sidesOf(first) != nil {
		first = sidesOf(first)[0]
	}
	if first.Negated {
		side.Location = fromNot(side.Location, rule.Location)
	}
}

var notAtEnd = regexp.MustCompile(`\bnot\s*$`)

// fromNot returns a place that starts at the `not` just before it, if there is one.
func fromNot(place, rule *ast.Location) *ast.Location {
	if place == nil || rule == nil {
		return place
	}
	start := place.Offset - rule.Offset
	end := start + len(place.Text)
	if start < 0 || end > len(rule.Text) {
		return place
	}
	const mostLookedAt = 200
	before := rule.Text[max(0, start-mostLookedAt):start]
	keyword := notAtEnd.Find(before)
	widened := *place
	widened.Offset -= len(keyword)
	widened.Text = rule.Text[start-len(keyword) : end]
	if !bytes.ContainsRune(keyword, '\n') {
		widened.Col -= len(keyword)
	}
	return &widened
}
