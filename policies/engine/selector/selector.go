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
	// mayHaveLostPart is true if a file that did not parse may have held some of it.
	mayHaveLostPart bool
}

// New reads a stack's selector.
func New(ctx context.Context, stack *policies.Owner, rego *source.Rego, linker link.Linker) *Selector {
	s := &Selector{Structured: stack.Selectors, Modules: modulesOf(stack, rego)}
	s.mayHaveLostPart = slices.ContainsFunc(rego.Unread, func(unread source.Unread) bool {
		return isOfSelector(stack, unread) || (len(stack.Selectors) == 0 && unread.MayDefine(paths.Selector(stack.ID)))
	})
	if len(rego.Selectors) > 0 {
		addsSystems := func(module *source.Module) bool { return module.HasRuleAt(paths.Selected(stack.ID)) }
		s.Structured = nil
		isUsual := false
		if !slices.ContainsFunc(rego.Modules, addsSystems) {
			s.Structured, isUsual = readUsual(rego.Selectors)
		}
		// Stored Rego has no timeout, and keeps the systems that it was taken to select.
		if isUsual && linker.Timeout > 0 {
			s.Errs = checkHeads(rego.Selectors)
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
		isRead := slices.ContainsFunc(rego.Selectors, func(module *source.Module) bool { return module.Name == name })
		isUnread := slices.ContainsFunc(rego.Unread, func(unread source.Unread) bool { return unread.File == file && isOfSelector(stack, unread) })
		if isRead || isUnread {
			modules = append(modules, file)
		}
	}
	return modules
}

// Modules returns those of a stack's modules that hold its selector, without compiling any.
func Modules(stack *policies.Owner, parser source.Parser) []policies.Module {
	candidates := *stack
	candidates.Modules = slices.DeleteFunc(slices.Clone(stack.Modules), func(file policies.Module) bool { return !mayHoldSelector(file) })
	return modulesOf(&candidates, parser.Parse(&candidates))
}

// mayHoldSelector spares parsing a file that neither lies in the selector's folder nor spells its package, even with an escape.
func mayHoldSelector(file policies.Module) bool {
	return file.In("selectors") || strings.Contains(file.Source, "selectors") || strings.Contains(file.Source, `\u`)
}

func isOfSelector(stack *policies.Owner, unread source.Unread) bool {
	return unread.Package.Within(paths.Selector(stack.ID)...)
}

// IsUnreadable reports whether some of the selector is broken, so that it cannot be told which systems it leaves out.
func (s *Selector) IsUnreadable() bool {
	hasBrokenRego := len(s.Modules) > 0 && len(s.matchers) == 0 && s.Custom == nil
	return hasBrokenRego || s.mayHaveLostPart || len(s.Errs) > 0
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
