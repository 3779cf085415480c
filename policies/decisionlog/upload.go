package decisionlog

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/paths"
)

// Upload is a decision that a stock OPA made and reported.
type Upload struct {
	ID, Agent string
	Time      time.Time
	Input     ast.Value
	// Result is as much of data.main.main as the agent was asked for, and has not masked.
	Result ast.Value
	Failed bool     // OPA gave no answer
	Masked []string // what the agent has masked
	Erased []string // those of Masked that it removed, and did not rewrite
}

// MaskedInput returns the paths within the input whose values the agent did not send.
func (u *Upload) MaskedInput() [][]string { return (&Record{Masked: u.masked()}).MaskedInput() }

// masked names the whole of an array that has lost an item, since those after it have moved.
func (u *Upload) masked() []string {
	pointers := slices.Clone(u.Masked)
	for i, pointer := range pointers {
		if path := splitPointer(pointer); slices.Contains(u.Erased, pointer) && endsInIndex(path) {
			pointers[i] = pointerTo(path[:len(path)-1])
		}
	}
	return slices.Compact(pointers)
}

// sent returns a part of the result, or nil if the agent has masked any of it.
func (u *Upload) sent(path ...string) ast.Value {
	for _, pointer := range u.Masked {
		if masked := splitPointer(pointer); masked[0] == "result" && paths.Path(masked[1:]).Overlaps(path) {
			return nil
		}
	}
	return policies.NewDocument(u.Result).At(path...).Value()
}

// IsWhole reports whether the result says what each stack made of the request.
func (u *Upload) IsWhole() bool {
	return u.sent("allowed") != nil && u.sent("outcome", "stacks") != nil
}

// HasStackResults reports whether the agent says that any stack's rule fired.
func (u *Upload) HasStackResults() bool {
	for _, outcome := range policies.NewDocument(u.Result).At("outcome", "stacks").All() {
		for _, set := range []string{"enforced", "monitored"} {
			if results, _ := policies.Items(policies.Field(outcome, set)); len(results) > 0 {
				return true
			}
		}
	}
	return false
}

// UploadFacts are what the server knows of an upload.
type UploadFacts struct {
	Revision   int // 0 if it does not know the agent's bundle
	RevisionID string
	Graph      *engine.Graph // whose masks apply
	System     *engine.System
	// Redecided is the server's own decision, with the agent's policy and clock. It is nil if there is none.
	Redecided *engine.Decision
	Effects   engine.Effects
}

// Record masks the upload and returns it as a record.
func (u *Upload) Record(ctx context.Context, known UploadFacts) *Record {
	r := &Record{
		ID: u.ID, System: known.System.ID, Revision: known.Revision, RevisionID: known.RevisionID, Time: u.Time, Agent: u.Agent,
		Reason: u.reason(known.Redecided), Stacks: u.stacks(known.Redecided), Waivers: known.Effects.Waivers, Rules: known.Effects.Rules,
		Masked: u.masked(), Response: policies.AppendJSON(nil, u.Result),
	}
	r.IsDropped = !(&event{record: r, graph: known.Graph, system: known.System, input: u.Input, erased: u.Erased}).finish(ctx)
	return r
}

func verdictOf(decisions ast.Value) policies.Verdict {
	items, _ := policies.Items(decisions)
	verdict := policies.Abstain
	for _, decision := range items {
		one, _ := policies.Judge(decision.Value)
		verdict = verdict.And(one)
	}
	return verdict
}

// reason goes by what the agent said wherever it said anything.
func (u *Upload) reason(again *engine.Decision) policies.Reason {
	allowed := u.sent("allowed")
	if allowed == nil {
		allowed = u.sent("outcome", "allow")
	}
	enforced := u.sent("outcome", "enforced")
	switch {
	case u.Failed:
		return policies.ErrorInRule
	case allowed == ast.Boolean(true):
		return policies.AllowedByRule
	case allowed == nil && again != nil && again.Reason != policies.ErrorInRule:
		return again.Reason
	case allowed == nil:
		return policies.UnknownReason
	case allowed != ast.Boolean(false):
		return policies.ErrorInRule
	case enforced != nil && verdictOf(enforced) != policies.Allow:
		return verdictOf(enforced).Reason()
	case again != nil && again.Reason == policies.NoRuleMatched:
		return policies.NoRuleMatched
	case enforced == nil && again == nil:
		return policies.UnknownReason
	}
	return policies.DeniedByRule
}

func (u *Upload) stacks(again *engine.Decision) (verdicts []StackVerdict) {
	sent := policies.NewDocument(u.Result).At("outcome", "stacks")
	if again == nil {
		for _, stack := range sent.Keys() {
			verdicts = append(verdicts, StackVerdict{stack, verdictOf(sent.At(stack, "enforced").Value()), verdictOf(sent.At(stack, "monitored").Value())})
		}
		return verdicts
	}
	verdicts = stackVerdicts(nil, again)
	for i, verdict := range verdicts {
		if enforced := u.sent("outcome", "stacks", verdict.Stack, "enforced"); enforced != nil {
			verdicts[i].Verdict = verdictOf(enforced)
		}
		// An empty set may only mean that the bundle has no monitored rules.
		if monitored := verdictOf(u.sent("outcome", "stacks", verdict.Stack, "monitored")); monitored != policies.Abstain {
			verdicts[i].Monitored = monitored
		}
	}
	return verdicts
}
