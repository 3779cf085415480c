package steps

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// MayAllow is false of a rule that plainly only denies, only gives entitlements, or says "allowed": false.
func (f *Form) MayAllow(place *policies.Location) bool {
	rule := f.byPlace[*place]
	if rule == nil || rule.Default {
		return false
	}
	const mostTermsFollowed = 50
	if decisions := f.objectsOf(rule, rule.Head.Key, new(mostTermsFollowed)); decisions != nil {
		return slices.ContainsFunc(decisions, mayAllow)
	}
	words := source.Words([]*source.Module{{Syntax: &ast.Module{Package: rule.Module.Package, Rules: []*ast.Rule{rule}}}}, nil)
	return words["allowed"] || (!words["denied"] && !words["entz"])
}

// mayAllow is also true of a decision with no verdict at all, whose author may have misspelt one.
func mayAllow(decision ast.Object) bool {
	allowed := policies.DecisionField(decision, policies.AllowedKey)
	denied := policies.DecisionField(decision, policies.DeniedKey)
	if allowed == nil {
		return denied == nil && policies.DecisionField(decision, policies.EntzKey) == nil
	}
	return allowed != ast.Boolean(false) && denied != ast.Boolean(true)
}

// objectsOf returns the objects, as written, that a term of a rule stands for. It returns nil if the Rego alone does not say.
func (f *Form) objectsOf(rule *ast.Rule, term *ast.Term, effort *int) []ast.Object {
	*effort--
	if *effort < 0 || term == nil {
		return nil
	}
	switch value := term.Value.(type) {
	case ast.Object:
		return []ast.Object{value}
	case ast.Ref:
		if members := f.objectsGivenBy(value[:len(value)-1], ast.MultiValue, effort); members != nil {
			return members
		}
		return f.objectsGivenBy(value, ast.SingleValue, effort)
	case ast.Var:
		for _, expr := range rule.Body {
			if !mayBind(expr) {
				continue
			}
			if from := copiedFrom(expr, value); from != nil {
				return f.objectsOf(rule, from, effort)
			}
			if member, isAlone := expr.Terms.(*ast.Term); isAlone && isKeyOf(member, term) {
				return f.objectsOf(rule, member, effort)
			}
			if operands := expr.Operands(); callsRule(expr) && len(operands) > 0 && operands[len(operands)-1].Equal(term) {
				return f.objectsGivenBy(expr.Operator(), ast.SingleValue, effort)
			}
		}
	}
	return nil
}

func (f *Form) objectsGivenBy(helper ast.Ref, kind ast.RuleKind, effort *int) (objects []ast.Object) {
	for _, rule := range f.compiler.GetRulesExact(helper) {
		for branch := rule; branch != nil; branch = branch.Else {
			given := f.objectsOf(branch, cmp.Or(branch.Head.Value, branch.Head.Key), effort)
			if given == nil || branch.Head.RuleKind() != kind || !branch.Ref().IsGround() {
				return nil
			}
			objects = append(objects, given...)
		}
	}
	return objects
}

// isKeyOf is true of denials[decision] and decision.
func isKeyOf(term, key *ast.Term) bool {
	ref, isRef := term.Value.(ast.Ref)
	return isRef && len(ref) > 1 && ref[len(ref)-1].Equal(key)
}
