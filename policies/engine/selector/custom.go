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
	Needs analysis.Facts
	// LooksAt is the parts of the metadata whose values it uses, which may be less than it reads.
	LooksAt []paths.Path
	// IsSelfContained is true if it uses no Rego but its own modules, and no data but the system's and its own package's.
	IsSelfContained bool

	modules []*source.Module // all of the stack's that it depends on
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
	systems := paths.Selected(stack.ID)
	rules := compiled.RulesOf(systems)
	if len(rules) == 0 {
		s.Errs = append(s.Errs, source.Errorf(rego.Selectors[0].Syntax.Package.Location, "the selector must define `systems`, a set of system ids"))
		return
	}
	graph := compiled.Rules.OfValues()
	for _, rule := range rules {
		if err := checkNeeds(rule, graph.Needs(rule)); err != nil {
			s.Errs = append(s.Errs, err)
			return
		}
	}
	needs := graph.Needs(rules...)
	helpers := slices.DeleteFunc(slices.Clone(rego.Modules), func(module *source.Module) bool {
		return !module.HasRuleAt(systems) && !needs.DependOn(analysis.PieceOf(module))
	})
	readsOthers := func(read paths.Path) bool {
		return !read.Within(paths.Selector(stack.ID)...) && !read.Within("metadata") && !read.Within("self") && !read.Within("library")
	}
	modules := slices.Concat(rego.Selectors, helpers)
	s.Custom = &Custom{
		Needs:           needs,
		LooksAt:         graph.MetadataUsed(rules...),
		IsSelfContained: len(helpers) == 0 && !slices.ContainsFunc(needs.Reads, readsOthers),
		modules:         modules,
		words:           wordsOf(modules),
		usesRules:       len(compiled.Borrowed) > 0 || needs.MayMock,
		compiler:        compiled.Runtime(linker.Library).Compiler,
		systems:         eval.NewQuery(systems, source.Locate(rules[0].Location)),
	}
}

func checkNeeds(rule *ast.Rule, needs analysis.Facts) *policies.Error {
	if needs.UsesRequest() {
		return source.Errorf(rule.Location, "a selector may not depend on the input, the clock or chance")
	}
	for _, read := range needs.Reads {
		if read.IsSystemOwned() || (len(read) > 0 && read.Overlaps(paths.Index)) {
			return source.Errorf(rule.Location, "a selector may not read %s, which the system's owner writes: select by labels or features", read.Known())
		}
	}
	return nil
}
