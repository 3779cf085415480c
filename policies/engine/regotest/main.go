package regotest

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/export"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// Main returns the modules that give tests the whole decision, at data.main.main
// and at conflicts.entry.main. Unlike a bundle's, they take nothing for granted: a
// test may replace any document that the decision reads, or supply one that is not
// there. hasRules says where an owner has rules or packages.
func Main(layers []export.Layer, tests []*source.Module, hasRules func(owner string, path paths.Path) bool) []source.File {
	layers, files := withMadeUpStacks(layers, tests)
	for i, layer := range layers {
		// Where there is data, a decision does not read it, so a test's must not either.
		isVacant := func(path paths.Path) bool {
			withinOwner := path[len(paths.Home(layer.Owner)):]
			return !hasRules(layer.ID, path) && layer.Data.At(withinOwner...) == nil
		}
		packages := []paths.Path{paths.Home(layer.Owner).Child("policy")}
		notifications := paths.Home(layer.Owner).Child("notifications")
		if layer.Kind == policies.System {
			packages = append(packages, madeUpPackages(tests)...)
			notifications = paths.Path{"metadata", layer.ID, "notifications"}
			layers[i].HasTransform = layer.HasTransform || isVacant(paths.Transform)
		}
		layers[i].Enforce = loosened(layer.Enforce, packages, "enforce", isVacant)
		layers[i].Monitor = loosened(layer.Monitor, packages, "monitor", isVacant)
		layers[i].Notify = loosened(layer.Notify, []paths.Path{notifications}, "notify", isVacant)
	}
	return slices.Concat(export.Main(layers, nil), files, entries(tests))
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

// realStacks is true until a test replaces data.stacks. No stack can have such an id.
var realStacks = paths.Path{"stacks", "as saved", "apply"}

// withMadeUpStacks adds the stacks that tests make up. As in DAS, each applies if its selector says so.
func withMadeUpStacks(layers []export.Layer, tests []*source.Module) (all []export.Layer, files []source.File) {
	selects := func(id string) string {
		return fmt.Sprintf("count([1 | %s[data.self.metadata.system_id]]) > 0", paths.Path{"stacks", id, "selectors", "systems"})
	}
	all = slices.Clone(layers)
	if replacesAllStacks(tests) {
		text := source.PackageLine(realStacks[:2]) + realStacks.Last() + " := true\n"
		files = append(files, source.File{Path: "overrule/stacks.rego", Source: text, Version: ast.RegoV1})
		for i := 1; i < len(all); i++ {
			all[i].AppliesIfAny = []string{realStacks.String(), selects(all[i].ID)}
		}
	}
	for _, id := range MadeUpStacks(tests) {
		if !slices.ContainsFunc(layers[1:], func(layer export.Layer) bool { return layer.ID == id }) {
			all = append(all, export.Layer{Owner: policies.NewOwner(policies.Stack, id), AppliesIfAny: []string{selects(id)}})
		}
	}
	return all, files
}

const entryRule = "main := response if {\n\tresponse := data.overrule.decision.response with input as data.overrule.request.given\n}\n"

// entries returns conflicts.entry.main, which is data.main.main without the transform.
func entries(tests []*source.Module) (files []source.File) {
	if !source.Words(tests, nil)["conflicts"] {
		return nil
	}
	for i, version := range library.Versions {
		entry := paths.Entry(version)
		text := source.PackageLine(entry[:len(entry)-1]) + entryRule
		files = append(files, source.File{Path: fmt.Sprintf("overrule/entry%d.rego", i), Source: text, Version: ast.RegoV1})
	}
	return files
}
