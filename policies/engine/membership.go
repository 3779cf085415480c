package engine

import (
	"context"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/selector"
	"overrule/policies/engine/source"
)

// selection is one stack's hold on one system.
type selection struct {
	stack string
	// problem is why it could not be told whether the stack applies. It then
	// does, and the problem fails each request.
	problem *policies.Problem
}

// membership works out again which stacks apply to which systems.
type membership struct {
	*builder
	reported map[string]bool              // the stacks whose selector is among the failures
	overran  map[string]*policies.Problem // those whose selector ran out of time
	moves    policies.Moves               // for Graph.systemsOf
}

// trial is a system, and the stacks that it is to be tried against.
type trial struct {
	system *System
	stacks []string
	after  []selection
}

// updateMembership tries a changed system against every stack that could
// notice, and the stacks whose selector has changed against every system. Both lists are sorted.
func (b *builder) updateMembership(affected, stacks []string) {
	m := &membership{builder: b, reported: map[string]bool{}, overran: map[string]*policies.Problem{}}
	every, custom := m.stacksToTry(stacks)
	var trials []trial
	for _, id := range affected {
		before, after := b.prev.Systems.Get(id), b.next.Systems.Get(id)
		switch {
		case after == nil && before != nil:
			m.set(id, nil)
		case after == nil:
		case before == nil || !maps.Equal(before.Labels, after.Labels):
			trials = append(trials, trial{system: after, stacks: every})
		default:
			trials = append(trials, trial{system: after, stacks: custom})
		}
	}
	if len(stacks) > 0 {
		for id, system := range b.next.Systems.All() {
			if _, isListed := slices.BinarySearch(affected, id); !isListed {
				trials = append(trials, trial{system: system, stacks: stacks})
			}
		}
	}
	m.try(trials)
	b.next.systemsOf = m.moves.Apply(b.next.systemsOf)
}

// stacksToTry returns some stacks together with all others, and together with those whose selector is Rego, which may read more than labels.
func (m *membership) stacksToTry(changed []string) (every, custom []string) {
	for id, stack := range m.next.Stacks.All() {
		if _, isChanged := slices.BinarySearch(changed, id); isChanged {
			continue
		}
		every = append(every, id)
		if stack.IsCustom() {
			custom = append(custom, id)
		}
	}
	return append(every, changed...), append(custom, changed...)
}

// try matches labels on all processors. Selector Rego runs after that, in order, so that its failures are always told alike.
func (m *membership) try(trials []trial) {
	if len(trials) == 0 {
		return
	}
	stacks := maps.Collect(m.next.Stacks.All())
	settle := func(t *trial, ofRego bool) {
		for _, id := range t.stacks {
			if stack := stacks[id]; (stack != nil && stack.IsCustom()) == ofRego {
				t.after = m.settle(t.after, t.system, id, stack)
			}
		}
	}
	policies.InParallel(len(trials), func(i int) {
		trials[i].after = slices.Clone(m.next.stacksOf.Get(trials[i].system.ID))
		settle(&trials[i], false)
	})
	hasRego := slices.ContainsFunc(slices.Collect(maps.Values(stacks)), (*Stack).IsCustom)
	for i := range trials {
		t := &trials[i]
		if hasRego {
			settle(t, true)
		}
		if !slices.Equal(m.next.stacksOf.Get(t.system.ID), t.after) {
			m.set(t.system.ID, t.after)
		}
	}
}

// settle puts a stack among a system's selections, or takes it out. The stack is nil if it is deleted.
func (m *membership) settle(selections []selection, system *System, id string, stack *Stack) []selection {
	i, applied := slices.BinarySearchFunc(selections, id, func(s selection, id string) int { return strings.Compare(s.stack, id) })
	if applied {
		selections = slices.Delete(selections, i, i+1)
	}
	if applies, problem := m.applies(stack, system); applies {
		selections = slices.Insert(selections, i, selection{id, problem})
	}
	return selections
}

func (m *membership) set(system string, selections []selection) {
	next := m.next
	before := next.StacksOf(system)
	if len(selections) == 0 {
		next.stacksOf = next.stacksOf.Without(system)
	} else {
		next.stacksOf = next.stacksOf.With(system, selections)
	}
	m.moves.Move(system, before, next.StacksOf(system))
	next.unsure = withMember(next.unsure, system, slices.ContainsFunc(selections, selection.ranOutOfTime))
}

func (m *membership) applies(stack *Stack, system *System) (bool, *policies.Problem) {
	switch {
	case stack == nil || stack.Enforcement == policies.Disabled:
		return false, nil
	case stack.selector.IsUnreadable():
		return true, stack.failure()
	case !stack.IsCustom():
		return stack.selector.Matches(system.Labels), nil
	}
	selected, problem := m.runSelector(stack, system)
	if problem == nil {
		return selected, nil
	}
	if !stack.isBroken() && !m.reported[stack.ID] {
		m.reported[stack.ID] = true
		err := policies.Errorf(policies.InvalidRego, "the selector fails: %s", problem.Message).At(problem.Location)
		failure := Failure{Owner: stack.Owner, Errors: []*policies.Error{err}, IsOfSelector: true}
		if problem.Code != eval.TimeoutCode {
			failure.Quotes = []string{system.ID}
		}
		m.failures = append(m.failures, failure)
	}
	return true, problem
}

func (m *membership) runSelector(stack *Stack, system *System) (bool, *policies.Problem) {
	// A selector that has run out of time once is not given as long again for each system.
	if problem := m.overran[stack.ID]; problem != nil {
		return false, problem
	}
	e := m.next.newEvaluatorWithin(m.ctx, m.selectionLimit)
	defer e.Close()
	selected, problem := stack.selector.Custom.Selects(e, m.next.shownToSelector(m.ctx, m.linker, system))
	if e.Overran() {
		m.overran[stack.ID] = problem
	}
	return selected, problem
}

func (g *Graph) shownToSelector(ctx context.Context, linker link.Linker, system *System) selector.System {
	linker.WithoutSystem = true // or a call of another system's function would not compile
	return selector.System{
		ID:      system.ID,
		Data:    system.data,
		Program: system.programUnlessBroken(),
		CompileWith: func(selector []*source.Module) *link.Result {
			return linker.CompileLeniently(ctx, g.parser().Parse(system.Owner).Modules, selector)
		},
	}
}

// selectAlike reports whether two versions of a stack are sure to pick the same systems. Either may be nil.
func selectAlike(before, after *Stack) bool {
	switch {
	case before == nil || after == nil:
		return before == after
	case before.isBroken() || after.isBroken():
		return false
	case (before.Enforcement == policies.Disabled) != (after.Enforcement == policies.Disabled):
		return false
	case after.IsCustom():
		sameData := len(policies.Diff(before.Data.At("selectors"), after.Data.At("selectors"))) == 0
		return before.IsCustom() && before.selector.Custom.IsSelfContained && after.selector.Custom.IsSelfContained && after.HasSelectorOf(before) && sameData
	}
	return !before.IsCustom() && sameSelectors(before.Effective(), after.Effective())
}
