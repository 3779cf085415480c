package engine

import (
	"iter"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
	"overrule/policies/plaintext"
)

// Package lint looks at one owner. The warnings here take the whole graph.

// Warnings returns what works in an owner but is probably a mistake. Of a system's
// object model and a stack's selector, it checks only what differs from the earlier
// graph, which may be nil.
func (g *Graph) Warnings(id string, earlier *Graph) (warnings []*policies.Problem) {
	defer lint.Contain(&warnings)
	policy := g.Policy(id)
	if policy == nil {
		return nil
	}
	warnings = slices.Concat(policy.findings.Warnings, lint.Names(policy.findings.Mentions, g.worldsOf(policy)), lint.Data(policy.Owner))
	switch policy.Kind {
	case policies.System:
		s := g.Systems.Get(id)
		warnings = slices.Concat(warnings, constantWarnings(s), modelWarnings(s, earlier), g.exceptionWarnings(s), g.nearMissesOf(s), g.hiddenFromSelectors(s), g.Clashes(id))
	case policies.Stack:
		warnings = append(warnings, g.stackWarnings(g.Stacks.Get(id), earlier)...)
		if g.doesNothing(g.Stacks.Get(id)) && !slices.ContainsFunc(warnings, findsMisplacedRule) {
			warnings = append(warnings, noRulesWarning(policy.Owner))
		}
	case policies.Library:
		if g.UsersOf(id).Len() > 0 {
			warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool { return warning.Code == lint.UnreadRuleCode })
		}
	}
	warnings = g.withoutSilenced(warnings)
	if policy.isBroken() {
		warnings = append(warnings, policy.failure())
	}
	for i, warning := range warnings {
		warnings[i] = new(*warning)
		warnings[i].Owner = &policy.ID
	}
	return warnings
}

// withoutSilenced leaves out the warnings that a comment on their line silences.
func (g *Graph) withoutSilenced(warnings []*policies.Problem) []*policies.Problem {
	silencers := map[string]plaintext.Silencer{}
	return slices.DeleteFunc(warnings, func(warning *policies.Problem) bool {
		place := warning.Location
		if place == nil {
			return false
		}
		silencer, isRead := silencers[place.File]
		if !isRead {
			silencer = plaintext.NewSilencer(g.Owner(place.Owner()).SourceOf(place.File))
			silencers[place.File] = silencer
		}
		return silencer.Silences(place.Line, warning.Code)
	})
}

// worldsOf gives, for a path that an owner reads, the data in which it may do so.
func (g *Graph) worldsOf(policy *Policy) func(paths.Path) iter.Seq[lint.World] {
	only := func(world lint.World) iter.Seq[lint.World] { return slices.Values([]lint.World{world}) }
	return func(path paths.Path) iter.Seq[lint.World] {
		switch {
		case policy.Kind == policies.System:
			return only(g.Systems.Get(policy.ID).world())
		case path.Within(paths.Home(policy.Owner)...):
			return only(lint.World{Data: g.shared.Data, Rules: policy.rulePaths()})
		}
		return func(yield func(lint.World) bool) {
			// This one is there even with no systems, so that the usual names count.
			if !yield(lint.World{Reader: policy.Owner}) {
				return
			}
			for s := range g.systemsRunning(policy.ID) {
				if !yield(s.world()) {
					return
				}
			}
		}
	}
}

// systemsRunning yields the systems that a stack applies to, or that use a library themselves or by a stack.
func (g *Graph) systemsRunning(id string) iter.Seq[*System] {
	return func(yield func(*System) bool) {
		groups := []policies.Set{g.SystemsOf(id), g.UsersOf(id)}
		for user := range g.UsersOf(id).Keys() {
			groups = append(groups, g.SystemsOf(user))
		}
		for _, group := range groups {
			for member := range group.Keys() {
				if s := g.Systems.Get(member); s != nil && !yield(s) {
					return
				}
			}
		}
	}
}

func (s *System) world() lint.World {
	return lint.World{System: s.ID, Data: s.data.Folded, Rules: s.rulePaths()}
}

func constantWarnings(s *System) (warnings []*policies.Problem) {
	for _, failure := range s.data.Constants.Failures {
		cause := failure.Problem
		if cause.Code != library.DASOnlyCode { // lint has said so already, and only once
			warnings = append(warnings, policies.Problemf(cause.Code, cause.Location,
				"%s fails, and so will every rule that reads it: %s", failure.Path, cause.Message))
		}
	}
	return warnings
}

