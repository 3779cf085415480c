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

// emptySelectionWarnings finds a stack that selects nothing, and a selector that never could.
func (g *Graph) emptySelectionWarnings(stack *Stack) (warnings []*policies.Problem) {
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

const hiddenFromSelectorCode = "HIDDEN_FROM_SELECTOR"

// hiddenFromSelectors finds what custom selectors look for in a system but cannot see.
func (g *Graph) hiddenFromSelectors(s *System) (warnings []*policies.Problem) {
	if len(s.data.HiddenFromSelectors())+len(s.Grants) == 0 {
		return nil
	}
	for _, stack := range g.Stacks.All() {
		for _, what := range hiddenFrom(stack, s) {
			warning := policies.Problemf(hiddenFromSelectorCode, nil, "the selector of %s does not see %s", stack.Owner, what)
			warning.Names = stack.ID
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// hiddenInSystems is hiddenFromSelectors from the stack's side. Its owner may not read the systems, so it names no feature.
func (g *Graph) hiddenInSystems(stack *Stack) (warnings []*policies.Problem) {
	if !stack.IsCustom() {
		return nil
	}
	for id, s := range g.Systems.All() {
		if len(hiddenFrom(stack, s)) == 0 {
			continue
		}
		warning := policies.Problemf(hiddenFromSelectorCode, findInSelector(stack, "metadata"),
			"the selector of %s does not see all that it looks for in %s: a selector sees only labels, constant features and grants that never expire", stack.Owner, s.Owner)
		warning.Names = id
		warnings = append(warnings, warning)
		if len(warnings) == mostTried {
			break
		}
	}
	return warnings
}

// hiddenFrom says what a stack's selector looks for in a system but cannot see, and why.
func hiddenFrom(stack *Stack, s *System) (hidden []string) {
	custom := stack.selector.Custom
	if custom == nil {
		return nil
	}
	for _, live := range s.data.HiddenFromSelectors() {
		isSought := func(part paths.Path) bool { return len(part) > 2 && part.Overlaps(live) }
		switch {
		case live.Within(paths.Features(s.ID)...):
			if live.OverlapsAny(custom.LooksAt) {
				hidden = append(hidden, live.String()+", which depends on the request, the clock or the exceptions")
			}
		case slices.ContainsFunc(custom.LooksAt, isSought):
			hidden = append(hidden, live.String()+", which is neither a label nor a feature")
		}
	}
	for _, grant := range s.Grants {
		isSought := custom.Needs.Lookups.Includes(grant.Name) && paths.AnyExceptions.OverlapsAny(custom.LooksAt)
		if isSought && grant.ExpiresAt != nil {
			hidden = append(hidden, "the exception "+policies.Quote(grant.Name)+", which expires")
		}
	}
	return hidden
}

// selectorsNotInRego finds a selector that asks which systems another stack selects, when
// that stack has no Rego to answer with. It warns whichever of the two it is given.
func (g *Graph) selectorsNotInRego(stack *Stack) (warnings []*policies.Problem) {
	check := func(reader, read *Stack, other string) {
		if reader == nil || read == nil || !reader.IsCustom() || len(read.selector.Modules) > 0 {
			return
		}
		selected := paths.Selected(read.ID)
		if slices.ContainsFunc(reader.selector.Custom.Needs.Reads, func(path paths.Path) bool { return path.Within(selected...) }) {
			warning := policies.Problemf(hiddenFromSelectorCode, nil, "the selector of %s reads %s, which is undefined, since %s has no selector Rego", reader.Owner, selected, read.Owner)
			warning.Names = other
			warnings = append(warnings, warning)
		}
	}
	for _, used := range stack.uses {
		check(stack, g.Stacks.Get(used), used)
	}
	for user := range g.UsersOf(stack.ID).Keys() {
		check(g.Stacks.Get(user), stack, user)
	}
	return warnings
}
