package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
)

// Monitored rules and notifications run once the verdict is in, and cannot change it.

func (d *Decision) monitor(ctx context.Context, e *eval.Evaluator, l *Layer) {
	sets := l.binding.Monitor
	if l.onlyMonitors() {
		sets = slices.Concat(l.binding.Enforce, sets)
	}
	if l.isSkipped || len(sets) == 0 {
		return
	}
	d.sparingly(ctx, e, l, func(e *eval.Evaluator) []*policies.Problem {
		outcome := d.run(l).Collect(e, sets)
		l.Monitored = outcome.Decisions
		l.MonitoredVerdict = outcome.Verdict
		return outcome.Problems
	})
}

// contexts are what notification rules read at data.context, by whether the request is allowed.
var contexts = map[bool]*policies.Document{
	true:  policies.NewDocument(policies.Nest(ast.Boolean(true), "outcome", "allowed")),
	false: policies.NewDocument(policies.Nest(ast.Boolean(false), "outcome", "allowed")),
}

func (d *Decision) notify(ctx context.Context, e *eval.Evaluator, l *Layer) {
	if l.isSkipped || l.binding.Notify == nil {
		return
	}
	scope := d.run(l).Scope()
	scope.Data = scope.Data.With(paths.Context, contexts[d.Allowed()])
	d.sparingly(ctx, e, l, func(e *eval.Evaluator) []*policies.Problem {
		notifications, problem := e.Members(scope, l.binding.Notify.Query)
		d.notifications = append(d.notifications, notifications...)
		if problem == nil {
			return nil
		}
		return []*policies.Problem{problem}
	})
}

// sparingly gives rules little time if they have lately run out of it. Otherwise a stack that
// only monitors could use up the system's share of the server, and so have its requests refused.
func (d *Decision) sparingly(ctx context.Context, e *eval.Evaluator, l *Layer, evaluate func(*eval.Evaluator) []*policies.Problem) {
	deadline := d.graph.limits.Evaluation
	isHeldBack := d.System.slowMonitors.isHeldBack(l.ID, time.Now(), deadline)
	if isHeldBack {
		settings := d.settings()
		settings.Limit = deadline / heldBackTo
		e = eval.New(ctx, settings)
		defer e.Close()
	}
	for _, problem := range evaluate(e) {
		switch {
		case problem.Code != eval.TimeoutCode:
		case isHeldBack:
			problem.Message += ", which is cut short for a while after monitored or notification rules have run past it"
		default:
			d.System.slowMonitors.holdBack(l.ID, time.Now(), deadline)
		}
		l.Problems = append(l.Problems, problem)
	}
}

const (
	heldBackTo  = 100 // the deadline is divided by this
	heldBackFor = 30  // deadlines
)

// slowMonitors remembers, for one system, the owners whose monitored or notification rules ran out of time.
type slowMonitors struct {
	mu    sync.Mutex
	holds map[string]hold // by owner
}

type hold struct {
	until   time.Time
	isTrial bool // one request has been given the whole deadline again, and the others wait to hear
}

func (s *slowMonitors) holdBack(owner string, now time.Time, deadline time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.holds == nil {
		s.holds = map[string]hold{}
	}
	s.holds[owner] = hold{until: now.Add(heldBackFor * deadline)}
}

// isHeldBack is false for the first to ask after a hold has ended, whose request is then the trial.
func (s *slowMonitors) isHeldBack(owner string, now time.Time, deadline time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	held, isKnown := s.holds[owner]
	switch {
	case !isKnown:
	case now.Before(held.until):
		return true
	case held.isTrial:
		delete(s.holds, owner)
	default:
		s.holds[owner] = hold{until: now.Add(2 * deadline), isTrial: true}
	}
	return false
}