func modelWarnings(s *System, earlier *Graph) []*policies.Problem {
	var before *policies.Document
	if earlier != nil && earlier.Systems.Has(s.ID) {
		before = earlier.Systems.Get(s.ID).data.Folded.At(paths.Model...)
	}
	live := slices.DeleteFunc(slices.Clone(library.ModelParts), func(part string) bool { return !s.data.IsLive(paths.Model.Child(part)) })
	warnings := library.CheckModel(before, s.data.Folded.At(paths.Model...), live)
	warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool {
		return warning.Code == "UNKNOWN_KEY" && s.readsByName(warning.DataPath)
	})
	if path := misplacedModel(s.data.Folded); path != nil && !s.readsByName(path) {
		warning := policies.Problemf("UNREAD_DATA", nil, "the library does not look for the object model at %s: move it to object/", policies.Quote(policies.FormatDataPath(path)))
		warning.DataPath = path
		warnings = append(warnings, warning)
	}
	for _, warning := range warnings {
		warning.Location = s.ruleAt(warning.DataPath)
	}
	return warnings
}

// misplacedModel returns the path of a part of an object model that is not under data.object, or nil.
func misplacedModel(data *policies.Document) paths.Path {
	if data.At("roles") != nil && data.At("role_bindings") != nil && data.At(paths.Model...) == nil {
		return paths.Path{"roles"}
	}
	for _, place := range []paths.Path{{"objects"}, {"Object"}, {"data", "object"}} {
		for _, part := range library.ModelParts {
			if data.At(place.Child(part)...) != nil {
				return place.Child(part)
			}
		}
	}
	return nil
}

// readsByName reports whether the system's own Rego spells out the last key of a path, and so has a use for it.
func (s *System) readsByName(path paths.Path) bool {
	return slices.ContainsFunc(s.findings.Mentions, func(mention lint.Mention) bool {
		return len(mention.Path) >= len(path) && mention.Path.Overlaps(path) && mention.Path[len(path)-1] == path.Last()
	})
}

func isFeatures(module policies.Module) bool {
	return module.In(policies.FeaturesFolder) && !module.IsTest()
}

func (g *Graph) exceptionWarnings(s *System) (warnings []*policies.Problem) {
	if _, isArray := s.data.Folded.At(paths.Declared...).Value().(*ast.Array); isArray {
		warnings = append(warnings, policies.Problemf("EXCEPTIONS_IN_ARRAY", findText(s.Metadata, s.MetadataFile, isFeatures, "exceptions"),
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
			warning := policies.Problemf(policies.UnusedExceptionCode, findText(s.Metadata, s.MetadataFile, isFeatures, name),
				"no stack of %s looks for the exception %s%s", s.Owner, policies.Quote(name), policies.DidYouMean(name, slices.Values(known)))
			warning.Setting = []string{"exceptions", name}
			warnings = append(warnings, warning)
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

func (g *Graph) stackWarnings(stack *Stack, earlier *Graph) []*policies.Problem {
	warnings := g.reachWarnings(stack)
	if earlier == nil || !selectAlike(earlier.Stacks.Get(stack.ID), stack) {
		warnings = append(warnings, g.nearMissesBy(stack)...)
	}
	// One system's Rego must not be able to block a stack, so a clash is only a
	// warning, and only so many systems are tried.
	triesLeft := mostTried
	for id := range g.SystemsOf(stack.ID).Keys() {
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

// doesNothing is false for a stack that only notifies, masks the log, or holds what others read.
func (g *Graph) doesNothing(stack *Stack) bool {
	p := stack.program
	return len(p.Enforce)+len(p.Monitor) == 0 && p.Notify == nil && !stack.mayHaveLogRules() && g.UsersOf(stack.ID).Len() == 0
}

// findsMisplacedRule reports whether a warning already says why a stack has no rules.
func findsMisplacedRule(warning *policies.Problem) bool {
	return slices.Contains([]string{lint.UnreadRuleCode, "RULE_IN_TEST_FILE", "UNREAD_DATA"}, warning.Code)
}

func noRulesWarning(stack *policies.Owner) *policies.Problem {
	warning := policies.Problemf("NO_RULES", nil, "%s has no enforce or monitor rule, and so does nothing: put one in %s", stack, stack.File("policy/rules.rego"))
	warning.Setting = []string{}
	return warning
}
