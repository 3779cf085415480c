package workspace

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/review"
)

// This file has what listing access, searching and sweeping share.

// modelOf returns the names in a system's object model. The error is only for getting no turn.
func (v *View) modelOf(ctx context.Context, system *engine.System, others review.Fields) (model *review.Model, problem *policies.Problem, err error) {
	err = v.workspace.withShare(ctx, system.ID, func() { model, problem = v.workspace.models.Of(ctx, v.snapshot.graph, system, others, v.now) })
	return model, problem, err
}

// wholeModelOf is modelOf for a list, which would be short if a part of the model were missing.
func (v *View) wholeModelOf(ctx context.Context, system *engine.System, others review.Fields) (*review.Model, error) {
	model, problem, err := v.modelOf(ctx, system, others)
	if err == nil && problem != nil {
		err = v.errInModel(system, problem)
	}
	return model, err
}

func (v *View) errInModel(system *engine.System, problem *policies.Problem) error {
	return policies.Errorf(policies.InvalidRego, "the object model fails for an empty input: %s", engine.Shown(problem, system.Owner, v.reads))
}

func (v *View) listing(system string, requests review.Range, others review.Fields) *review.Listing {
	return &review.Listing{Processors: v.workspace.processors, Graph: v.snapshot.graph, System: system, Now: v.now, Range: requests, Others: others}
}

func contextField(value ast.Value) review.Fields {
	if value == nil || value == ast.NullValue {
		return nil
	}
	return review.Fields{policies.Item("context", value)}
}

// The parts of a request's remaining time that a review may take.
const (
	shareForPage  = 0.5 // which leaves some for a count, and for explanations
	shareForWhole = 0.8
	// shareToAbandon is when even a decision that is under way is given up, so that there is time to answer.
	shareToAbandon = 0.9
)

// reviewTime returns when a review is to stop, and the context for its decisions. A budget of 0 sets no limit of its own.
func reviewTime(ctx context.Context, share float64, budget time.Duration) (_ context.Context, _ context.CancelFunc, until time.Time) {
	now := time.Now()
	left := time.Minute
	if deadline, hasOne := ctx.Deadline(); hasOne {
		left = deadline.Sub(now)
	}
	allowed := time.Duration(share * float64(left))
	if budget > 0 {
		allowed = min(allowed, budget)
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(shareToAbandon*float64(left)))
	return ctx, cancel, now.Add(allowed)
}

// AccessRange is the names that a system's access is listed over.
type AccessRange struct {
	view  *View
	model *review.Model
}

// AccessRange reads them from the object model.
func (s *System) AccessRange(ctx context.Context) (*AccessRange, error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	model, err := s.view.wholeModelOf(ctx, s.compiled, nil)
	if err != nil {
		return nil, err
	}
	return &AccessRange{s.view, model}, nil
}

// Subjects lists the users and the service accounts.
func (r *AccessRange) Subjects(search string, paging Paging) (*Page[string], error) {
	return r.names(r.model.Subjects, search, paging)
}

// Resources lists the resources.
func (r *AccessRange) Resources(search string, paging Paging) (*Page[string], error) {
	return r.names(r.model.Resources, search, paging)
}

// Actions lists the actions.
func (r *AccessRange) Actions(search string, paging Paging) (*Page[string], error) {
	return r.names(r.model.Actions, search, paging)
}

// LeftOut says which requests lie outside the range.
func (r *AccessRange) LeftOut() []string { return r.model.LeftOut(review.Given{}) }

func (r *AccessRange) names(all []string, search string, paging Paging) (*Page[string], error) {
	if search != "" {
		all = slices.DeleteFunc(slices.Clone(all), func(name string) bool { return !containsFold(name, search) })
	}
	return paginate(r.view, keysOf(all), paging, func(name string) string { return name })
}
