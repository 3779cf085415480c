// Package selector says which systems a stack selects, and why.
package selector

import (
	"context"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Selector is all the ways in which one stack selects systems.
type Selector struct {
	// Structured are its selectors by label, whether given so or read from Rego of
	// the usual form. There are none if Custom is set.
	Structured []policies.Selector
	Custom     *Custom
	Modules    []policies.Module    // those of the stack's that hold its selector
	Uses       map[string]bool      // as in link.Result
	References []analysis.Reference // likewise
	Errs       []*policies.Error

	matchers []*policies.Matcher
}

// New reads a stack's selector.
func New(ctx context.Context, stack *policies.Owner, rego *source.Rego, linker link.Linker) *Selector {
	s := &Selector{Structured: stack.Selectors, Modules: modulesOf(stack, rego)}
	if len(rego.Selectors) > 0 {
		addsSystems := func(module *source.Module) bool { return module.HasRuleAt(paths.Selected(stack.ID)) }
		s.Structured = nil
		isUsual := false
		if !slices.ContainsFunc(rego.Modules, addsSystems) {
			s.Structured, isUsual = readUsual(rego.Selectors)
		}
		if !isUsual && len(rego.Errs) == 0 {
			s.compileCustom(ctx, stack, rego, linker)
		}
	}
	for _, structured := range s.Structured {
		matcher, err := structured.Compile()
		if err != nil {
			s.Errs = append(s.Errs, err)
			continue
		}
		s.matchers = append(s.matchers, matcher)
	}
	return s
}

func modulesOf(stack *policies.Owner, rego *source.Rego) (modules []policies.Module) {
	for _, file := range stack.Modules {
		name := stack.File(file.Path)
		if slices.ContainsFunc(rego.Selectors, func(module *source.Module) bool { return module.Name == name }) {
			modules = append(modules, file)
		}
	}
	return modules
}

// Modules returns those of a stack's modules that hold its selector, without compiling any.
func Modules(stack *policies.Owner, parser source.Parser) []policies.Module {
	candidates := *stack
	candidates.Modules = slices.DeleteFunc(slices.Clone(stack.Modules), func(file policies.Module) bool {
		return !file.In("selectors") && !strings.Contains(file.Source, "selectors")
	})
	return modulesOf(&candidates, parser.Parse(&candidates))
}

// IsUnreadable reports whether there is selector Rego that selects nothing because it is broken.
func (s *Selector) IsUnreadable() bool {
	return len(s.Modules) > 0 && len(s.matchers) == 0 && s.Custom == nil
}

// Matches reports whether any structured selector matches some labels.
func (s *Selector) Matches(labels policies.Labels) bool {
	return slices.ContainsFunc(s.matchers, func(matcher *policies.Matcher) bool { return matcher.Matches(labels) })
}

// MatchedLabels returns the labels by which the structured selectors picked a system.
func (s *Selector) MatchedLabels(labels policies.Labels) []policies.Label {
	matched := policies.Labels{}
	for _, matcher := range s.matchers {
		if !matcher.Matches(labels) {
			continue
		}
		for _, label := range matcher.Explain(labels).Included {
			matched[label.Key] = label.Value
		}
	}
	return matched.Sorted()
}
