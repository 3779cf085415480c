package engine

import (
	"context"
	"iter"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
	"overrule/policies/plaintext"
)

// Package lint looks at one owner. The warnings here take the whole graph.

// Warnings returns what works in an owner but is probably a mistake. Of a system's
// object model and labels, and of a stack's selector, it checks only what differs from
// the earlier graph, which may be nil.
func (g *Graph) Warnings(id string, earlier *Graph) (warnings []*policies.Problem) {
	defer lint.Contain(&warnings)
	policy := g.Policy(id)
	if policy == nil {
		return nil
	}
	warnings = slices.Concat(policy.findings().Warnings, lint.Names(policy.findings().Mentions, g.worldsOf(policy)), lint.Data(policy.Owner))
	switch policy.Kind {
	case policies.System:
		s := g.Systems.Get(id)
		warnings = slices.Concat(warnings, constantWarnings(s), modelWarnings(s, earlier), g.exceptionWarnings(s), g.nearMissesOf(s, earlier), g.hiddenFromSelectors(s),
			g.clashes(untilCompiled, id), g.trustedByFeatures(s), g.logWarningsOf(s))
	case policies.Stack:
		warnings = append(warnings, g.stackWarnings(g.Stacks.Get(id), earlier)...)
		if g.doesNothing(g.Stacks.Get(id)) && !slices.ContainsFunc(warnings, findsMisplacedRule) {
			warnings = append(warnings, noRulesWarning(policy.Owner))
		}
	}
	warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool {
		return warning.Code == policies.UnreadRuleCode && g.isReadByOthers(policy, warning.Location)
	})
	warnings = g.withoutSilenced(warnings)
	if policy.isBroken() {
		warnings = append(warnings, policy.failure())
	}
	return policy.asOwnWarnings(warnings)
}

// WarningsOfRegoAlone are those of Warnings that depend on no other owner.
func (g *Graph) WarningsOfRegoAlone(id string) (warnings []*policies.Problem) {
	defer lint.Contain(&warnings)
	policy := g.Policy(id)
	if policy == nil {
		return nil
	}
	dependsOnReaders := func(warning *policies.Problem) bool { return warning.Code == policies.UnreadRuleCode }
	warnings = slices.DeleteFunc(slices.Clone(policy.findings().Warnings), dependsOnReaders)
	return policy.asOwnWarnings(g.withoutSilenced(warnings))
}

// asOwnWarnings names the owner in a copy of each, since some are shared.
func (p *Policy) asOwnWarnings(warnings []*policies.Problem) []*policies.Problem {
	for i, warning := range warnings {
		warnings[i] = new(*warning)
		warnings[i].Owner = &p.ID
	}
	return warnings
}

