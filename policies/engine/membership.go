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
}

// updateMembership tries a changed system against every stack that could
// notice, and the stacks whose selector has changed against every system. Both lists are sorted.
func (b *builder) updateMembership(affected, stacks []string) {
	m := &membership{builder: b, reported: map[string]bool{}, overran: map[string]*policies.Problem{}}
	for _, id := range affected {
		before, after := b.prev.Systems.Get(id), b.next.Systems.Get(id)
		switch {
		case after != nil:
			m.update(after, append(m.stacksThatNotice(before, after, stacks), stacks...))
		case before != nil:
			m.set(id, nil)
		}
	}
	if len(stacks) == 0 {
		return
	}
	for id, system := range b.next.Systems.All() {
		if _, isDone := slices.BinarySearch(affected, id); !isDone {
			m.update(system, stacks)
		}
	}
}

// stacksThatNotice returns those whose selector may tell two versions of a system apart, other than some sorted ones.
func (m *membership) stacksThatNotice(before, after *System, except []string) (ids []string) {
	isRelabelled := before == nil || !maps.Equal(before.Labels, after.Labels)
	for id, stack := range m.next.Stacks.All() {
		if !isRelabelled && !stack.IsCustom() {
			continue
		}
		if _, isExcepted := slices.BinarySearch(except, id); !isExcepted {
			ids = append(ids, id)
		}
	}
	return ids
}

// update settles whether each of some stacks applies to a system.
func (m *membership) update(system *System, stacks []string) {
	before := m.next.stacksOf.Get(system.ID)
	after := slices.Clone(before)
	for _, id := range stacks {
		i, applied := slices.BinarySearchFunc(after, id, func(s selection, id string) int { return strings.Compare(s.stack, id) })
		if applied {
			after = slices.Delete(after, i, i+1)
		}
		if applies, problem := m.applies(m.next.Stacks.Get(id), system); applies {
			after = slices.Insert(after, i, selection{id, problem})
		}
	}
	if !slices.Equal(before, after) {
		m.set(system.ID, after)
	}
}

func (m *membership) set(system string, selections []selection) {
	next := m.next
	before := next.StacksOf(system)
	if len(selections) == 0 {
		next.stacksOf = next.stacksOf.Without(system)
	} else {
		next.stacksOf = next.stacksOf.With(system, selections)
	}
	next.systemsOf = moveMember(next.systemsOf, system, before, next.StacksOf(system))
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
		ID:    system.ID,
		Data:  system.data,
		Rules: system.ruleTree(),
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
