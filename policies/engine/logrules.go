package engine

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/program"
)

// LogRules is what the `system.log` rules of a system and its stacks say of one event.
type LogRules struct {
	Masks []*ast.Term
	// OwnMasks is how many of those, from the first, are the system's.
	OwnMasks int
	Drop     bool // it is not to be logged at all
}

// HasLogRules reports whether the system or any of its stacks may mask or drop what is logged.
func (g *Graph) HasLogRules(s *System) bool {
	return s.mayHaveLogRules() || slices.ContainsFunc(g.stacksOf.Get(s.ID), func(selected selection) bool {
		return g.Stacks.Get(selected.stack).mayHaveLogRules()
	})
}

// mayHaveLogRules is true of a broken owner too, since its rules cannot be read.
func (p *Policy) mayHaveLogRules() bool {
	return p.program.Mask != nil || p.program.Drop != nil || p.isBroken()
}

// LogRules evaluates the `mask` and `drop` rules of a system and its stacks on a
// log event. It reports false if any failed, in which case nothing is safe to log.
func (g *Graph) LogRules(ctx context.Context, s *System, event ast.Value, now time.Time) (rules LogRules, ok bool) {
	bindings, problem := g.bindLogRules(ctx, s)
	if problem != nil || ctx.Err() != nil {
		return rules, false
	}
	e := g.newEvaluator(ctx, s, now)
	defer e.Close()
	for i, binding := range bindings {
		run := program.Run{Binding: binding, Documents: s.data.At(now), Input: ast.NewTerm(event)}
		ok = rules.add(e, run)
		if !ok {
			return LogRules{}, false
		}
		if i == 0 && s.mayHaveLogRules() {
			rules.OwnMasks = len(rules.Masks)
		}
	}
	return rules, true
}

// add takes in what one layer says, and reports false if it fails.
func (r *LogRules) add(e *eval.Evaluator, run program.Run) (ok bool) {
	if drop := run.Drop; drop != nil {
		value, problem := e.Value(run.Scope(), drop.Query)
		if problem != nil {
			return false
		}
		r.Drop = r.Drop || (value != nil && value.Value == ast.Boolean(true))
	}
	if run.Mask == nil {
		return true
	}
	value, problem := e.Value(run.Scope(), run.Mask.Query)
	items, isCollection := maskItems(value)
	r.Masks = append(r.Masks, items...)
	return problem == nil && isCollection
}

// bindLogRules returns those of a system's layers that have any.
func (g *Graph) bindLogRules(ctx context.Context, s *System) ([]program.Binding, *policies.Problem) {
	own, problem := g.bindSystem(s)
	if problem != nil {
		return nil, problem
	}
	var bindings []program.Binding
	if s.mayHaveLogRules() {
		bindings = append(bindings, own)
	}
	for _, id := range g.StacksOf(s.ID) {
		stack := g.Stacks.Get(id)
		if !stack.mayHaveLogRules() {
			continue
		}
		binding, problem := g.bindStack(g.compileWaitOf(ctx), s, stack)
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
