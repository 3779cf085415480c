package steps

import (
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/trace"
	"overrule/policies/library/why"
	"overrule/policies/phrase"
)

var libraryRef = paths.BuiltIn.Ref()

func isInLibrary(term *ast.Term) bool {
	ref, isRef := term.Value.(ast.Ref)
	return isRef && ref.HasPrefix(libraryRef)
}

func usesLibrary(l *line) bool {
	expr := l.last().visit.Expr
	return slices.ContainsFunc(termsOf(expr), isInLibrary) || (callsRule(expr) && isInLibrary(ast.NewTerm(expr.Operator())))
}

// originInLibrary has the library explain itself. What it says is used only if that agrees with the trace.
func (t *teller) originInLibrary(at compiledExpr, ref ast.Ref, frames []*trace.Frame) origin {
	if len(frames) == 0 || t.leadsToHidden(ref) || !t.mayEnter(at) {
		return origin{}
	}
	call := why.Call{
		Rule:     paths.OfRule(frames[0].Rule),
		Request:  t.valueOf(at, ast.NewTerm(ast.InputRootRef)),
		Read:     func(path ...string) ast.Value { return t.valueOf(at, ast.NewTerm(paths.Path(path).Ref())) },
		Holdings: func(id string) (groups, roles []string) { return t.ask(at, "groups_of", id), t.ask(at, "roles_of", id) },
		Now:      func() time.Time { return t.now(at) },
	}
	if callsRule(at.visit.Expr) {
		for _, operand := range at.visit.Expr.Operands() {
			call.Operands = append(call.Operands, t.valueOf(at, operand))
		}
	}
	story := why.Tell(call)
	success := firstSuccess(frames, nil)
	matched := success != nil && (success.Result == nil || success.Result.Value != ast.Boolean(false))
	if story == nil || story.Matches != matched {
		return origin{}
	}
	from := origin{isNear: story.IsNear, deeper: story.Cause}
	if matched {
		from = origin{isNear: story.IsNear, because: story.Cause}
	}
	if from.because != "" {
		from.facts = []string{from.because}
	}
	for _, check := range story.Checks {
		step := Step{Held: check.Held, Summary: phrase.Sentence(check.Says)}
		for _, value := range check.Values {
			step.Values = append(step.Values, Value{Name: value.Name, Value: shortOrNil(value.Value)})
		}
		from.below = append(from.below, &finding{Step: step, isEntered: true})
	}
	return from
}

func shortOrNil(value ast.Value) ast.Value {
	if value == nil {
		return nil
	}
	return phrase.Short(value)
}

// ask calls one of the directory's functions.
func (t *teller) ask(at compiledExpr, function, id string) []string {
	return policies.Strings(t.call(at, paths.Path{"overrule", "directory", function}.Ref(), ast.StringTerm(id)))
}

// now asks OPA, since a `with` may have replaced the clock.
func (t *teller) now(at compiledExpr) time.Time {
	number, _ := t.call(at, ast.NowNanos.Ref()).(ast.Number)
	nanoseconds, _ := number.Int64()
	return time.Unix(0, nanoseconds)
}

func (t *teller) call(at compiledExpr, function ast.Ref, operands ...*ast.Term) (result ast.Value) {
	terms := slices.Concat([]*ast.Term{ast.NewTerm(function)}, operands, []*ast.Term{ast.NewTerm(eval.ResultVar)})
	t.probe(at, ast.NewExpr(terms), nil, func(found topdown.QueryResult) { result = found[eval.ResultVar].Value })
	return result
}
