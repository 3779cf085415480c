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
		switch position := slices.Index(keys, name); {
		case position == 0 && len(pkg) <= len(policy):
			sets = append(sets, policy.Child(name))
		case len(keys) > 1 && keys[1] == name && l.Kind == policies.System && isOwnPackage(pkg, keys[0]):
			sets = append(sets, policy.Child(keys[:2]...))
		}
	})
	return paths.Distinct(sets)
}

// isOwnPackage is false of what lies within a decision set, as in enforce.monitor := 1,
// and of a package that has a set's name, as in policy.rules.enforce.
func isOwnPackage(pkg paths.Path, key string) bool {
	return len(pkg) == 2 || (len(pkg) == 1 && !source.IsDecisionSet(key))
}
