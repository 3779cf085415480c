// Package export gives a system, its stacks and all that they use as plain Rego
// and data, with which stock OPA decides as the server does.
package export

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/version"
	"golang.org/x/mod/semver"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
)

// Contents is what stock OPA is to load.
type Contents struct {
	Files []source.File
	Data  *policies.Document
	Roots []string // as in a bundle's manifest
	// OldestOPA is the oldest version of OPA that has all that the files use.
	OldestOPA string
}

// OldestSupportedOPA is the oldest that is given bundles at all.
const OldestSupportedOPA = "1.0.0"

// System returns a system's modules and stored data, with a Main and all that
// any of them refer to. It proves that OPA can compile them together.
func System(ctx context.Context, linker link.Linker, modules []*source.Module, stored *policies.Document, main []source.File) (Contents, error) {
	linker.WholeLibrary = true
	compiled, err := compileMaskingCopies(ctx, linker, modules, main)
	if err != nil {
		return Contents{}, err
	}
	exported, err := withCopiesGiven(compiled)
	if err != nil {
		return Contents{}, err
	}
	contents, err := filesOf(exported)
	if err != nil {
		// The server leaves out print, and so accepts a call such as print(xs[_]), for which an agent would refuse the whole bundle.
		contents, err = filesOf(withoutPrints(exported))
	}
	if err != nil {
		return Contents{}, err
	}
	contents.Data = dataOf(stored, linker.Shared.Data, compiled.References)
	contents.Roots = rootsOf(compiled, contents.Data)
	return contents, nil
}

func compile(ctx context.Context, linker link.Linker, modules []*source.Module, generated []source.File) (*link.Result, error) {
	parsed, err := source.ParseFiles(generated)
	if err != nil {
		return nil, err
	}
	compiled := linker.CompileLeniently(ctx, modules, parsed)
	if len(compiled.Errs) > 0 {
		return nil, compiled.Errs[0]
	}
	return compiled, nil
}

func filesOf(modules map[string]*source.Module) (contents Contents, err error) {
	readsAnnotations := slices.ContainsFunc(slices.Collect(maps.Values(modules)), (*source.Module).ReadsAnnotations)
	reread := map[string]*ast.Module{}
	for _, name := range slices.Sorted(maps.Keys(modules)) {
		file, module, err := asFile(modules[name], readsAnnotations)
		if err != nil {
			return Contents{}, err
		}
		contents.Files = append(contents.Files, file)
		reread[name] = module.Syntax
	}
	// What OPA is given is the text, so it is the text that must compile.
	check := ast.NewCompiler().WithCapabilities(sandbox.Capabilities()).WithEnablePrintStatements(true)
	check.Compile(reread)
	if check.Failed() {
		return Contents{}, source.Errors(check.Errors)[0]
	}
	oldest, isKnown := check.Required.MinimumCompatibleVersion()
	switch {
	case !isKnown:
		oldest = version.Version
	case IsOlder(oldest, OldestSupportedOPA):
		oldest = OldestSupportedOPA
	}
	contents.OldestOPA = oldest
	return contents, nil
}

// IsOlder compares two of OPA's versions. It is false if the first is not one.
func IsOlder(one, other string) bool {
	one, _, _ = strings.Cut(one, "-") // a build such as 1.2.0-envoy-1 has what 1.2.0 has
	return semver.IsValid("v"+one) && semver.Compare("v"+one, "v"+other) < 0
}

func withoutPrints(modules map[string]*source.Module) map[string]*source.Module {
	silent := maps.Clone(modules)
	for name, module := range modules {
		if !source.Words([]*source.Module{module}, nil)[ast.Print.Name] {
			continue
		}
		silent[name] = module.Copy()
		source.RemovePrints(silent[name].Syntax)
	}
	return silent
}

// dataOf returns a system's stored data, and that of the stacks and libraries that are read.
func dataOf(stored, shared *policies.Document, references []analysis.Reference) *policies.Document {
	isRead := func(place paths.Path) bool {
		return slices.ContainsFunc(references, func(ref analysis.Reference) bool { return ref.Path.Overlaps(place) })
	}
	// An owner with no data is still an empty object to one who reads it whole, or goes through the owners.
	isReadWhole := func(place paths.Path) bool {
		return slices.ContainsFunc(references, func(ref analysis.Reference) bool {
			return ref.Path.Overlaps(place) && len(ref.Path) <= len(place)
		})
	}
	data := stored.With(optimize.RoleDefinitions, nil)
	if !isRead(paths.Index) {
		data = data.With(paths.Index[:1], nil)
	}
	for _, root := range paths.SharedRoots {
		for _, id := range shared.At(root).Keys() {
			place := paths.Path{root, id}
			owned := shared.At(place...)
			if isRead(place) && (!owned.IsEmpty() || isReadWhole(place)) {
				data = data.With(place, owned)
			}
		}
	}
	return data
}
