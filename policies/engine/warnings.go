package engine

import (
	"slices"

	"overrule/policies"
	"overrule/policies/engine/lint"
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

func (g *Graph) stackWarnings(stack *Stack, earlier *Graph) []*policies.Problem {
	warnings := slices.Concat(g.emptySelectionWarnings(stack), g.trustedBySelector(stack), g.selectorsNotInRego(stack), g.logWarningsFor(stack))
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
