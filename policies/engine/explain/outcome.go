package explain

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/program"
)

// RuleStatus says what became of one rule.
type RuleStatus string

// The statuses.
const (
	Fired    RuleStatus = "FIRED"
	NotFired RuleStatus = "NOT_FIRED"
	Waived   RuleStatus = "WAIVED"
	Errored  RuleStatus = "ERROR"
)

// RuleOutcome is what one rule made of a request.
type RuleOutcome struct {
	Title    *string
	Location *policies.Location
	Enforced bool
	Status   RuleStatus
	Results  []RuleResult // what it produced or, if waived, would have
	Waivers  []string     // the exceptions that waived it

	rule    *program.Rule
	problem *policies.Problem // the first, even if that did not change the decision
}

// RanOutOfTime reports whether that is why the rule failed.
func (o *RuleOutcome) RanOutOfTime() bool {
	return o.Status == Errored && o.problem != nil && o.problem.Code == eval.TimeoutCode
}

// RuleResult is one decision object.
type RuleResult struct {
	Value ast.Value
}

// Verdict is what the object says of the request.
func (r RuleResult) Verdict() policies.Verdict {
	verdict, _ := policies.Judge(r.Value)
	return verdict
}

// Message is its message, as JSON if it is not a string.
func (r RuleResult) Message() *string {
	message := policies.DecisionField(r.Value, policies.MessageKey)
	if message == nil {
		return nil
	}
	return new(policies.Text(message))
}

// Entz are its entitlements.
func (r RuleResult) Entz() []ast.Value {
	items, _ := policies.Items(policies.DecisionField(r.Value, policies.EntzKey))
	return policies.SortedSet(items)
}
