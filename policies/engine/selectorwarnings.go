package engine

import (
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// These warnings are of stacks that do not apply where they were meant to.

// mostTried bounds the systems that one stack's warnings are about.
const mostTried = 20

// findInSelector is nil for a stack whose selector is not Rego.
func findInSelector(stack *Stack, word string) *policies.Location {
	return findText(stack.selector.Modules, stack.File, func(policies.Module) bool { return true }, word)
}

// findText returns the first line of code, in some of an owner's modules, that has a word, or nil.
func findText(modules []policies.Module, nameOf func(string) string, among func(policies.Module) bool, word string) *policies.Location {
	for _, spelling := range []string{source.Quote(word), word} {
		for _, module := range modules {
			if !among(module) {
				continue
			}
			for i, line := range strings.Split(module.Source, "\n") {
				code, _, _ := strings.Cut(line, "#")
				if strings.Contains(code, spelling) && !strings.HasPrefix(code, "package") {
					return &policies.Location{File: nameOf(module.Path), Line: i + 1, Column: 1}
				}
			}
		}
	}
	return nil
}

// reachWarnings finds a stack that selects nothing, and a selector that never could.
func (g *Graph) reachWarnings(stack *Stack) (warnings []*policies.Problem) {
	if stack.Enforcement == policies.Disabled {
		return nil
	}
	if g.SystemsOf(stack.ID).Len() == 0 {
		warnings = append(warnings, policies.Problemf(policies.MatchesNothingCode, nil, "%s applies to no system: no selector of it matches one", stack.Owner))
	}
	for i, selector := range stack.Effective() {
		if why := selector.MatchesNoLabels(); why != "" {
			warnings = append(warnings, policies.Problemf("EMPTY_SELECTOR", nil, "selector %d of %s can never match: %s", i+1, stack.Owner, why))
		}
	}
	for _, warning := range warnings {
		warning.Setting = []string{"selectors"}
		warning.Location = findInSelector(stack, "systems")
	}
	return warnings
}

// hiddenFromSelectors finds what a custom selector looks for in a system's features but cannot see.
func (g *Graph) hiddenFromSelectors(s *System) (warnings []*policies.Problem) {
	features := paths.Features(s.ID)
	live := slices.DeleteFunc(s.data.HiddenFromSelectors(), func(path paths.Path) bool { return !path.Within(features...) })
	expiring := slices.DeleteFunc(slices.Clone(s.Grants), func(grant policies.Grant) bool { return grant.ExpiresAt == nil })
	if len(live)+len(expiring) == 0 {
		return nil
	}
	for _, stack := range g.Stacks.All() {
		custom := stack.selector.Custom
		if custom == nil {
			continue
		}
		warn := func(what, why string) {
			warnings = append(warnings, policies.Problemf("HIDDEN_FROM_SELECTOR", nil, "the selector of %s does not see %s, which %s", stack.Owner, what, why))
		}
		for _, feature := range live {
			if feature.OverlapsAny(custom.Needs.Reads) {
				warn(feature.String(), "depends on the request, the clock or the exceptions")
			}
		}
		for _, grant := range expiring {
			if custom.Needs.Lookups.Includes(grant.Name) {
				warn("the exception "+policies.Quote(grant.Name), "expires")
			}
		}
	}
	return warnings
}
