package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/types"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Only the members of enforce are read or, if it is an object, its keys. These checks find a decision that lies anywhere else.

// checkSetsWithin finds payroll := {"enforce": {…}}, which looks like the package policy.payroll to all but the server.
func (l *linter) checkSetsWithin(r *rule) {
	if l.owner.Kind != policies.System || !slices.Equal(r.pkg, paths.Path{"policy"}) || r.Head.Value == nil || len(r.Head.Ref()) > 1 {
		return
	}
	for _, name := range []string{"enforce", "monitor"} {
		value := policies.Field(r.spellOut(r.Head.Value).Value, name)
		if holdsDecisions(value) && !l.isMentioned(r.path()) {
			l.warn(policies.UnreadRuleCode, r.Location, "%s within a rule's value is never read: make it a rule of package policy.%s", name, source.RuleName(r.Rule))
		}
	}
}

// checkPackageNamedAsSet finds a decision that is a rule of the package policy.enforce, and so no member of the set.
func (l *linter) checkPackageNamedAsSet(r *rule) {
	above := r.pkg[:len(r.pkg)-1]
	if !source.IsDecisionSet(r.pkg.Last()) || !l.decidesIn(above) {
		return
	}
	if (r.givesDecision(r.Head.Key) || r.givesDecision(r.Head.Value)) && !l.isMentioned(r.path()) {
		l.warn(policies.UnreadRuleCode, r.Location, "%s in %s is never read: %s is a rule of %s, not a package", source.RuleName(r.Rule), r.pkg, r.pkg.Last(), above)
	}
}

// checkSettingNamedAsSet finds config.enforce := true, which is asked for as the decisions of a package policy.config.
func (l *linter) checkSettingNamedAsSet(r *rule) {
	document := paths.OfRule(r.Rule)
	isAsked := l.owner.Kind == policies.System && len(document) == 3 && l.decidesIn(document[:2]) && source.IsDecisionSet(document[2])
	if isAsked && len(r.Head.Ref()) == 2 && r.Head.Value != nil && ast.IsScalar(r.Head.Value.Value) {
		l.warn("WRONG_TYPE", r.Location, "%s is read as a set of decisions, and fails whenever it is defined: give it another name", document)
	}
}

// addsWholeSet recognises `enforce contains denials`, which adds the set and not its members.
func addsWholeSet(r *rule) bool {
	return r.Head.Key != nil && r.setNamedBy(r.Head.Key) != ""
}

// makesNoSet recognises `enforce := {"denied": true}`, in which what gets read as the decisions is the keys.
func makesNoSet(r *rule) bool {
	if r.Head.Key != nil || len(r.Head.Ref()) > 1 {
		return false
	}
	return slices.ContainsFunc(r.valuesOf(r.Head.Value, map[*rule]bool{}), func(term *ast.Term) bool {
		switch value := term.Value.(type) {
		case ast.Object:
			return slices.ContainsFunc(value.Keys(), isNoObject)
		case *ast.ObjectComprehension:
			return r.givesDecision(value.Value) && !r.givesDecision(value.Key)
		}
		return ast.IsScalar(term.Value)
	})
}

// buriesDecision recognises `enforce.exports contains {"denied": true}`, in which what gets read is "exports".
func buriesDecision(r *rule) bool {
	head := r.Head.Ref()
	// In a system, monitor.enforce may be the set of a package named monitor.
	if len(head) < 2 || source.IsDecisionSet(keyText(head[1])) || r.givesDecision(head[1]) {
		return false
	}
	return isNoObject(head[1]) || r.givesDecision(r.Head.Key) || r.givesDecision(r.Head.Value) || slices.ContainsFunc(head[2:], r.givesDecision)
}

// givesDecision reports whether a term, which may be nil, can be seen to be a decision or to hold some.
func (r *rule) givesDecision(term *ast.Term) bool {
	return slices.ContainsFunc(r.valuesOf(term, map[*rule]bool{}), func(value *ast.Term) bool {
		return hasVerdict(value) || holdsDecisions(value.Value)
	})
}

func holdsDecisions(value ast.Value) bool {
	members, _ := policies.Items(value)
	if comprehension, isOne := value.(*ast.SetComprehension); isOne {
		members = []*ast.Term{comprehension.Term}
	}
	return slices.ContainsFunc(members, hasVerdict)
}

func hasVerdict(term *ast.Term) bool {
	return policies.Field(term.Value, "allowed") != nil || policies.Field(term.Value, "denied") != nil
}

func isNoObject(term *ast.Term) bool {
	switch value := term.Value.(type) {
	case ast.Object:
		return false
	case *ast.SetComprehension, *ast.ArrayComprehension, *ast.TemplateString:
		return true
	case ast.Call:
		return givesNoObject(ast.BuiltinMap[value[0].String()])
	}
	return isLiteral(term.Value)
}

// givesNoObject reports whether a built-in, which may be nil, is declared to return some other type.
func givesNoObject(builtin *ast.Builtin) bool {
	if builtin == nil {
		return false
	}
	switch builtin.Decl.Result().(type) {
	case types.String, types.Number, types.Boolean, *types.Array, *types.Set:
		return true
	}
	return false
}
