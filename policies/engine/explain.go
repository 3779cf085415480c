package engine

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/steps"
	"overrule/policies/engine/systemdata"
)

// Explain returns what became of each rule of a layer, and all that went wrong
// in it, including built-in functions that failed without changing the decision.
func (d *Decision) Explain(ctx context.Context, l *Layer) ([]*explain.RuleOutcome, []*policies.Problem) {
	d.explaining.Lock()
	defer d.explaining.Unlock()
	if l.isSkipped {
		return nil, l.Problems
	}
	if l.explanation == nil {
		l.explanation = d.explainLayer(ctx, l)
	}
	return l.explanation.Rules, l.explanation.Problems
}

func (d *Decision) explainLayer(ctx context.Context, l *Layer) *explain.Explanation {
	e := d.newEvaluator(ctx)
	defer e.Close()
	explainer := d.explainer(e, l)
	if d.System.data.Constants.HadBuiltinErrors && l.binding.UseConstants {
		if run, ok := d.runWithoutConstants(ctx, l); ok {
			spare := d.newEvaluator(ctx)
			defer spare.Close()
			explainer.WithoutConstants = &explain.Explainer{Evaluator: spare, Run: run}
		}
	}
	return explainer.Explain(explain.Decided{
		Request:      ast.NewTerm(d.Request),
		OnlyMonitors: l.onlyMonitors(),
		Enforced:     program.Outcome{Decisions: l.Enforced, Verdict: l.Verdict},
		Monitored:    program.Outcome{Decisions: l.Monitored, Verdict: l.MonitoredVerdict},
		Problems:     l.Problems,
	})
}

// runWithoutConstants returns a run of the layer in which the system's constants
// are evaluated afresh. Its rules are in the same order as the layer's own.
func (d *Decision) runWithoutConstants(ctx context.Context, l *Layer) (run program.Run, ok bool) {
	run = program.Run{Binding: program.Binding{Program: l.binding.Program}, Documents: d.documents.WithoutIndex(), Input: d.input}
	if l.binding.SystemRules == nil {
		return run, true
	}
	together, problem := d.graph.compileTogether(d.graph.compileWaitOf(ctx), d.System, l.Stack)
	run.Program = together
	return run, problem == nil
}

func (d *Decision) explainer(e *eval.Evaluator, l *Layer) explain.Explainer {
	explainer := explain.Explainer{Evaluator: e, Run: d.run(l), Held: d.held(e), SystemLookups: d.lookupsOfSystem(l)}
	// Under a `with`, a rule may see conditional exceptions that the request itself does not bring about.
	if d.System.data.DeclaresExceptions() && (d.System.facts.usesWith || l.binding.Needs.UsesWith) {
		names := slices.Concat(explainer.Held, d.System.facts.declared, l.binding.Needs.Lookups.Names)
		slices.Sort(names)
		explainer.Held = slices.Compact(names)
		explainer.VaryingExceptions = paths.Exceptions(d.System.ID)
	}
	return explainer
}

// lookupsOfSystem returns the exceptions that a layer may look for by way of the system's rules.
func (d *Decision) lookupsOfSystem(l *Layer) analysis.Lookups {
	lookups := d.System.facts.lookups
	if l.Stack != nil && d.System.lendsExceptionsTo(l.Stack) {
		lookups.Others = true
	}
	return lookups
}

// held returns the exceptions that the system held for this request.
func (d *Decision) held(e *eval.Evaluator) []string {
	s := d.System
	if !s.data.HasLiveExceptions() {
		return d.documents.Held
	}
	if d.liveExceptions == nil {
		exceptions, _ := d.graph.evaluateDocument(e, s, d.run(&d.Layers[0]), paths.Exceptions(s.ID))
		d.liveExceptions = new(systemdata.ExceptionNames(exceptions))
	}
	return *d.liveExceptions
}

// StoppedAt returns the expression that a rule could not get past, or nil if it fired.
func (d *Decision) StoppedAt(ctx context.Context, l *Layer, outcome *explain.RuleOutcome) *steps.Expression {
	d.explaining.Lock()
	defer d.explaining.Unlock()
	e := d.newEvaluator(ctx)
	defer e.Close()
	explainer := d.explainer(e, l)
	return explainer.StoppedAt(outcome)
}
