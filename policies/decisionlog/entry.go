package decisionlog

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
)

// Entry is a decision on its way into the log: the server's own, or an agent's.
type Entry struct {
	ID       string
	Revision int
	Graph    *engine.Graph // whose masks apply
	Size     int           // about how much memory it holds

	Decision *engine.Decision
	Upload   *Upload
}

// Upload is a decision that a stock OPA made and reported.
type Upload struct {
	System        *engine.System
	Agent         string
	Time          time.Time
	Input, Result ast.Value // Result is nil if OPA gave no answer
	Masked        []string  // what the agent has already masked
	// Current says that the agent decided with the policy that Graph holds.
	Current bool
}

// record masks the entry and returns it as a Record, reusing the memory of into.
// isKept is false if a drop rule leaves it out of the log.
func (e *Entry) record(ctx context.Context, into *Record) (r *Record, isKept bool) {
	r = into
	*r = Record{ID: e.ID, Revision: e.Revision, Stacks: r.Stacks[:0], Input: r.Input[:0], Response: r.Response[:0]}
	event := &event{record: r, graph: e.Graph}
	if d := e.Decision; d != nil {
		event.system = d.System
		event.input = d.Request
		r.Time = d.At
		r.Reason = d.Reason
		r.Waivers = d.Waivers(ctx)
		// The log is shown to the readers of the system, who may not read its stacks.
		r.Response = d.AppendResponse(r.Response, func(owner string) bool { return owner == d.System.ID })
		for i := 1; i < len(d.Layers); i++ {
			r.Stacks = append(r.Stacks, StackVerdict{d.Layers[i].ID, d.Layers[i].Verdict, d.Layers[i].MonitoredVerdict})
		}
	} else {
		event.system = e.Upload.System
		event.input = e.Upload.Input
		e.Upload.describe(ctx, e.Graph, r)
	}
	r.System = event.system.ID
	if !event.mask(ctx) {
		return r, false
	}
	r.Input = policies.AppendJSON(r.Input, event.input)
	if subject, ok := policies.Field(event.input, "subject").(ast.String); ok {
		r.Subject = string(subject)
	}
	return r, true
}

func (u *Upload) describe(ctx context.Context, graph *engine.Graph, r *Record) {
	r.Time = u.Time
	r.Agent = u.Agent
	r.Masked = slices.Clone(u.Masked)
	r.Response = policies.AppendJSON(r.Response, u.Result)
	outcome := policies.NewDocument(u.Result).At("outcome")
	verdictAt := func(path ...string) policies.Verdict {
		decisions, _ := policies.Items(outcome.At(path...).Value())
		verdict := policies.Abstain
		for _, decision := range decisions {
			one, _ := policies.Judge(decision.Value)
			verdict = verdict.And(one)
		}
		return verdict
	}
	for _, stack := range outcome.At("stacks").Keys() {
		r.Stacks = append(r.Stacks, StackVerdict{stack, verdictAt("stacks", stack, "enforced"), verdictAt("stacks", stack, "monitored")})
	}
	switch allowed := policies.Field(u.Result, "allowed"); {
	case allowed == ast.Boolean(true):
		r.Reason = policies.AllowedByRule
	case allowed != ast.Boolean(false):
		r.Reason = policies.ErrorInRule
	case outcome.At("enforced") == nil || verdictAt("enforced") == policies.Allow:
		r.Reason = policies.DeniedByRule // the agent was asked for, or logged, only part of the answer
	default:
		r.Reason = verdictAt("enforced").Reason()
	}
	// OPA does not report waivers, so they are found by deciding again.
	if u.Current && graph.Excepted.Has(u.System.ID) && !graph.Reads(u.System, r.MaskedInput()) {
		r.Waivers = graph.Decide(ctx, u.System, u.Input, u.Time).Waivers(ctx)
	}
}
