package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/program"
)

// HasMasks reports whether the system or any of its stacks may have a log mask.
func (g *Graph) HasMasks(s *System) bool {
	return s.mayMask() || slices.ContainsFunc(g.stacksOf.Get(s.ID), func(selected selection) bool {
		return g.Stacks.Get(selected.stack).mayMask()
	})
}

// mayMask is true of a broken owner too, since its mask cannot be read.
func (p *Policy) mayMask() bool { return p.program.Mask != nil || p.isBroken() }

// Masks evaluates the `mask` rules of a system and its stacks on a log event.
// It reports false if any failed, in which case nothing is safe to log.
func (g *Graph) Masks(ctx context.Context, s *System, event ast.Value, now time.Time) (masks []*ast.Term, ok bool) {
	bindings, problem := g.bindMasks(s)
	if problem != nil || s.throttle.logging.isOn() {
		return nil, false
	}
	e := g.newEvaluator(ctx, now)
	defer e.Close()
	for _, binding := range bindings {
		run := program.Run{Binding: binding, Documents: s.data.At(now), Input: ast.NewTerm(event)}
		value, problem := e.Value(run.Scope(), binding.Mask.Query)
		if e.Overran() {
			s.throttle.logging.start(g.limits.Evaluation)
		}
		items, isCollection := maskItems(value)
		if problem != nil || !isCollection {
			return nil, false
		}
		masks = append(masks, items...)
	}
	return masks, true
}

// bindMasks returns those of a system's layers that have a mask.
func (g *Graph) bindMasks(s *System) ([]program.Binding, *policies.Problem) {
	own, problem := g.bindSystem(s)
	if problem != nil {
		return nil, problem
	}
	var bindings []program.Binding
	if own.Mask != nil {
		bindings = append(bindings, own)
	}
	for _, id := range g.StacksOf(s.ID) {
		stack := g.Stacks.Get(id)
		if !stack.mayMask() {
			continue
		}
		binding, problem := g.bindStack(s, stack)
		if problem != nil {
			return nil, problem
		}
		bindings = append(bindings, binding)
	}
	return bindings, nil
}

func maskItems(mask *ast.Term) (items []*ast.Term, isCollection bool) {
	if mask == nil {
		return nil, true
	}
	if object, isObject := mask.Value.(ast.Object); isObject {
		return object.Keys(), true
	}
	return policies.Items(mask.Value)
}
