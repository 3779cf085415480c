package link

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// OPA compares two arrays or objects by unifying them, and that goes one call
// deeper for every value within them. Two directories of 100,000 users are enough
// to overflow the stack, which ends the process. So once OPA has compiled
//
//	data.hr.users == data.object.users
//
// it becomes
//
//	a := data.hr.users; b := data.object.users; a in [b]
//
// which means the same, and goes only as deep as the values are nested. Unlike
// equal(), `in` cannot be replaced by a `with`.
//
// It is three times as slow for small values. So comparisons in a loop, which are
// made many times and are of single items, are left alone.

// flattenComparisons comes after OPA has built its indexes, so that they are as they would have been.
func flattenComparisons(compiler *ast.Compiler) {
	stage := func(compiler *ast.Compiler) *ast.Error {
		f := &flattener{compiler: compiler}
		for _, module := range compiler.Modules {
			for _, rule := range module.Rules {
				f.rule(rule)
			}
		}
		return nil
	}
	compiler.WithStageAfterID(ast.StageBuildComprehensionIndices, ast.CompilerStageDefinition{Name: "FlattenComparisons", Stage: stage})
}

type flattener struct {
	compiler *ast.Compiler
	names    int // how many variables it has made up
}

func (f *flattener) rule(rule *ast.Rule) {
	for ; rule != nil; rule = rule.Else {
		rule.Body = f.body(rule.Body, rule.Head.Args.Vars())
	}
}

// body is given the variables that have values before it starts.
func (f *flattener) body(body ast.Body, outer ast.VarSet) ast.Body {
	bound := outer.Copy()
	bound.Update(ast.ReservedVars)
	flat := make(ast.Body, 0, len(body))
	for i, expr := range body {
		if startsLoop(expr, bound) {
			flat = append(flat, body[i:]...)
			break
		}
		f.bodiesWithin(expr, bound)
		if expr.IsEquality() && mayBeLarge(expr.Operand(0), bound) && mayBeLarge(expr.Operand(1), bound) {
			flat = append(flat, f.comparison(expr)...)
		} else {
			flat = append(flat, expr)
		}
		if expr.IsCall() || isSingleTerm(expr) {
			bound.Update(expr.Vars(ast.VarVisitorParams{SkipClosures: true, SkipRefCallHead: true}))
		}
	}
	if slices.Equal(flat, body) {
		return body
	}
	return ast.NewBody(flat...)
}

// startsLoop reports whether an expression tries every key of something, as users[id] does while id has no value.
func startsLoop(expr *ast.Expr, bound ast.VarSet) bool {
	terms := expr.Operands()
	if isSingleTerm(expr) {
		terms = []*ast.Term{expr.Terms.(*ast.Term)}
	}
	return slices.ContainsFunc(terms, func(term *ast.Term) bool {
		ref, isRef := term.Value.(ast.Ref)
		return isRef && ref.OutputVars().DiffCount(bound) > 0
	})
}

func isSingleTerm(expr *ast.Expr) bool {
	_, isTerm := expr.Terms.(*ast.Term)
	return isTerm
}

func (f *flattener) bodiesWithin(expr *ast.Expr, bound ast.VarSet) {
	ast.NewGenericVisitor(func(node any) (skipInside bool) {
		switch node := node.(type) {
		case *ast.Term:
			// To fill its index, OPA runs a comprehension with variables unbound that seem to be bound.
			return f.compiler.ComprehensionIndex(node) != nil
		case *ast.ArrayComprehension:
			node.Body = f.body(node.Body, bound)
		case *ast.SetComprehension:
			node.Body = f.body(node.Body, bound)
		case *ast.ObjectComprehension:
			node.Body = f.body(node.Body, bound)
		case *ast.Every:
			// It is a loop.
		case *ast.Not:
			node.Body = f.body(node.Body, bound)
		case *ast.LogicalAnd:
			node.Lhs = f.body(node.Lhs, bound)
			node.Rhs = f.body(node.Rhs, bound)
		case *ast.LogicalOr:
			node.Lhs = f.body(node.Lhs, bound)
			node.Rhs = f.body(node.Rhs, bound)
		default:
			return false
		}
		return true
	}).Walk(expr)
}

// mayBeLarge is false of a pattern, such as [first, _], and of what is small: a
// literal, or part of the request. It is false of a set too, which OPA does not unify.
func mayBeLarge(term *ast.Term, bound ast.VarSet) bool {
	switch value := term.Value.(type) {
	case ast.Ref:
		return !value.HasPrefix(ast.InputRootRef)
	case ast.Var:
		return bound.Contains(value)
	case *ast.Array, ast.Object:
		return !value.IsGround() && term.Vars().DiffCount(bound) == 0
	case *ast.ArrayComprehension, *ast.ObjectComprehension:
		return true
	}
	return false
}

// comparison returns the expressions that stand for one.
func (f *flattener) comparison(written *ast.Expr) []*ast.Expr {
	var steps []*ast.Expr
	evaluated := func(term *ast.Term) *ast.Term {
		if _, isRef := term.Value.(ast.Ref); !isRef && !ast.IsComprehension(term.Value) {
			return term
		}
		f.names++
		name := ast.VarTerm(fmt.Sprintf("__localcompared%d__", f.names))
		steps = append(steps, ast.Equality.Expr(name, term).SetLocation(written.Location))
		return name
	}
	left := evaluated(written.Operand(0))
	right := evaluated(written.Operand(1))
	steps = append(steps, ast.Member.Expr(left, ast.ArrayTerm(right)).SetLocation(written.Location))

	if written.Negated {
		steps = []*ast.Expr{{Terms: ast.NewNot(steps...), Location: written.Location}}
	}
	for _, step := range steps {
		step.With = written.With
	}
	return steps
}
