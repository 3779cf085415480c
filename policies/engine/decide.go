package engine

import (
	"context"
	"maps"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opabuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/program"
)

// Decide decides a request for one of the graph's systems, as of an instant.
// Whatever goes wrong, it returns a decision, and that decision refuses.
func (g *Graph) Decide(ctx context.Context, s *System, request ast.Value, now time.Time) *Decision {
	d := g.newDecision(ctx, s, request, now)
	e := d.newEvaluator(ctx)
	defer e.Close()
	d.transform(e)
	// Every layer runs even after a deny, since entitlements and the explanation
	// need them all. What is enforced goes first, so that a runaway rule that is
	// only monitored cannot use up its time.
	for i := range d.Layers {
		d.enforce(e, &d.Layers[i])
	}
	d.resolve()
	for i := range d.Layers {
		d.monitor(ctx, e, &d.Layers[i])
	}
	for i := range d.Layers {
		d.notify(ctx, e, &d.Layers[i])
	}
	d.drawn = copyOfRandom(d.random)
	// The log may hold the decision for a while, and counts only its input.
	d.calls = eval.Calls{}
	d.live = nil
	return d
}

// newDecision returns a decision that has its layers, none of which has run.
func (g *Graph) newDecision(ctx context.Context, s *System, request ast.Value, now time.Time) *Decision {
	if request == nil {
		request = emptyInput.Value
	}
	selections := g.stacksOf.Get(s.ID)
	d := &Decision{
		System:    s,
		At:        now,
		Request:   request,
		Reason:    policies.ErrorInRule,
		Layers:    make([]Layer, 1+len(selections)),
		graph:     g,
		documents: s.data.At(now),
		input:     ast.NewTerm(request),
	}
	binding, problem := g.bindSystem(s)
	d.Layers[0].start(s.Owner, binding, problem)
	for i, selected := range selections {
		stack := g.Stacks.Get(selected.stack)
		binding, problem := unbound, selected.problem
		if problem == nil && !s.isBroken() {
			binding, problem = g.bindStack(g.compileWaitOf(ctx), s, stack)
		}
		d.Layers[1+i].Stack = stack
		d.Layers[1+i].start(stack.Owner, binding, problem)
	}
	usesRandom := s.facts.usesRandom
	for i := range d.Layers {
		usesRandom = usesRandom || d.Layers[i].binding.Needs.Random
	}
	if usesRandom {
		d.random = opabuiltins.NDBCache{}
	}
	return d
}

func copyOfRandom(random opabuiltins.NDBCache) opabuiltins.NDBCache {
	copied := maps.Clone(random)
	for builtin, results := range random {
		copied[builtin] = results.Copy()
	}
	return copied
}

func (d *Decision) newEvaluator(ctx context.Context) *eval.Evaluator {
	return eval.New(ctx, d.settings())
}

func (d *Decision) settings() eval.Settings {
	settings := d.graph.settings(d.At)
	settings.Random = d.random
	settings.Leftovers = d.System.leftovers
	if d.graph.shortcuts.Has(optimize.CostlyCalls) {
		settings.Calls = &d.calls
	}
	return settings
}

func (d *Decision) run(l *Layer) program.Run {
	if d.live == nil && l.binding.EvaluatesSystemRules && d.graph.shortcuts.Has(optimize.LiveDocuments) {
		d.live = d.documents.NewLive(d.input)
	}
	return program.Run{Binding: l.binding, Documents: d.documents, Input: d.input, Live: d.live}
}

// transform replaces the input with what the system's transform makes of it, if anything.
func (d *Decision) transform(e *eval.Evaluator) {
	own := &d.Layers[0]
	if own.binding.Transform == nil {
		return
	}
	input, problem := e.Value(d.run(own).Scope(), own.binding.Transform.Query)
	if input != nil {
		d.input = input
	}
	d.isUntransformed = input == nil
	if problem == nil {
		return
	}
	// No rule may judge a request that is not the one it was meant to see.
	own.fail(problem)
	for i := range d.Layers {
		d.Layers[i].isSkipped = true
	}
}

func (d *Decision) enforce(e *eval.Evaluator, l *Layer) {
	if l.isSkipped || l.onlyMonitors() {
		return
	}
	outcome := d.run(l).Collect(e, l.binding.Enforce)
	l.Enforced = outcome.Decisions
	l.Verdict = outcome.Verdict
	l.Problems = append(l.Problems, outcome.Problems...)
}

// resolve lets the strongest verdict prevail: see policies.Verdict.And.
func (d *Decision) resolve() {
	verdict := policies.Abstain
	for i := range d.Layers {
		verdict = verdict.And(d.Layers[i].Verdict)
	}
	d.Reason = verdict.Reason()
}
