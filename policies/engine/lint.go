package engine

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
)

const unreadRuleCode = "UNREAD_RULE"

// lint finds Rego that compiles but is probably a mistake. reads is what the
// owner's decisions read.
func lint(owner *policies.Owner, modules []*module, reads []address) (warnings []*policies.Problem) {
	warn := func(code string, place *ast.Location, format string, args ...any) {
		warnings = append(warnings, policies.Problemf(code, locate(place), format, args...))
	}
	for _, m := range modules {
		unread := false
		for _, rule := range m.syntax.Rules {
			if !isDecisionSet(ruleName(rule)) {
				continue
			}
			if !unread && !decides(owner, m.pkg()) && !ruleAddress(rule).overlapsAny(reads) {
				unread = true
				warn(unreadRuleCode, rule.Location, "%s in %s is never read: %s", ruleName(rule), m.pkg(), whereDecisionsComeFrom(owner))
			}
			for _, decision := range decisionLiterals(rule) {
				for _, keys := range [][2]string{{"allow", "allowed"}, {"deny", "denied"}} {
					if policies.Field(decision.Value, keys[0]) != nil {
						warn("IGNORED_KEY", decision.Location, "%q in a decision has no effect; did you mean %q?", keys[0], keys[1])
					}
				}
				if policies.Field(decision.Value, "allowed") == ast.Boolean(false) && policies.Field(decision.Value, "denied") == nil {
					warn("IGNORED_KEY", decision.Location, `"allowed": false denies nothing; to deny, write "denied": true`)
				}
			}
		}
		ast.WalkTerms(m.syntax, func(term *ast.Term) bool {
			if zone, ok := policies.Field(term.Value, "timezone").(ast.String); ok && !library.IsTimeZone(string(zone)) {
				warn("UNKNOWN_TIME_ZONE", term.Location, "%s is not an IANA time zone, so a calendar rule that is given it never matches", policies.Quote(string(zone)))
			}
			return false
		})
	}
	return warnings
}

func decides(owner *policies.Owner, pkg address) bool {
	deepest := map[policies.Kind]int{policies.System: 2, policies.Stack: 3}[owner.Kind]
	return pkg.within(home(owner).child("policy")...) && len(pkg) <= deepest
}

func whereDecisionsComeFrom(owner *policies.Owner) string {
	switch owner.Kind {
	case policies.System:
		return "a system's decisions come from data.policy and the packages one level below it"
	case policies.Stack:
		return "a stack's decisions come from " + home(owner).child("policy").String() + " alone"
	default:
		return "a library's rules count only where a policy calls them"
	}
}

// decisionLiterals returns the terms that a rule can be seen to add to its set.
func decisionLiterals(rule *ast.Rule) []*ast.Term {
	key := rule.Head.Key
	if head := rule.Head.Ref(); key == nil {
		key = head[len(head)-1]
	}
	literals := []*ast.Term{key}
	for _, expr := range rule.Body {
		if name, value, ok := assignment(expr); ok && key.Value.Compare(name) == 0 {
			literals = append(literals, value)
		}
	}
	return literals
}
