package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/eval"
	"overrule/policies/engine/source"
	"overrule/policies/phrase"
)

// A trace has the values of variables alone. For any other term OPA is asked again, with
// those values put in and under the same `with`s:
//
//	id = "ana"; __result__ = data.users[id].level with data.users as {…}

// valuesOf returns the first few values of a term: none if it is undefined, and
// several if it goes through a collection. isKnown is false if evaluating it fails.
func (t *teller) valuesOf(at compiledExpr, term *ast.Term) (values []ast.Value, isKnown bool) {
	if value := localValue(at.attempt.Values, term); value != nil {
		return []ast.Value{value}, true
	}
	if _, isRef := term.Value.(ast.Ref); !isRef && (!isBound(at, term) || ast.ContainsComprehensions(term)) {
		return nil, false
	}
	const mostValues = 1000
	isKnown = t.probe(at, ast.Equality.Expr(ast.NewTerm(eval.ResultVar), term), nil, func(result topdown.QueryResult) {
		if len(values) < mostValues {
			values = append(values, result[eval.ResultVar].Value)
		}
	})
	return values, isKnown
}

// valueOf returns nil for a term that has no value, or several.
func (t *teller) valueOf(at compiledExpr, term *ast.Term) ast.Value {
	if values, isKnown := t.valuesOf(at, term); isKnown && len(values) == 1 {
		return values[0]
	}
	return nil
}

// localValue returns the value of a constant, a variable or a plainly named field of one, and otherwise nil.
func localValue(variables map[ast.Var]*ast.Term, term *ast.Term) ast.Value {
	if ast.IsConstant(term.Value) {
		return term.Value
	}
	ref := source.AsRef(term)
	name, _ := ref[0].Value.(ast.Var)
	found := variables[name]
	for _, key := range ref[1:] {
		if found == nil || !ast.IsScalar(key.Value) {
			return nil
		}
		found = found.Get(key)
	}
	if found == nil {
		return nil
	}
	return found.Value
}

func isBound(at compiledExpr, term *ast.Term) bool {
	for name := range term.Vars() {
		if at.attempt.Values[name] == nil && !ast.RootDocumentNames.Contains(ast.NewTerm(name)) {
			return false
		}
	}
	return true
}

// builtinError returns what the built-in that a spot calls had to say of its operands, or "".
func (t *teller) builtinError(at compiledExpr) string {
	var errs []topdown.Error
	t.probe(at, at.visit.Expr.NoWith(), &errs, func(topdown.QueryResult) {})
	if len(errs) == 0 {
		return ""
	}
	const longest = 160
	return phrase.Cut(withoutBreaks(errs[0].Message), longest)
}

func (t *teller) probe(at compiledExpr, expr *ast.Expr, errs *[]topdown.Error, each func(topdown.QueryResult)) (isDone bool) {
	body := valuesFor(at, ast.Body{expr}, func(ast.Var) bool { return true })
	expr.With = at.replacements()
	return t.run(append(body, expr), errs, each)
}

// holds evaluates some expressions, which it numbers anew, with the values that some of their variables had.
func (t *teller) holds(at compiledExpr, exprs ast.Body, isGiven func(ast.Var) bool) (holds bool) {
	t.run(append(valuesFor(at, exprs, isGiven), exprs...), nil, func(topdown.QueryResult) { holds = true })
	return holds
}

func valuesFor(at compiledExpr, exprs ast.Body, isGiven func(ast.Var) bool) (body ast.Body) {
	for name := range exprs.Vars(ast.VarVisitorParams{SkipRefCallHead: true}) {
		if value := at.attempt.Values[name]; value != nil && isGiven(name) {
			body = append(body, ast.Equality.Expr(ast.NewTerm(name), value))
		}
	}
	return body
}

func (t *teller) run(body ast.Body, errs *[]topdown.Error, each func(topdown.QueryResult)) (isDone bool) {
	if t.probeCache == nil {
		t.probeCache = t.NewCache()
	}
	if t.probeCache == nil {
		t.probeCache = topdown.NewVirtualCache()
	}
	scope := t.scope(t.probeCache)
	scope.BuiltinErrors = errs
	scope.WithoutStackTraces = true
	if t.outOfTime != nil {
		return false
	}
	problem := t.Evaluator.Run(scope, ast.NewBody(body...), nil, each)
	if problem == nil {
		return true
	}
	t.probeCache = nil
	if slices.Contains([]string{eval.TimeoutCode, eval.CancelledCode}, problem.Code) {
		t.outOfTime = problem
	}
	return false
}

// plugged returns a reference with the values that its keys had.
func plugged(at compiledExpr, ref ast.Ref) ast.Ref {
	ref = slices.Clone(ref)
	for i := 1; i < len(ref); i++ {
		if value := localValue(at.attempt.Values, ref[i]); value != nil {
			ref[i] = ast.NewTerm(value)
		}
	}
	return ref
}
