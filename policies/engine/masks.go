package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// HasMasks reports whether the system or any of its stacks has a log mask.
func (g *Graph) HasMasks(s *System) bool {
	return s.program.mask != nil || len(s.broken) > 0 || slices.ContainsFunc(g.applied.Get(s.ID), func(selected selection) bool {
		stack := g.Stacks.Get(selected.stack)
		return stack.program.mask != nil || len(stack.broken) > 0
	})
}

// Masks evaluates the `mask` rules of a system and its stacks on a log event.
// It reports false if any failed, in which case nothing is safe to log.
func (g *Graph) Masks(ctx context.Context, s *System, event ast.Value, now time.Time) (masks []*ast.Term, ok bool) {
	if len(s.broken) > 0 || s.load.auditOverran.isOn() {
		return nil, false
	}
	bindings := []binding{s.bindOwn()}
	for _, id := range g.StacksOf(s.ID) {
		if stack := g.Stacks.Get(id); stack.program.mask != nil || len(stack.broken) > 0 {
			bound, problem := g.bind(s, stack)
			if bindings = append(bindings, bound); problem != nil {
				return nil, false
			}
		}
	}
	e := g.newEvaluation(ctx, now)
	defer e.end()
	for _, bound := range bindings {
		if bound.mask == nil {
			continue
		}
		value, problem := e.value(bound.scope(s.at(now), ast.NewTerm(event)), bound.mask)
		if e.overran {
			s.load.auditOverran.start(e.limit)
		}
		if problem != nil {
			return nil, false
		}
		if value != nil {
			items, isList := policies.Items(value.Value)
			if object, isObject := value.Value.(ast.Object); isObject {
				items = object.Keys()
			} else if !isList {
				return nil, false
			}
			masks = append(masks, items...)
		}
	}
	return masks, true
}
