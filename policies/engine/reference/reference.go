// Package reference decides the plain way: it puts a system, its stacks and the
// library in an untouched OPA compiler and store, and asks. It is slow, and it is
// the judge. Tests hold the engine to it, with each shortcut on and off.
//
// It shares with the engine only parsing, the sandbox, the deadline, the matching
// of labels, and the rule by which one verdict prevails.
package reference

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// Request is one request to a system.
type Request struct {
	Input ast.Value
	Now   time.Time
	// Withheld are exceptions to decide without, whether granted or declared.
	Withheld []string
}

// Decision is the answer to a request.
type Decision struct {
	Reason        policies.Reason
	Layers        []Layer // the system's, and then each of its stacks' by id
	Notifications []*ast.Term
	// HasErrors is true if anything failed, even what cannot change the Reason.
	HasErrors bool
}

// Layer is what the system, or one stack, made of a request.
type Layer struct {
	ID                  string
	Enforced, Monitored Outcome
}

// Outcome is what some sets of decisions come to.
type Outcome struct {
	Verdict   policies.Verdict
	Decisions []*ast.Term
}

// Decide decides a request.
func (s *System) Decide(ctx context.Context, request Request) *Decision {
	ask := s.newAsker(ctx, request)
	defer ask.deadline.Stop()
	canRun := s.transform(ask)

	d := &Decision{}
	verdict := policies.Abstain
	for i, l := range s.layers {
		outcome := Layer{ID: l.ID, Enforced: Outcome{Verdict: policies.Abstain}, Monitored: Outcome{Verdict: policies.Abstain}}
		enforced := &outcome.Enforced
		if l.Enforcement == policies.Monitor {
			enforced = &outcome.Monitored
		}
		switch {
		case l.err != nil || (i == 0 && !canRun):
			enforced.Verdict = policies.Failed
		case canRun:
			enforced.add(ask, l, "enforce")
			outcome.Monitored.add(ask, l, "monitor")
		}
		verdict = verdict.And(outcome.Enforced.Verdict)
		d.Layers = append(d.Layers, outcome)
		d.HasErrors = d.HasErrors || outcome.Enforced.Verdict.And(outcome.Monitored.Verdict) == policies.Failed
	}
	d.Reason = verdict.Reason()
	if canRun {
		s.notify(ask, d)
	}
	return d
}

// transform reports false if no rule may run.
func (s *System) transform(ask *asker) bool {
	own := s.layers[0]
	if own.err != nil {
		return false
	}
	if !own.hasRules(paths.Transform) {
		return true
	}
	input, err := ask.value(own.compiler, paths.Transform)
	if input != nil {
		ask.input = input
	}
	return err == nil
}

// add adds the layer's sets of one name.
func (o *Outcome) add(ask *asker, l *layer, name string) {
	for _, set := range l.decisionSets(name) {
		decisions, err := ask.members(l.compiler, set)
		if err != nil {
			o.Verdict = policies.Failed
		}
		for _, decision := range decisions {
			verdict, _ := policies.Judge(decision.Value)
			o.Verdict = o.Verdict.And(verdict)
		}
		o.Decisions = append(o.Decisions, decisions...)
	}
}

func (s *System) notify(ask *asker, d *Decision) {
	ask.put(paths.Context, map[string]any{"outcome": map[string]any{"allowed": d.Reason == policies.AllowedByRule}})
	for _, l := range s.layers {
		set := paths.Home(l.Owner).Child("notifications", "notify")
		if l.Kind == policies.System {
			set = slices.Concat(paths.Path{"metadata", l.ID}, set)
		}
		if l.err != nil || !l.hasRules(set) {
			continue
		}
		notifications, err := ask.members(l.compiler, set)
		d.Notifications = append(d.Notifications, notifications...)
		d.HasErrors = d.HasErrors || err != nil
	}
}
