package source

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// IsNamedLikeTest reports whether a rule's name starts as a test's does.
func IsNamedLikeTest(rule *ast.Rule) bool {
	return isTestKey(RuleName(rule))
}

func isTestKey(key string) bool {
	return strings.HasPrefix(key, "test_") || strings.HasPrefix(key, "todo_test_")
}

// RunsAsTest is also true of a test within a group, such as roles.test_admin.
func RunsAsTest(rule *ast.Rule) bool {
	return IsNamedLikeTest(rule) || slices.ContainsFunc(paths.Of(rule.Head.Ref()).Known(), isTestKey)
}

func hasTestRules(module *Module) bool {
	return slices.ContainsFunc(module.Syntax.Rules, IsNamedLikeTest)
}

// LooksLikeTest tells a test from data such as `test_accounts := {…}`. Even so
// it may be a rule that a stack reads, such as test_account.
func LooksLikeTest(rule *ast.Rule) bool {
	head := rule.Head
	return IsNamedLikeTest(rule) && len(head.Args) == 0 && !head.Assign && !rule.Default && isTrue(head.Value)
}

// withoutTestsOfMain drops the tests that ask for the whole decision, unless
// another rule mentions them. In a bundle, where data.main exists, they would
// make recursion of any rule that reads their package. All other rules stay,
// whatever their names.
func withoutTestsOfMain(modules []*Module) []*Module {
	mentioned := Words(modules, LooksLikeTest)
	isDropped := func(rule *ast.Rule) bool {
		return LooksLikeTest(rule) && !mentioned[RuleName(rule)] && readsMain(rule)
	}
	kept := slices.Clone(modules)
	for i, module := range modules {
		if slices.ContainsFunc(module.Syntax.Rules, isDropped) {
			kept[i] = module.withoutRules(isDropped)
		}
	}
	return kept
}

// ReadsMain reports whether a module may read data.main, or the library's conflicts.entry.main.
func (m *Module) ReadsMain() bool { return readsMain(m.Syntax) }

func readsMain[Node *ast.Module | *ast.Rule](node Node) (found bool) {
	main := paths.Main.Ref()
	ast.WalkRefs(node, func(ref ast.Ref) bool {
		// The start of the reference may be an import.
		path := paths.Of(ref)
		at := slices.Index(path, "conflicts")
		isEntry := at >= 0 && (slices.Contains(path, "systemtypes") || path[at+1:].Within("entry"))
		found = found || isEntry || ref.HasPrefix(main)
		return found
	})
	return found
}