// isReadByOthers reports whether another owner may use the rule at a place. None uses a test.
func (g *Graph) isReadByOthers(policy *Policy, place *policies.Location) bool {
	i := slices.IndexFunc(policy.occupied, func(defined occupiedPath) bool {
		at := source.Locate(defined.place)
		return !defined.isPackage && at != nil && *at == place.Start()
	})
	if i < 0 {
		return false
	}
	if policy.Kind == policies.Library {
		return g.UsersOf(policy.ID).Len() > 0
	}
	for user := range g.UsersOf(policy.ID).Keys() {
		if policy.occupied[i].path.OverlapsAny(g.Policy(user).program.Needs.Reads) {
			return true
		}
	}
	return slices.ContainsFunc(g.StacksOf(policy.ID), func(id string) bool {
		return policy.occupied[i].path.OverlapsAny(g.Stacks.Get(id).program.Needs.Reads)
	})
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
		case policy.Kind != policies.System && path.Within(paths.Home(policy.Owner)...):
			return only(lint.World{Data: g.shared.Data, Rules: policy.rulePaths})
		case path.Library() != "":
			return only(lint.World{Owner: path.Library(), Data: g.shared.Data})
		case policy.Kind == policies.System:
			return only(g.Systems.Get(policy.ID).world())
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
	return lint.World{Owner: s.ID, Data: s.data.Folded, Rules: s.rulePaths}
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
	warnings := library.CheckModel(before, s.data.Folded.At(paths.Model...), live, s.data.Index)
	warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool {
		return warning.Code == "UNKNOWN_KEY" && s.readsByName(warning.DataPath)
	})
	if path := s.misplacedModel(); path != nil && !s.readsByName(path) {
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
func (s *System) misplacedModel() paths.Path {
	data := s.data.Folded
	for _, place := range []paths.Path{{"objects"}, {"Object"}, {"data", "object"}} {
		for _, part := range library.ModelParts {
			if data.At(place.Child(part)...) != nil {
				return place.Child(part)
			}
		}
	}
	if data.At(paths.Model...) != nil || s.data.IsLive(paths.Model) {
		return nil
	}
	const mostKeys = 50 // more are a table, and not folders
	places := []paths.Path{{}, {"policy", "object"}}
	for key := range data.All() {
		if len(places) > mostKeys {
			break
		}
		places = append(places, paths.Path{key})
	}
	for _, place := range places {
		isModel := data.At(place.Child("roles")...) != nil && data.At(place.Child("role_bindings")...) != nil
		// A rule or a test that names it may put it in place, with `with`.
		isNamedIn := func(module policies.Module) bool {
			return len(place) > 0 && strings.Contains(module.Source, place.String())
		}
		if isModel && !slices.ContainsFunc(s.Modules, isNamedIn) {
			return place.Child("roles")
		}
	}
	return nil
}

// readsByName reports whether the system's own Rego spells out the last key of a path, and so has a use for it.
func (s *System) readsByName(path paths.Path) bool {
	return slices.ContainsFunc(s.findings().Mentions, func(mention lint.Mention) bool {
		return len(mention.Path) >= len(path) && mention.Path.Overlaps(path) && mention.Path[len(path)-1] == path.Last()
	})
}

// clashes returns why any of a system's stacks cannot be compiled together with it.
func (g *Graph) clashes(wait patience, system string) (found []*policies.Problem) {
	s := g.Systems.Get(system)
	for _, id := range g.StacksOf(system) {
		if wait.isAbandoned() {
			break
		}
		if problem := g.clash(wait, s, g.Stacks.Get(id)); problem != nil {
			found = append(found, problem)
		}
	}
	return found
}

// NewClash returns why a system cannot be compiled together with one of its stacks, if that
// holds for more of them than in an earlier graph. It waits only as long as compiling may take.
func (g *Graph) NewClash(ctx context.Context, earlier *Graph, system string) *policies.Problem {
	ctx, cancel := context.WithTimeout(ctx, g.compileTimeout())
	defer cancel()
	wait := patience{abandoned: ctx.Done()}
	clashes := g.clashes(wait, system)
	hasMore := len(clashes) > 0 && len(clashes) > len(earlier.clashes(wait, system))
	switch {
	case wait.isAbandoned():
		return policies.Problemf(eval.TimeoutCode, nil, "compiling system %q together with its stacks took longer than %s (--eval-timeout): split the longest rules", system, g.compileTimeout())
	case hasMore:
		return clashes[0]
	}
	return nil
}

func (g *Graph) clash(wait patience, s *System, stack *Stack) *policies.Problem {
	if s.isBroken() || stack.isBroken() {
		return nil
	}
	_, problem := g.bindStack(wait, s, stack)
	return problem
}

func (g *Graph) stackWarnings(stack *Stack, earlier *Graph) []*policies.Problem {
	warnings := slices.Concat(g.reachWarnings(stack), g.trustedBySelector(stack), g.selectorsNotInRego(stack), g.logWarningsFor(stack))
	if earlier == nil || !selectAlike(earlier.Stacks.Get(stack.ID), stack) {
		warnings = slices.Concat(warnings, g.nearMissesBy(stack), g.hiddenInSystems(stack))
	}
	// One system's Rego must not be able to block a stack, so a clash is only a
	// warning, and only so many systems are tried.
	triesLeft := mostTried
	for id := range g.SystemsOf(stack.ID).Keys() {
		if problem := g.clash(untilCompiled, g.Systems.Get(id), stack); problem != nil {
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
	return slices.Contains([]string{policies.UnreadRuleCode, "RULE_IN_TEST_FILE", "UNREAD_DATA"}, warning.Code)
}

func noRulesWarning(stack *policies.Owner) *policies.Problem {
	warning := policies.Problemf("NO_RULES", nil, "%s has no enforce or monitor rule, and so does nothing: put one in %s", stack, stack.File("policy/rules.rego"))
	warning.Setting = []string{}
	return warning
}
