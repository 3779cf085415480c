package engine

import (
	"context"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/optimize"
)

// Unchanged stacks. A sweep decides each request before and after a change. If that adds a role to a system, then
//
//	package stacks.guard.policy
//	enforce contains {"denied": true} if data.object.users[input.subject].is_suspended
//
// is evaluated before it, and its result is used after it too.
//
// The two are equal if the stack and its input are the same, if it evaluates none
// of the system's rules and mocks nothing, and if all the documents that it reads are the same.

// Comparer is Compare for many requests to one system, at one instant.
type Comparer struct {
	before, after *Graph
	system        string
	now           time.Time
	unchanged     []string // stacks
}

// NewComparer works out which stacks the change makes no difference to.
func NewComparer(ctx context.Context, before, after *Graph, system string, now time.Time) *Comparer {
	c := &Comparer{before: before, after: after, system: system, now: now}
	was := before.Systems.Get(system)
	is := after.Systems.Get(system)
	if !after.shortcuts.Has(optimize.UnchangedStacks) || was == nil || is == nil || was.isBroken() || is.isBroken() {
		return c
	}
	for _, id := range after.StacksOf(system) {
		stack := after.Stacks.Get(id)
		if stack == before.Stacks.Get(id) && !stack.isBroken() && c.readsTheSame(ctx, stack, was, is) {
			c.unchanged = append(c.unchanged, id)
		}
	}
	return c
}

// Compare decides one request both ways.
func (c *Comparer) Compare(ctx context.Context, request ast.Value) (before, after *Decision) {
	before = c.before.DecideEnforced(ctx, c.system, request, c.now)
	return before, c.after.decideEnforced(ctx, c.system, request, c.now, before, c.unchanged)
}

func (c *Comparer) readsTheSame(ctx context.Context, stack *Stack, was, is *System) bool {
	needs := &stack.program.Needs
	if needs.MayMock || len(needs.Annotated) > 0 || !c.before.readsOnlyData(ctx, was, stack) || !c.after.readsOnlyData(ctx, is, stack) {
		return false
	}
	return was.data.At(c.now).AreTheSameAt(is.data.At(c.now), needs.Reads)
}

func (g *Graph) readsOnlyData(ctx context.Context, s *System, stack *Stack) bool {
	binding, isShared := g.shareStack(g.compileWaitOf(ctx), s, stack)
	return isShared && !binding.EvaluatesSystemRules
}
