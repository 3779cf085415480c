package engine

import (
	"maps"
	"slices"
	"strings"

	"overrule/policies"
)

// reselect works out again which stacks apply to which systems: a changed
// selector against every system, and a changed system against every stack.
func (b *builder) reselect(affected []string) {
	var stacks, systems []string
	for _, id := range affected {
		before, after := b.prev.Stacks.Get(id), b.next.Stacks.Get(id)
		if (after == nil && before != nil) || (after != nil && !after.selectsAsBefore(before)) {
			stacks = append(stacks, id)
		}
		if b.prev.Systems.Has(id) || b.next.Systems.Has(id) {
			systems = append(systems, id)
		}
	}
	failed := map[string]*policies.Problem{}
	for _, id := range systems {
		before, after := b.prev.Systems.Get(id), b.next.Systems.Get(id)
		if after == nil {
			b.setSelections(id, nil)
			continue
		}
		relabelled := before == nil || !maps.Equal(before.Labels, after.Labels)
		var candidates []string
		for stackID, stack := range b.next.Stacks.All() {
			if relabelled || stack.custom != nil {
				candidates = append(candidates, stackID)
			}
		}
		b.decideSelections(after, slices.Concat(candidates, stacks), failed)
	}
	if len(stacks) > 0 {
		for id, system := range b.next.Systems.All() {
			if _, done := slices.BinarySearch(systems, id); !done {
				b.decideSelections(system, stacks, failed)
			}
		}
	}
}

// decideSelections settles whether each of some stacks applies to a system.
// A selector that has once run out of time is not given as long again for each system.
func (b *builder) decideSelections(system *System, stacks []string, failed map[string]*policies.Problem) {
	before := b.next.applied.Get(system.ID)
	selections, edited := before, false
	for _, id := range stacks {
		var applies bool
		var problem *policies.Problem
		if known := failed[id]; known != nil && known.Code == TimeoutCode {
			applies, problem = true, known
		} else if stack := b.next.Stacks.Get(id); stack != nil {
			applies, problem = b.next.selects(b.ctx, stack, system)
			if problem != nil && known == nil && len(stack.broken) == 0 {
				failed[id] = problem
				b.failures = append(b.failures, Failure{stack.Owner, []*policies.Error{
					policies.Errorf(policies.InvalidRego, "the selector fails: %s", problem.Message).At(problem.Location)}})
			}
		}
		i, applied := slices.BinarySearchFunc(selections, id, func(s selection, id string) int { return strings.Compare(s.stack, id) })
		if applies == applied && (!applied || selections[i].problem == problem) {
			continue
		}
		if !edited {
			selections, edited = slices.Clone(selections), true
		}
		if applied {
			selections = slices.Delete(selections, i, i+1)
		}
		if applies {
			selections = slices.Insert(selections, i, selection{id, problem})
		}
	}
	if edited {
		b.setSelections(system.ID, selections)
	}
}

func (b *builder) setSelections(system string, selections []selection) {
	before := b.next.StacksOf(system)
	if b.next.applied = b.next.applied.With(system, selections); len(selections) == 0 {
		b.next.applied = b.next.applied.Without(system)
	}
	b.next.covered = relink(b.next.covered, system, before, b.next.StacksOf(system))
}
