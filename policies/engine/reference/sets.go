package reference

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// documents calls visit with the document that each of the layer's rules adds to, and its package.
func (l *layer) documents(visit func(document, pkg paths.Path)) {
	for _, module := range l.modules {
		for _, rule := range module.Syntax.Rules {
			if !isFunction(rule) {
				visit(paths.OfRule(rule), module.Package())
			}
		}
	}
}

func isFunction(rule *ast.Rule) bool { return len(rule.Head.Args) > 0 }

func (l *layer) hasRules(path paths.Path) (found bool) {
	l.documents(func(document, _ paths.Path) { found = found || document.Overlaps(path) })
	return found
}

// decisionSets returns the sets of one name in the layer's package policy and, for a system, those one level below.
func (l *layer) decisionSets(name string) (sets []paths.Path) {
	policy := paths.Home(l.Owner).Child("policy")
	l.documents(func(document, pkg paths.Path) {
		if len(document) <= len(policy) && policy.Within(document...) {
			sets = append(sets, policy.Child(name)) // as in policy := {"enforce": …}
		}
		if !document.Within(policy...) {
			return
		}
		keys := document[len(policy):]
		if slices.Index(keys, name) == 0 && len(pkg) <= len(policy) {
			sets = append(sets, policy.Child(name))
		}
		if l.Kind == policies.System && len(keys) > 0 && l.addsOneBelow(keys, pkg, name) {
			sets = append(sets, policy.Child(keys[0], name))
		}
	})
	return paths.Distinct(sets)
}

// addsOneBelow reports whether a system's rule, with these keys below policy, may add to policy.KEY.name.
// It is false of a package that has a set's name, as in policy.rules.enforce.
func (l *layer) addsOneBelow(keys, pkg paths.Path, name string) bool {
	isPackage := slices.ContainsFunc(l.modules, func(module *source.Module) bool { return slices.Equal(module.Package(), paths.Path{"policy", keys[0]}) })
	if len(keys) == 1 {
		return isPackage // as in payroll[key]
	}
	return keys[1] == name && len(pkg) <= 2 && (isPackage || !source.IsDecisionSet(keys[0]))
}
