package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
)

// Of a helper's definitions, the one that got furthest may give a value that would not have done either.
// So OPA is asked whether the line would hold with each value:
//
//	data.policy.level >= 5 with data.policy.level as 9

// helpful returns those failed definitions whose value would let a failed line hold. It returns nil if all give the same.
// isEachTried is true if it tried them all, so that no other could.
func (t *teller) helpful(failed *line, frames []*trace.Frame) (helpful []*trace.Frame, isEachTried bool) {
	if failed == nil || t.restsOnSecret(failed) {
		return nil, false
	}
	givesAnother := func(frame *trace.Frame) bool { return !givenBy(frame.Rule).Equal(givenBy(frames[0].Rule)) }
	if !slices.ContainsFunc(frames, givesAnother) {
		return nil, false
	}
	const mostTried = 16
	for _, frame := range frames[:min(len(frames), mostTried)] {
		if value := givenBy(frame.Rule); value != nil && isFailure(frame) && t.holdsWith(failed, frame.Rule.Ref(), value) {
			helpful = append(helpful, frame)
		}
	}
	isUnknown := func(frame *trace.Frame) bool { return givenBy(frame.Rule) == nil || makesItems(frame) }
	return helpful, len(frames) <= mostTried && !slices.ContainsFunc(frames, isUnknown)
}

// restsOnSecret is true if which definition is chosen for a line could tell of a secret in it, or before it.
func (t *teller) restsOnSecret(l *line) bool {
	for ; l != nil && t.hides != nil; l = l.outer {
		if l.isUnderSecret || t.mentions(t.through(l), t.variablesOf(l.rule), nil) {
			return true
		}
	}
	return false
}

// givenBy returns what a helper would be if one definition alone held, or nil unless that is a constant.
func givenBy(rule *ast.Rule) *ast.Term {
	if rule == nil || !rule.Ref().IsGround() {
		return nil
	}
	given := rule.Head.Value
	if rule.Head.RuleKind() == ast.MultiValue {
		given = ast.SetTerm(rule.Head.Key)
	}
	if !ast.IsConstant(given.Value) {
		return nil
	}
	return given
}

// holdsWith evaluates a body again, up to the end of a line, with a value in place of a helper.
func (t *teller) holdsWith(failed *line, helper ast.Ref, value *ast.Term) bool {
	// The operands of what is negated are worked out before the `not`.
	if failed.isWithinNot() {
		return !t.holdsWith(failed.outer, helper, value)
	}
	var body ast.Body
	for _, expr := range t.through(failed) {
		replaced := *expr
		replaced.With = slices.Concat(failed.with, expr.With, []*ast.With{{Target: ast.NewTerm(helper), Value: value}})
		body = append(body, &replaced)
	}
	isGiven := func(variable ast.Var) bool {
		defined, isFound := failed.definition(variable)
		return !isFound || defined.scope != failed.scope
	}
	return body != nil && t.holds(failed.last(), body, isGiven)
}

// through returns the compiled expressions of a body up to the end of a line or, if that only gives a name a value, of the next.
func (t *teller) through(l *line) (body ast.Body) {
	failed := l.last().visit.Expr
	ast.WalkBodies(l.rule, func(candidate ast.Body) (skipInside bool) {
		if slices.Contains(candidate, failed) {
			body = candidate
		}
		return body != nil
	})
	end := slices.Index(body, failed) + 1
	toEndOf := func(written *ast.Expr) {
		for end < len(body) && t.Form.writtenAt(l.rule, body[end].Location) == written {
			end++
		}
	}
	toEndOf(l.written)
	if l.onlyBinds() && end < len(body) {
		toEndOf(t.Form.writtenAt(l.rule, body[end].Location))
	}
	return body[:end]
}
