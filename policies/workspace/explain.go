package workspace

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
)

// Explanation shows why a decision is what it is. Verdicts come from the
// decision itself; rules are looked into only when they are asked for.
type Explanation struct {
	decision *Decision
}

// Explanation returns nil for a system that is unknown.
func (d *Decision) Explanation() (*Explanation, error) {
	if !d.IsOfKnownSystem() {
		return nil, nil //nolint:nilnil // it is null in the API
	}
	if err := d.view.mayRead(d.decided.System.ID); err != nil {
		return nil, err
	}
	return &Explanation{d}, nil
}

// lookInto runs rules again, within the system's share.
func (d *Decision) lookInto(evaluate func()) error {
	return d.view.workspace.withShare(d.ctx, d.decided.System.ID, evaluate)
}

// Input is what the rules saw, after the system's transform.
func (e *Explanation) Input() ast.Value { return e.decision.decided.Input() }

// System is what the system's own rules made of the request.
func (e *Explanation) System() *SystemOutcome {
	return &SystemOutcome{outcome{e.decision, &e.decision.decided.Layers[0]}}
}

// Stacks is what each stack that applies made of it.
func (e *Explanation) Stacks() []*StackOutcome {
	layers := e.decision.decided.Layers[1:]
	outcomes := make([]*StackOutcome, len(layers))
	for i := range layers {
		outcomes[i] = &StackOutcome{outcome{e.decision, &layers[i]}}
	}
	return outcomes
}

// SkippedStack is a stack that did not apply, and why.
type SkippedStack struct {
	Stack      *Stack
	Summary    string
	Unmet      []policies.Requirement
	ExcludedBy []*Label
}

// SkippedStacks returns the first few stacks that did not apply, of those that the caller reads.
func (e *Explanation) SkippedStacks(first *int) (skipped []*SkippedStack, err error) {
	v, system := e.decision.view, e.decision.decided.System
	if first == nil || *first == DefaultPageSize {
		first = v.defaultPageSize()
	}
	if err := v.checkPageSize(first); err != nil {
		return nil, err
	}
	for id, stack := range v.snapshot.graph.Stacks.All() {
		if len(skipped) == *first {
			break
		}
		if v.reads(id) && !v.snapshot.graph.SystemsOf(id).Has(system.ID) {
			summary, closest := stack.WhySkipped(system.Labels)
			skipped = append(skipped, &SkippedStack{v.stack(id), summary, closest.Unmet, v.labels(closest.ExcludedBy)})
		}
	}
	return skipped, nil
}

// Outcome is a SystemOutcome or a StackOutcome.
type Outcome interface{ Verdict() policies.Verdict }

type outcome struct {
	decision *Decision
	layer    *engine.Layer
}

// Verdict is that of the rules that it enforces.
func (o *outcome) Verdict() policies.Verdict { return o.layer.Verdict }

// MonitoredVerdict is that of the rules that it only monitors.
func (o *outcome) MonitoredVerdict() policies.Verdict { return o.layer.MonitoredVerdict }

// Decisive reports whether this verdict carried the decision.
func (o *outcome) Decisive() bool { return o.decision.decided.Decisive(o.layer) }

// Overruled reports whether it allowed a request that was refused.
func (o *outcome) Overruled() bool { return o.decision.decided.Overruled(o.layer) }

// Entz are the entitlements that it adds.
func (o *outcome) Entz() []ast.Value { return o.layer.Entz() }

// explain runs the rules again, the first time that it is called.
func (o *outcome) explain() (rules []*explain.RuleOutcome, problems []*policies.Problem, err error) {
	d := o.decision
	err = d.lookInto(func() { rules, problems = d.decided.Explain(d.ctx, o.layer) })
	return rules, problems, err
}

// Problems are what went wrong in its rules.
func (o *outcome) Problems() ([]*policies.Problem, error) {
	_, problems, err := o.explain()
	return o.decision.decided.Shown(o.layer, problems, o.decision.view.reads), err
}

// Rules returns its rules that ended in one of some ways, or all if status is nil.
func (o *outcome) Rules(status []explain.RuleStatus) (rules []*RuleOutcome, err error) {
	all, _, err := o.explain()
	for _, rule := range all {
		if status == nil || slices.Contains(status, rule.Status) {
			rules = append(rules, &RuleOutcome{rule, o})
		}
	}
	return rules, err
}

// ClosestRules returns those of its rules that came closest to allowing a request that no rule allowed.
func (o *outcome) ClosestRules() (rules []*RuleOutcome, err error) {
	d := o.decision
	closest, err := d.closest.get(func() (closest []*explain.RuleOutcome, err error) {
		err = d.lookInto(func() { closest = d.decided.Closest(d.ctx, d.view.reads) })
		return closest, err
	})
	for _, rule := range closest {
		if rule.Location.Owner() == o.layer.ID {
			rules = append(rules, &RuleOutcome{rule, o})
		}
	}
	return rules, err
}

// SystemOutcome is what a system's own rules made of a request.
type SystemOutcome struct{ outcome }

// System is the system.
func (o *SystemOutcome) System() *System { return o.decision.System() }

// StackOutcome is what one stack made of a request.
type StackOutcome struct{ outcome }

// Stack is the stack.
func (o *StackOutcome) Stack() *Stack {
	return &Stack{owner{o.decision.view, &o.layer.Stack.Policy}, o.layer.Stack}
}

// MatchedLabels are the system's labels that satisfied the stack's selectors.
func (o *StackOutcome) MatchedLabels() []*Label {
	return o.decision.view.labels(o.layer.Stack.MatchedLabels(o.decision.decided.System.Labels))
}
