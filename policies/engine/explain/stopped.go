package explain

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/steps"
)

// StoppedAt returns the expression that a rule could not get past, or nil if it fired.
func (x *Explainer) StoppedAt(outcome *RuleOutcome) *steps.Expression {
	rule := outcome.rule
	fired := outcome.Status == Fired || (outcome.Status == Errored && len(outcome.Results) > 0)
	if fired || rule.Alone() == nil {
		return nil
	}
	tracer := &progressTracer{body: rule.Alone()}
	x.Run.Trace(x.Evaluator, rule, tracer)
	text, place := rule.Written(tracer.furthest)
	return &steps.Expression{Source: text, Location: place}
}

// progressTracer notes how far into a body evaluation ever got.
type progressTracer struct {
	body     ast.Body
	furthest int
}

func (*progressTracer) Enabled() bool { return true }

func (*progressTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *progressTracer) TraceEvent(event topdown.Event) {
	next := t.furthest + 1
	expr, isExpr := event.Node.(*ast.Expr)
	if isExpr && next < len(t.body) && expr == t.body[next] {
		t.furthest = next
	}
}
