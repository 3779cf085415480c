package engine

import (
	"context"

	"overrule/policies"
	"overrule/policies/engine/eval"
)

// clashes returns why any of a system's stacks cannot be compiled together with it.
func (g *Graph) clashes(wait compileWait, system string) (found []*policies.Problem) {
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
	wait := compileWait{abandoned: ctx.Done()}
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

func (g *Graph) clash(wait compileWait, s *System, stack *Stack) *policies.Problem {
	if s.isBroken() || stack.isBroken() {
		return nil
	}
	_, problem := g.bindStack(wait, s, stack)
	return problem
}
