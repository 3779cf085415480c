package engine

import (
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/eval"
)

// What runs out of time in the making of a graph may only have met a busy machine.
// A stack whose selector did applies to the system, and denies. A constant that did is
// evaluated for each request. The graph lists both, so that they can be tried again.

// Unsettled returns the systems to try again, of which those that deny come first and alone.
func (g *Graph) Unsettled() []string {
	if g.unsure.Len() > 0 {
		return slices.Collect(g.unsure.Keys())
	}
	return slices.Collect(g.unfinished.Keys())
}

// UnsureSystems is how many systems a stack applies to only because its selector ran out of time.
func (g *Graph) UnsureSystems() int { return g.unsure.Len() }

// IsUnsure reports whether a system is one of those.
func (g *Graph) IsUnsure(system string) bool { return g.unsure.Has(system) }

// Retry works out some systems' constants and stacks again. It also returns those for which that has helped.
func (g *Graph) Retry(ctx context.Context, systems []string) (_ *Graph, settled []string) {
	b := g.newBuilder(ctx, nil, forStoredOwners)
	b.isRetry = true
	for _, id := range systems {
		if g.unsure.Has(id) || g.unfinished.Has(id) {
			b.schedule(id, refresh)
		}
	}
	if len(b.work) == 0 {
		return g, nil
	}
	next, _ := b.build()
	for id := range b.work {
		if !next.unsure.Has(id) && (g.unsure.Has(id) || !next.unfinished.Has(id)) {
			settled = append(settled, id)
		}
	}
	return next, settled
}

func (s selection) ranOutOfTime() bool { return s.problem != nil && s.problem.Code == eval.TimeoutCode }

// withMember puts an id in a set or takes it out. A set that is right already stays the same set.
func withMember(set policies.Set, id string, belongs bool) policies.Set {
	switch {
	case set.Has(id) == belongs:
		return set
	case belongs:
		return set.With(id, struct{}{})
	}
	return set.Without(id)
}
