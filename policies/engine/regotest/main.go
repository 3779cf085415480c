package regotest

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/export"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Main returns the modules that make data.main.main for a system's tests. Unlike
// a bundle's, they take nothing for granted: a test may replace any document that
// the decision reads, or supply one that the system lacks. hasRules says where an
// owner has rules or packages.
func Main(layers []export.Layer, tests []*source.Module, hasRules func(owner string, path paths.Path) bool) []source.File {
	layers = slices.Clone(layers)
	for i, layer := range layers {
		// Where there is data, a decision does not read it, so a test's must not either.
		isVacant := func(path paths.Path) bool {
			withinOwner := path[len(paths.Home(layer.Owner)):]
			return !hasRules(layer.ID, path) && layer.Data.At(withinOwner...) == nil
		}
		packages := []paths.Path{paths.Home(layer.Owner).Child("policy")}
		if layer.Kind == policies.System {
			packages = append(packages, madeUpPackages(tests)...)
			layers[i].HasTransform = layer.HasTransform || isVacant(paths.Transform)
		}
		layers[i].Enforce = loosened(layer.Enforce, packages, "enforce", isVacant)
		layers[i].Monitor = loosened(layer.Monitor, packages, "monitor", isVacant)
		layers[i].Notify = loosened(layer.Notify, nil, "notify", isVacant)
	}
	return export.Main(layers, nil)
}

// loosened returns some sets as uncertain ones, with those of that name that some packages lack.
func loosened(sets []export.Set, packages []paths.Path, name string, isVacant func(paths.Path) bool) (loose []export.Set) {
	for _, set := range sets {
		loose = append(loose, export.Set{Path: set.Path, Within: set.Within})
	}
	for _, pkg := range packages {
		if isVacant(pkg.Child(name)) {
			loose = append(loose, export.Set{Path: pkg.Child(name)})
		}
	}
	return loose
}

// madeUpPackages returns the packages below data.policy that tests may make up.
// They must be named: data.policy[_] would be recursion for a test in that package.
func madeUpPackages(tests []*source.Module) (packages []paths.Path) {
	policy := paths.Path{"policy"}
	add := func(name string) {
		if !source.IsDecisionSet(name) && name != paths.AnyKey {
			packages = append(packages, policy.Child(name))
		}
	}
	for _, module := range tests {
		ast.WalkWiths(module.Syntax, func(with *ast.With) bool {
			target := source.AsRef(with.Target)
			if path := paths.Of(target); target.HasPrefix(policy.Ref()) && len(path) > 1 {
				add(path[1])
			}
			return false
		})
		ast.WalkTerms(module.Syntax, func(term *ast.Term) bool {
			for name, value := range policies.NewDocument(term.Value).All() {
				if policies.Field(value, "enforce") != nil || policies.Field(value, "monitor") != nil {
					add(name)
				}
			}
			return false
		})
	}
	return paths.Distinct(packages)
}
