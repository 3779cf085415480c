package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

func (l *linter) checkDecisionRules(module *source.Module) {
	decides := l.decidesIn(module.Package())
	warnedUnread := false
	for _, rule := range module.Syntax.Rules {
		name := source.RuleName(rule)
		if !source.IsDecisionSet(name) {
			continue
		}
		if !decides && !warnedUnread && !paths.OfRule(rule).OverlapsAny(l.reads) {
			warnedUnread = true
			l.warn(UnreadRuleCode, rule.Location, "%s in %s is never read: %s", name, module.Package(), l.whereDecisionsComeFrom())
		}
		if decides && addsNoObjects(rule) {
			l.warn("IGNORED_DECISION", rule.Location,
				`this rule decides nothing: a decision is an object added to the set, as in %s contains {"denied": true} if …`, name)
		}
		for _, decision := range decisionLiterals(rule) {
			l.checkKeys(decision)
		}
	}
}

func (l *linter) checkKeys(decision *ast.Term) {
	field := func(key string) ast.Value { return policies.Field(decision.Value, key) }
	for _, slip := range []struct{ written, meant string }{{"allow", "allowed"}, {"deny", "denied"}} {
		if field(slip.written) != nil {
			l.warn("IGNORED_KEY", decision.Location, "%q in a decision has no effect; did you mean %q?", slip.written, slip.meant)
		}
	}
	if field("allowed") == ast.Boolean(false) && field("denied") == nil {
		l.warn("IGNORED_KEY", decision.Location, `"allowed": false denies nothing; to deny, write "denied": true`)
	}
}

// decidesIn reports whether the owner's decisions come from a package.
func (l *linter) decidesIn(pkg paths.Path) bool {
	policy := paths.Home(l.owner).Child("policy")
	switch l.owner.Kind {
	case policies.System:
		return pkg.Within(policy...) && len(pkg) <= len(policy)+1
	case policies.Stack:
		return slices.Equal(pkg, policy)
	default:
		return false
	}
}

func (l *linter) whereDecisionsComeFrom() string {
	switch l.owner.Kind {
	case policies.System:
		return "a system's decisions come from data.policy and the packages one level below it"
	case policies.Stack:
		return "a stack's decisions come from " + paths.Home(l.owner).Child("policy").String() + " alone"
	default:
		return "a library's rules count only where a policy calls them"
	}
}

// addsNoObjects recognises `enforce = d`, `enforce["name"] = d` and `enforce["text"]`,
// where what gets read as the decisions is strings.
func addsNoObjects(rule *ast.Rule) bool {
	head := rule.Head
	if len(head.Args) > 0 {
		return false
	}
	if head.Key == nil && len(head.Ref()) == 1 {
		return slices.ContainsFunc(literalsOf(rule, head.Value), hasScalarKeys)
	}
	return slices.ContainsFunc(decisionLiterals(rule), isScalar)
}

func isScalar(term *ast.Term) bool { return ast.IsScalar(term.Value) }

func hasScalarKeys(term *ast.Term) bool {
	object, isObject := term.Value.(ast.Object)
	return isObject && slices.ContainsFunc(object.Keys(), isScalar)
}

// decisionLiterals returns the terms that a rule can be seen to add to its set.
func decisionLiterals(rule *ast.Rule) []*ast.Term {
	key := rule.Head.Key
	if key == nil {
		head := rule.Head.Ref()
		key = head[len(head)-1]
	}
	return literalsOf(rule, key)
}

// literalsOf returns a term of a rule's head, and what the body assigns to it.
func literalsOf(rule *ast.Rule, term *ast.Term) []*ast.Term {
	literals := []*ast.Term{term}
	for _, expr := range rule.Body {
		name, value, assigns := source.Assignment(expr)
		if assigns && term.Value.Compare(name) == 0 {
			literals = append(literals, value)
		}
	}
	return literals
}
