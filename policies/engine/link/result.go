package link

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// AnyOwner stands in Result.Uses for a reference such as data.libraries[x].
const AnyOwner = "*"

// Result is one compilation. If there are Errs, only Uses and References mean anything.
type Result struct {
	Errs       []*policies.Error
	Compiler   *ast.Compiler
	Modules    map[string]*source.Module // by name, with those that were linked in
	Rules      *analysis.RuleGraph
	References []analysis.Reference // to data, from any module
	Uses       map[string]bool      // the libraries and stacks that are referred to, or AnyOwner
	Borrowed   []analysis.Reference // the calls of a system's functions
	// Indexed are the places where a system could have rules, but which OPA's rule
	// index has taken for stored data.
	Indexed []ast.Ref
	// LinkedIn is true if modules were added to the given ones. The shared library does not count.
	LinkedIn bool

	library  *Library     // nil unless its rules are to be mounted
	standIns []paths.Path // the rules that lie among the library's, and that it lacks
}

// Definition is a compiled rule, with the module and the rule that its author wrote.
type Definition struct {
	Compiled *ast.Rule
	Written  *ast.Rule
	Module   *source.Module
}

// DefinitionsOf returns the rules that contribute to a document, in the order written.
func (r *Result) DefinitionsOf(document paths.Path) (definitions []Definition) {
	for _, name := range slices.Sorted(maps.Keys(r.Modules)) {
		module := r.Modules[name]
		if !module.Package().Overlaps(document) {
			continue
		}
		for i, rule := range r.Compiler.Modules[name].Rules {
			if len(rule.Head.Args) == 0 && paths.OfRule(rule).Overlaps(document) {
				definitions = append(definitions, Definition{Compiled: rule, Written: module.Syntax.Rules[i], Module: module})
			}
		}
	}
	return definitions
}

// RulesOf is DefinitionsOf, for the compiled rules alone.
func (r *Result) RulesOf(document paths.Path) (rules []*ast.Rule) {
	for _, definition := range r.DefinitionsOf(document) {
		rules = append(rules, definition.Compiled)
	}
	return rules
}
