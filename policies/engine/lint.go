package engine

import (
	"slices"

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
			if decides(owner, m.pkg()) && addsNoObjects(rule) {
				warn("IGNORED_DECISION", rule.Location, `this rule decides nothing: a decision is an object added to the set, as in %s contains {"denied": true} if …`, ruleName(rule))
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
			for _, key := range []string{"start_time", "end_time"} {
				if text, ok := policies.Field(term.Value, key).(ast.String); ok && library.IsBeyondRegoTime(string(text)) {
					warn("TIME_OUT_OF_RANGE", term.Location, "%s is outside the years 1678 to 2261, so a calendar rule that is given it never matches; leave it out for an open range", policies.Quote(string(text)))
				}
			}
			return false
		})
	}
	return warnings
}

const testFilesAreLeftOut = "decisions do not load a file whose name ends in _test.rego"

// lintTestFiles finds rules that decisions would use, were they in another file.
func lintTestFiles(files []*module, reads []address) (warnings []*policies.Problem) {
	for _, m := range files {
		for _, rule := range m.syntax.Rules {
			document := ruleAddress(rule)
			if isDecisionSet(ruleName(rule)) || slices.ContainsFunc(reads, func(read address) bool { return read.within(document...) }) {
				warnings = append(warnings, policies.Problemf("RULE_IN_TEST_FILE", locate(rule.Location), "%s counts only in tests: %s", document, testFilesAreLeftOut))
				break
			}
		}
	}
	return warnings
}

// addsNoObjects recognises `enforce = d`, `enforce["name"] = d` and `enforce["text"]`,
// where what gets read as the decisions is strings.
func addsNoObjects(rule *ast.Rule) bool {
	if len(rule.Head.Args) > 0 {
		return false
	}
	if rule.Head.Key == nil && len(rule.Head.Ref()) == 1 {
		return slices.ContainsFunc(literalsOf(rule, rule.Head.Value), func(value *ast.Term) bool {
			object, ok := value.Value.(ast.Object)
			return ok && slices.ContainsFunc(object.Keys(), isScalar)
		})
	}
	return slices.ContainsFunc(decisionLiterals(rule), isScalar)
}

func isScalar(term *ast.Term) bool { return ast.IsScalar(term.Value) }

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
	return literalsOf(rule, key)
}

// literalsOf returns a term of a rule's head, and what the body assigns to it.
func literalsOf(rule *ast.Rule, term *ast.Term) []*ast.Term {
	literals := []*ast.Term{term}
	for _, expr := range rule.Body {
		if name, value, ok := assignment(expr); ok && term.Value.Compare(name) == 0 {
			literals = append(literals, value)
		}
	}
	return literals
}
