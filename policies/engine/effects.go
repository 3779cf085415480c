package engine

import (
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/program"
)

// Effects are what the decision log keeps of a decision's rules. Deciding evaluates whole sets, so these take running rules again.
type Effects struct {
	Waivers []string  // the exceptions that waived any rule, sorted
	Rules   []RuleUse // of stacks alone
}

// RuleUse is a stack's rule that fired or, but for an exception, would have.
type RuleUse struct {
	Stack    string
	Key      program.Key
	IsWaived bool
}

// Effects works on a copy of the decision, so that it never waits for an explanation that is under way.
func (d *Decision) Effects(ctx context.Context) (effects Effects) {
	if ctx.Err() != nil {
		return effects
	}
	mayHaveWaivers := len(d.documents.Held) > 0 || d.System.data.DeclaresExceptions()
	if !mayHaveWaivers && !d.mayHaveFiredInStack() {
		return effects
	}
	again := &Decision{System: d.System, At: d.At, Layers: d.Layers, graph: d.graph, documents: d.documents, input: d.input, random: copyOfRandom(d.drawn)}
	e := again.newEvaluator(ctx)
	defer e.Close()
	for i := range again.Layers {
		l := &again.Layers[i]
		if l.isSkipped {
			continue
		}
		var fired, waived []*program.Rule
		if l.Stack != nil {
			fired = again.firedIn(e, l)
		}
		if mayHaveWaivers {
			again.eachWaiver(e, l, func(rule *program.Rule, names []string) {
				effects.Waivers = append(effects.Waivers, names...)
				if l.Stack != nil && !slices.Contains(fired, rule) {
					waived = append(waived, rule)
				}
			})
		}
		for n, rule := range slices.Concat(fired, waived) {
			effects.Rules = append(effects.Rules, RuleUse{l.ID, rule.Key, n >= len(fired)})
		}
	}
	slices.Sort(effects.Waivers)
	effects.Waivers = slices.Compact(effects.Waivers)
	return effects
}

// mayHaveFiredInStack copies no layer, since an explanation may be writing to it.
func (d *Decision) mayHaveFiredInStack() bool {
	for i := 1; i < len(d.Layers); i++ {
		if d.Layers[i].mayHaveFired() {
			return true
		}
	}
	return false
}

func (l *Layer) mayHaveFired() bool { return len(l.Enforced)+len(l.Monitored) > 0 || l.lostResults() }

// lostResults is true after a conflict, with which one rule takes away what all the others of its set gave.
func (l *Layer) lostResults() bool {
	return slices.ContainsFunc(l.Problems, func(problem *policies.Problem) bool { return problem.Code == eval.EvaluationErrorCode })
}

// firedIn returns the rules that gave a layer's results.
func (d *Decision) firedIn(e *eval.Evaluator, l *Layer) (fired []*program.Rule) {
	if !l.mayHaveFired() {
		return nil
	}
	run := d.run(l)
	run.EachCandidate(func(rule *program.Rule) {
		results := l.Enforced
		if rule.IsMonitor || l.onlyMonitors() {
			results = l.Monitored
		}
		if len(results) == 0 && !l.lostResults() {
			return
		}
		alone := run.Rule(e, rule)
		given := alone.Decisions
		if len(results) > 0 {
			given = policies.Among(given, results)
		}
		if alone.Problem == nil && len(given) > 0 && !slices.ContainsFunc(given, explain.IsMalformed) {
			fired = append(fired, rule)
		}
	})
	return fired
}

// eachWaiver makes no explainer until a rule needs one, since that may take evaluating the exceptions.
func (d *Decision) eachWaiver(e *eval.Evaluator, l *Layer, visit func(rule *program.Rule, exceptions []string)) {
	looksThroughSystem := l.binding.EvaluatesSystemRules && !d.lookupsOfSystem(l).IsEmpty()
	if l.binding.Needs.Lookups.IsEmpty() && !looksThroughSystem {
		return
	}
	var explainer *explain.Explainer
	d.run(l).EachCandidate(func(rule *program.Rule) {
		if rule.Lookups.IsEmpty() && !looksThroughSystem {
			return
		}
		if explainer == nil {
			explainer = new(d.explainer(e, l))
		}
		if names := explainer.Waivers(rule); len(names) > 0 {
			visit(rule, names)
		}
	})
}
