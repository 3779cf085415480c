package regotest

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// A test can make up a package or a stack, as in `with data.policy.extra as {…}`.
// The decision has to name each one: data.policy[_] would be recursion for a test
// in that package, and data.stacks[_] would read every stack of the workspace.

// madeUpPackages returns the packages below data.policy that tests may make up.
func madeUpPackages(tests []*source.Module) (packages []paths.Path) {
	policy := paths.Path{"policy"}
	for _, name := range slices.Concat(keysReplacedBelow(tests, policy), keysThatHold(tests, "enforce", "monitor")) {
		if !source.IsDecisionSet(name) {
			packages = append(packages, policy.Child(name))
		}
	}
	return paths.Distinct(packages)
}

// MadeUpStacks returns the ids of the stacks that tests may make up.
func MadeUpStacks(tests []*source.Module) []string {
	ids := keysReplacedBelow(tests, paths.Stacks)
	if replacesAllStacks(tests) {
		ids = append(ids, keysThatHold(tests, "selectors")...)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func replacesAllStacks(tests []*source.Module) bool {
	return slices.ContainsFunc(replacedIn(tests), func(path paths.Path) bool { return slices.Equal(path, paths.Stacks) })
}

func keysReplacedBelow(tests []*source.Module, parent paths.Path) (keys []string) {
	for _, path := range replacedIn(tests) {
		if path.Within(parent...) && len(path.Known()) > len(parent) {
			keys = append(keys, path[len(parent)])
		}
	}
	return keys
}

func replacedIn(tests []*source.Module) (replaced []paths.Path) {
	for _, module := range tests {
		ast.WalkWiths(module.Syntax, func(with *ast.With) bool {
			if target := source.AsRef(with.Target); target.HasPrefix(ast.DefaultRootRef) {
				replaced = append(replaced, paths.Of(target))
			}
			return false
		})
	}
	return replaced
}

// keysThatHold returns the keys, in any literal, whose value is an object with one of
// some fields. A value that is only named, as in {"guard": stack}, may be one too.
func keysThatHold(tests []*source.Module, fields ...string) (keys []string) {
	for _, module := range tests {
		ast.WalkTerms(module.Syntax, func(term *ast.Term) bool {
			for key, value := range policies.NewDocument(term.Value).All() {
				_, isNamed := value.(ast.Var)
				hasField := slices.ContainsFunc(fields, func(field string) bool { return policies.Field(value, field) != nil })
				if hasField || (isNamed && policies.CheckID(key) == nil) {
					keys = append(keys, key)
				}
			}
			return false
		})
	}
	return keys
}
