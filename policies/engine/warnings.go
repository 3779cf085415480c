package engine

import (
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
)

// Warnings returns what works in an owner but is probably a mistake. Of a
// system's object model it checks only what differs from the earlier graph,
// which may be nil.
func (g *Graph) Warnings(id string, earlier *Graph) []*policies.Problem {
	policy := g.Policy(id)
	if policy == nil {
		return nil
	}
	warnings := slices.Clone(policy.warnings)
	if problem := policy.failure(); problem != nil {
		warnings = append(warnings, problem)
	}
	warnings = append(warnings, unreadData(policy.Owner)...)
	switch policy.Kind {
	case policies.System:
		warnings = append(warnings, g.systemWarnings(g.Systems.Get(id), earlier)...)
	case policies.Stack:
		warnings = append(warnings, g.stackWarnings(g.Stacks.Get(id))...)
	case policies.Library:
		warnings = slices.DeleteFunc(warnings, func(p *policies.Problem) bool { return p.Code == unreadRuleCode && g.UsersOf(id).Len() > 0 })
	}
	for i, warning := range warnings {
		warnings[i] = new(*warning)
		warnings[i].Owner = &policy.ID
	}
	return warnings
}

func (g *Graph) systemWarnings(s *System, earlier *Graph) (warnings []*policies.Problem) {
	for _, c := range s.constants {
		if c.problem != nil {
			warnings = append(warnings, policies.Problemf(c.problem.Code, c.problem.Location,
				"%s fails, and so will every rule that reads it: %s", c.address, c.problem.Message))
		}
	}
	var before *policies.Document
	if earlier != nil && earlier.Systems.Has(s.ID) {
		before = earlier.Systems.Get(s.ID).folded.At("object")
	}
	for _, problem := range library.CheckModel(before, s.folded.At("object")) {
		// Roles that depend on the request are not there to be found.
		if problem.Code != "UNKNOWN_ROLE" || !(address{"object", "roles"}).overlapsAny(s.live) {
			warnings = append(warnings, problem)
		}
	}
	return slices.Concat(warnings, g.exceptionWarnings(s), g.selectorWarnings(s), g.Clashes(s.ID))
}

func (g *Graph) exceptionWarnings(s *System) (warnings []*policies.Problem) {
	if _, isArray := s.folded.At(declaredAddress...).Value().(*ast.Array); isArray {
		warnings = append(warnings, policies.Problemf("EXCEPTIONS_IN_ARRAY", nil,
			`the exceptions of %s are an array, in which features.exceptions["name"] finds none, declared or granted: write a set, {…} or set()`, s.Owner))
	}
	var known []string
	lookers := []*Policy{&s.Policy}
	for _, id := range g.StacksOf(s.ID) {
		stack := g.Stacks.Get(id)
		lookers, known = append(lookers, &stack.Policy), append(known, stack.ExceptionNames()...)
	}
	names := slices.Concat(s.at(time.Now()).held, s.declared)
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		if !slices.ContainsFunc(lookers, func(p *Policy) bool { return p.MayLookFor(name) }) && !g.selectsBy(name) {
			warnings = append(warnings, policies.Problemf("UNUSED_EXCEPTION", nil, "no stack of %s looks for the exception %s%s",
				s.Owner, policies.Quote(name), policies.DidYouMean(name, slices.Values(known))))
		}
	}
	return warnings
}

func (g *Graph) selectsBy(exception string) bool {
	for _, stack := range g.Stacks.All() {
		if stack.custom != nil && stack.custom.lookups.includes(exception) {
			return true
		}
	}
	return false
}

// selectorWarnings finds what a custom selector looks for in a system's features but cannot see.
func (g *Graph) selectorWarnings(s *System) (warnings []*policies.Problem) {
	features := featuresAddress(s.ID)
	live := slices.DeleteFunc(slices.Clone(s.live), func(a address) bool { return !a.within(features...) })
	expiring := slices.DeleteFunc(slices.Clone(s.Grants), func(grant policies.Grant) bool { return grant.ExpiresAt == nil })
	if len(live)+len(expiring) == 0 {
		return nil
	}
	warn := func(stack *Stack, what, why string) {
		warnings = append(warnings, policies.Problemf("HIDDEN_FROM_SELECTOR", nil, "the selector of %s does not see %s, which %s", stack.Owner, what, why))
	}
	for _, stack := range g.Stacks.All() {
		if stack.custom == nil {
			continue
		}
		for _, feature := range live {
			if feature.overlapsAny(stack.custom.reads) {
				warn(stack, feature.String(), "depends on the request or the clock")
			}
		}
		for _, grant := range expiring {
			if slices.Contains(stack.custom.lookups.names, grant.Name) {
				warn(stack, "the exception "+policies.Quote(grant.Name), "expires")
			}
		}
	}
	return warnings
}

// unreadData finds data in the places where only rules count.
func unreadData(owner *policies.Owner) (warnings []*policies.Problem) {
	paths := [][]string{{"policy", "enforce"}, {"policy", "monitor"}}
	switch owner.Kind {
	case policies.Library:
		return nil
	case policies.Stack:
		paths = append(paths, []string{"selectors", "systems"})
	case policies.System:
		paths = append(paths, transformAddress)
		for _, pkg := range owner.Data.At("policy").Keys() {
			paths = append(paths, []string{"policy", pkg, "enforce"}, []string{"policy", pkg, "monitor"})
		}
	}
	for _, path := range paths {
		if owner.Data.At(path...) != nil {
			warnings = append(warnings, policies.Problemf("UNREAD_DATA", nil, "the data at %q has no effect: only Rego counts there", policies.FormatDataPath(path)))
		}
	}
	return warnings
}

// Clashes returns why any of a system's stacks cannot be compiled together with it.
func (g *Graph) Clashes(system string) (clashes []*policies.Problem) {
	s := g.Systems.Get(system)
	if s == nil || len(s.broken) > 0 {
		return nil
	}
	for _, id := range g.StacksOf(system) {
		if stack := g.Stacks.Get(id); len(stack.broken) == 0 {
			if _, problem := g.bind(s, stack); problem != nil {
				clashes = append(clashes, problem)
			}
		}
	}
	return clashes
}

func (g *Graph) stackWarnings(stack *Stack) (warnings []*policies.Problem) {
	covered := g.SystemsOf(stack.ID)
	if covered.Len() == 0 && stack.Enforcement != policies.Disabled {
		return []*policies.Problem{policies.Problemf("MATCHES_NOTHING", nil, "%s applies to no system: no selector of it matches one", stack.Owner)}
	}
	// One system's Rego must not be able to block a stack, so a clash is only a
	// warning, and only so many systems are tried.
	const tried = 20
	suspects, n := g.lively, 0
	if stack.program.borrows || covered.Len() <= tried {
		suspects = covered
	}
	for id := range suspects.Keys() {
		if s := g.Systems.Get(id); covered.Has(id) && len(s.broken)+len(stack.broken) == 0 {
			if _, problem := g.bind(s, stack); problem != nil {
				warnings = append(warnings, problem)
			}
			if n++; n == tried {
				break
			}
		}
	}
	return warnings
}
