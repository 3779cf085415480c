package steps

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// MayQuoteSecret reports whether OPA's error at some place could have a value that a viewer may not see.
func (f *Form) MayQuoteSecret(problem *policies.Problem, hides func(paths.Path) bool) bool {
	s := allSecrets(f, hides)
	rule := f.branchAt(problem.Location)
	switch {
	case s.mayBeGivenSecret(rule):
		return true
	case rule == nil:
		return false
	case problem.Code != eval.BuiltinErrorCode: // a conflict quotes the other definitions too
		return s.leadsToHidden(rule.Ref().GroundPrefix())
	}
	found := false
	ast.WalkExprs(rule.Body, func(expr *ast.Expr) (skipInside bool) {
		place := source.Locate(expr.Location)
		isOnLine := place != nil && place.Line == problem.Location.Line
		found = found || (isOnLine && s.mentions(expr, s.variablesOf(rule), nil))
		return found
	})
	return found
}

// branchAt returns the definition that a place is in, or nil if no user wrote it.
func (f *Form) branchAt(place *policies.Location) (found *ast.Rule) {
	var latest *policies.Location
	for branch := range f.written {
		start := source.Locate(branch.Location)
		if start != nil && start.File == place.File && comesBy(start, place) && (latest == nil || comesBy(latest, start)) {
			found, latest = branch, start
		}
	}
	return found
}

func comesBy(a, b *policies.Location) bool {
	return a.Line < b.Line || (a.Line == b.Line && a.Column <= b.Column)
}

// mayBeGivenSecret does not follow calls: a `with` that has a secret may reach any rule, and
// an operand that is one may reach any function. A nil rule is one of the built-in library's.
func (s *secrets) mayBeGivenSecret(rule *ast.Rule) (may bool) {
	isFunction := rule == nil || len(rule.Head.Args) > 0
	for branch := range s.form.written {
		if s.hidesRule(branch) {
			continue
		}
		ast.WalkExprs(branch.Body, func(expr *ast.Expr) (skipInside bool) {
			may = may || s.replacesWithSecret(branch, expr) || (isFunction && callsRule(expr) && s.handsOnSecret(branch, expr))
			return may
		})
	}
	return may
}
