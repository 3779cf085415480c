package workspace

import (
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/steps"
)

// RuleOutcome is what one rule made of a request.
type RuleOutcome struct {
	*explain.RuleOutcome
	within *outcome
}

// StoppedAt is the expression that the rule could not get past. It is nil if
// the rule fired, and for a caller who may not read the rule's source.
func (r *RuleOutcome) StoppedAt() (stop *steps.Expression, err error) {
	d := r.within.decision
	if d.view.reads(r.within.layer.ID) {
		err = d.lookInto(func() { stop = d.decided.StoppedAt(d.ctx, r.within.layer, r.RuleOutcome) })
	}
	return stop, err
}

// tell traces the rule, the first time that it is called.
func (r *RuleOutcome) tell() (*explain.Telling, error) {
	d := r.within.decision
	told := &explain.Telling{}
	err := d.lookInto(func() { told = d.decided.Tell(d.ctx, r.within.layer, r.RuleOutcome, d.view.reads) })
	return told, err
}

// Summary says why it fired, or the deepest cause of its not firing.
func (r *RuleOutcome) Summary() (string, error) {
	told, err := r.tell()
	return told.Summary, err
}

// Steps lead from the rule down to that cause. There are none for a caller who may not read the rule.
func (r *RuleOutcome) Steps() ([]steps.Step, error) {
	told, err := r.tell()
	return told.Steps, err
}

// WaivedBy are the exceptions without which the rule would have fired, or added a denial.
func (r *RuleOutcome) WaivedBy() []*Exception {
	d := r.within.decision
	exceptions := make([]*Exception, len(r.Waivers))
	for i, name := range r.Waivers {
		// The features may hold the name although its grant has expired.
		grant := d.decided.System.Grant(name)
		if grant != nil && !grant.ActiveAt(d.view.now) {
			grant = nil
		}
		exceptions[i] = newException(d.System(), engine.Exception{Name: name, Active: true, Grant: grant})
	}
	return exceptions
}
