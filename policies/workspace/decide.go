package workspace

import (
	"context"
	"time"

	"github.com/google/uuid"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/engine/explain"
)

// Each decision gets an id. This draws their random bytes many at a time.
func init() { uuid.EnableRandPool() }

// Question is one request to decide.
type Question struct {
	System string
	Input  ast.Value // nil if the request had none
}

// Decision is the answer to a Question.
type Decision struct {
	// ID is its id in the decision log, or nil if it was not logged.
	ID *string

	view    *View
	decided *engine.Decision
	// ctx is the request's. Explaining is done later, and only if it is asked for.
	ctx      context.Context
	closest  once[[]*explain.RuleOutcome]
	remedies once[[]*Remedy]
}

// Allowed reports whether the request may go ahead.
func (d *Decision) Allowed() bool { return d.decided.Allowed() }

// Entz are the entitlements of all that is enforced.
func (d *Decision) Entz() []ast.Value { return d.decided.Entz() }

// Reason is why it was allowed or refused.
func (d *Decision) Reason() policies.Reason { return d.decided.Reason }

// Summary says in one sentence who decided.
func (d *Decision) Summary() string { return d.decided.Summary(d.view.reads) }

// Revision is the revision that it was decided at.
func (d *Decision) Revision() int { return d.view.snapshot.revision }

// DecidedAt is the instant that the rules saw.
func (d *Decision) DecidedAt() time.Time { return d.view.now.UTC() }

// IsOfKnownSystem is false if the request named a system that does not exist.
func (d *Decision) IsOfKnownSystem() bool { return d.decided.System != nil }

// System is the system that was asked, or nil if it is unknown or the caller may not see it.
func (d *Decision) System() *System {
	if !d.IsOfKnownSystem() {
		return nil
	}
	return d.view.system(d.decided.System.ID)
}

// AppendResponse appends the decision as DAS clients read it.
func (d *Decision) AppendResponse(out []byte) []byte {
	return d.decided.AppendResponse(out, d.view.reads)
}

// Response is the decision as DAS clients read it.
func (d *Decision) Response() (ast.Value, error) { return policies.ParseJSON(d.AppendResponse(nil)) }

// Decide makes a live decision, which is logged and counted. An error means
// that the question was refused; whatever goes wrong in deciding is a denial.
func (v *View) Decide(ctx context.Context, question Question) (*Decision, error) {
	size, err := v.checkQuestion(question)
	if err != nil {
		return nil, err
	}
	return v.decideLive(ctx, question, size, v.didYouMean)
}

// DecideBatch decides many questions at one revision and instant, in order. If
// any question is refused, none is decided.
func (v *View) DecideBatch(ctx context.Context, questions []Question) ([]*Decision, error) {
	if err := v.workspace.Limits.CheckBatch(len(questions)); err != nil {
		return nil, err
	}
	sizes := make([]int, len(questions))
	for i, question := range questions {
		var err error
		sizes[i], err = v.checkQuestion(question)
		if err != nil {
			return nil, err
		}
	}
	decisions := make([]*Decision, len(questions))
	for i, question := range questions {
		// Looking for a near miss among all ids is too slow to do a thousand times.
		decision, err := v.decideLive(ctx, question, sizes[i], noHint)
		if err != nil {
			shown := policies.Public(err, v.workspace.Logger)
			refusal := engine.Refusal(policies.Problemf(string(shown.Code), nil, "%v", shown))
			decision = &Decision{view: v, decided: refusal, ctx: ctx}
		}
		decisions[i] = decision
	}
	return decisions, nil
}

// CheckDecider returns why the caller can get no decision from a system, or nil.
func (v *View) CheckDecider(system string) error {
	if err := v.mayDecide(system); err != nil || v.snapshot.graph.Systems.Has(system) {
		return err
	}
	return v.notFound(policies.System, system)
}

func (v *View) checkQuestion(question Question) (size int, err error) {
	if err := v.mayDecide(question.System); err != nil {
		return 0, err
	}
	return v.workspace.Limits.CheckInput(question.Input)
}

func (v *View) decideLive(ctx context.Context, question Question, size int, hint func(policies.Kind, string) string) (*Decision, error) {
	w := v.workspace
	graph := v.snapshot.graph
	decision := &Decision{view: v, ctx: ctx}
	var took time.Duration
	if system := graph.Systems.Get(question.System); system == nil {
		decision.decided = engine.UnknownSystem(question.System, hint(policies.System, question.System))
	} else {
		err := w.withShare(ctx, system.ID, func() {
			started := time.Now()
			decision.decided = graph.Decide(ctx, system, question.Input, v.now)
			took = time.Since(started)
		})
		if err != nil {
			return nil, err
		}
	}
	w.decisions.Add(1)
	if w.Observe != nil {
		w.Observe(decision.decided, took)
	}
	if w.Log != nil && decision.IsOfKnownSystem() {
		decision.ID = new(uuid.NewString())
		w.Log.Add(decisionlog.Entry{ID: *decision.ID, Revision: v.snapshot.revision, RevisionID: v.snapshot.id, Graph: graph, Size: size, Decision: decision.decided})
	}
	return decision, nil
}
