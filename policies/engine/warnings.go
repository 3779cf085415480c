package engine

import (
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

// Package lint looks at one owner. The warnings here take the whole graph.

// Warnings returns what works in an owner but is probably a mistake. Of a
// system's object model it checks only what differs from the earlier graph,
// which may be nil.
func (g *Graph) Warnings(id string, earlier *Graph) []*policies.Problem {
	policy := g.Policy(id)
	if policy == nil {
		return nil
	}
	warnings := slices.Clone(policy.warnings)
	if policy.isBroken() {
		warnings = append(warnings, policy.failure())
	}
	warnings = append(warnings, lint.Data(policy.Owner)...)
	switch policy.Kind {
	case policies.System:
		s := g.Systems.Get(id)
		warnings = slices.Concat(warnings, constantWarnings(s), modelWarnings(s, earlier), g.exceptionWarnings(s), g.selectorWarnings(s), g.Clashes(id))
	case policies.Stack:
		warnings = append(warnings, g.stackWarnings(g.Stacks.Get(id))...)
	case policies.Library:
		if g.UsersOf(id).Len() > 0 {
			warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool { return warning.Code == lint.UnreadRuleCode })
		}
	}
	for i, warning := range warnings {
		warnings[i] = new(*warning)
		warnings[i].Owner = &policy.ID
	}
	return warnings
}

func constantWarnings(s *System) (warnings []*policies.Problem) {
	for _, failure := range s.data.Constants.Failures {
		cause := failure.Problem
		warnings = append(warnings, policies.Problemf(cause.Code, cause.Location,
			"%s fails, and so will every rule that reads it: %s", failure.Path, cause.Message))
	}
	return warnings
}

func modelWarnings(s *System, earlier *Graph) []*policies.Problem {
	var before *policies.Document
	if earlier != nil && earlier.Systems.Has(s.ID) {
		before = earlier.Systems.Get(s.ID).data.Folded.At(paths.Model...)
	}
	warnings := library.CheckModel(before, s.data.Folded.At(paths.Model...))
	if s.data.IsLive(paths.Model.Child("roles")) {
		// Roles that depend on the request are not there to be found.
		warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool { return warning.Code == "UNKNOWN_ROLE" })
	}
	return warnings
}

func (g *Graph) exceptionWarnings(s *System) (warnings []*policies.Problem) {
	if _, isArray := s.data.Folded.At(paths.Declared...).Value().(*ast.Array); isArray {
		warnings = append(warnings, policies.Problemf("EXCEPTIONS_IN_ARRAY", nil,
			`the exceptions of %s are an array, in which features.exceptions["name"] finds none, declared or granted: write a set, {…} or set()`, s.Owner))
	}
	var known []string
	for _, id := range g.StacksOf(s.ID) {
		known = append(known, g.Stacks.Get(id).ExceptionNames()...)
	}
	names := slices.Concat(s.data.At(time.Now()).Held, s.facts.declared)
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if !g.isLookedFor(s, name) {
			warnings = append(warnings, policies.Problemf("UNUSED_EXCEPTION", nil, "no stack of %s looks for the exception %s%s",
				s.Owner, policies.Quote(name), policies.DidYouMean(name, slices.Values(known))))
		}
	}
	return warnings
}

// isLookedFor reports whether an exception could matter to a system, to its stacks, or to any stack's selector.
func (g *Graph) isLookedFor(s *System, exception string) bool {
	for id, stack := range g.Stacks.All() {
		if stack.IsCustom() && stack.selector.Custom.Lookups.Includes(exception) {
			return true
		}
		if stack.MayLookFor(exception) && g.SystemsOf(id).Has(s.ID) {
			return true
		}
	}
	return s.MayLookFor(exception)
}

// selectorWarnings finds what a custom selector looks for in a system's features but cannot see.
func (g *Graph) selectorWarnings(s *System) (warnings []*policies.Problem) {
	features := paths.Features(s.ID)
	live := slices.DeleteFunc(slices.Clone(s.data.Live), func(path paths.Path) bool { return !path.Within(features...) })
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
			if feature.OverlapsAny(custom.Reads) {
				warn(feature.String(), "depends on the request, the clock or the exceptions")
			}
		}
		for _, grant := range expiring {
			if slices.Contains(custom.Lookups.Names, grant.Name) {
				warn("the exception "+policies.Quote(grant.Name), "expires")
			}
		}
	}
	return warnings
}

// Clashes returns why any of a system's stacks cannot be compiled together with it.
func (g *Graph) Clashes(system string) (clashes []*policies.Problem) {
	s := g.Systems.Get(system)
	for _, id := range g.StacksOf(system) {
		if problem := g.clash(s, g.Stacks.Get(id)); problem != nil {
			clashes = append(clashes, problem)
		}
	}
	return clashes
}

func (g *Graph) clash(s *System, stack *Stack) *policies.Problem {
	if s.isBroken() || stack.isBroken() {
		return nil
	}
	_, problem := g.bindStack(s, stack)
	return problem
}

func (g *Graph) stackWarnings(stack *Stack) (warnings []*policies.Problem) {
	systems := g.SystemsOf(stack.ID)
	if systems.Len() == 0 && stack.Enforcement != policies.Disabled {
		return []*policies.Problem{policies.Problemf("MATCHES_NOTHING", nil, "%s applies to no system: no selector of it matches one", stack.Owner)}
	}
	// One system's Rego must not be able to block a stack, so a clash is only a
	// warning, and only so many systems are tried.
	triesLeft := 20
	for id := range systems.Keys() {
		if problem := g.clash(g.Systems.Get(id), stack); problem != nil {
			warnings = append(warnings, problem)
		}
		triesLeft--
		if triesLeft == 0 {
			break
		}
	}
	return warnings
}
