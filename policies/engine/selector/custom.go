package selector

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Custom is selector Rego that is not of the usual form. It is evaluated for one
// system at a time, and sees that system's labels and constant features.
type Custom struct {
	Reads   []paths.Path
	Lookups analysis.Lookups
	// IsSelfContained is true if it uses no Rego but its own modules, and no data but the system's and its own package's.
	IsSelfContained bool

	modules []*source.Module
	words   words
	// usesRules is true if it calls a function of the features, or may change what they come to with a `with`.
	usesRules bool
	compiler  *ast.Compiler
	systems   *eval.Query
}

func (s *Selector) compileCustom(ctx context.Context, stack *policies.Owner, rego *source.Rego, linker link.Linker) {
	linker.WithoutSystem = true
	linker.IsRule = func(ref ast.Ref) bool { return ref.HasPrefix(paths.Path{"metadata"}.Ref()) } // any feature may be
	compiled := linker.Compile(ctx, slices.Concat(rego.Modules, rego.Selectors))
	s.Uses = compiled.Uses
	s.References = compiled.References
	if len(compiled.Errs) > 0 {
		s.Errs = compiled.Errs
		return
	}
	defer compiled.Release()
	pkg := paths.Home(stack).Child("selectors")
	rules := compiled.RulesOf(pkg.Child("systems"))
	if len(rules) == 0 {
		s.Errs = append(s.Errs, source.Errorf(rego.Selectors[0].Syntax.Package.Location, "the selector must define `systems`, a set of system ids"))
		return
	}
	for _, rule := range rules {
		if err := checkNeeds(rule, compiled.Rules.Needs(rule)); err != nil {
			s.Errs = append(s.Errs, err)
			return
		}
	}
	needs := compiled.Rules.Needs(rules...)
	readsOthers := func(read paths.Path) bool {
		return !read.Within(pkg...) && !read.Within("metadata") && !read.Within("self") && !read.Within("library")
	}
	addsToSelector := func(module *source.Module) bool { return module.HasRuleAt(pkg) }
	isSelfContained := !slices.ContainsFunc(needs.Reads, readsOthers) && !slices.ContainsFunc(rego.Modules, addsToSelector)
	reads := needs.Reads
	// rego.metadata.chain() reads the annotations of the packages above the selector's.
	if words := source.Words(rego.Selectors, nil); words["rego"] && words["chain"] {
		isSelfContained = false
		reads = append(slices.Clip(reads), pkg)
	}
	s.Custom = &Custom{
		Reads:           reads,
		Lookups:         needs.Lookups,
		IsSelfContained: isSelfContained,
		modules:         rego.Selectors,
		words:           wordsOf(rego.Selectors),
		usesRules:       len(compiled.Borrowed) > 0 || needs.MayMock,
		compiler:        compiled.Runtime(linker.Library).Compiler,
		systems:         eval.NewQuery(pkg.Child("systems"), source.Locate(rules[0].Location)),
	}
}

func checkNeeds(rule *ast.Rule, needs analysis.Facts) *policies.Error {
	if needs.UsesRequest() {
		return source.Errorf(rule.Location, "a selector may not depend on the input, the clock or chance")
	}
	for _, read := range needs.Reads {
		if read.IsSystemOwned() {
			return source.Errorf(rule.Location, "a selector may not read %s, which the system's owner writes: select by labels or features", read.Known())
		}
	}
	return nil
}
