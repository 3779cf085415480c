// Package eval asks OPA one query at a time, under one deadline, and turns
// whatever goes wrong into a problem with a place in the users' Rego.
package eval

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
	opabuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"
	"github.com/open-policy-agent/opa/v1/topdown/print"

	"overrule/policies"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// The codes of the problems that evaluation finds.
const (
	TimeoutCode         = "TIMEOUT"
	CancelledCode       = "CANCELLED"
	EvaluationErrorCode = "EVALUATION_ERROR"
	BuiltinErrorCode    = "BUILTIN_ERROR"
	BadDecisionCode     = "BAD_DECISION"
	BrokenPolicyCode    = "BROKEN_POLICY"
)

// Settings are what all the queries of an Evaluator have in common.
type Settings struct {
	Limit  time.Duration
	Now    time.Time
	Shared *policies.Document // the data of all stacks and libraries
	// Random, unless it is nil, keeps random numbers, so that asking again gets the same.
	Random    opabuiltins.NDBCache
	Builtins  map[string]*topdown.Builtin // beyond OPA's own
	Leftovers *sandbox.Leftovers          // may be nil
	Calls     *Calls                      // may be nil
}

// Evaluator runs queries one after another, at one instant and under one deadline.
type Evaluator struct {
	Deadline
	Settings Settings

	ctx  context.Context
	data Data
	// lightInput was weighed for an earlier query.
	lightInput *ast.Term
}

var spareEvaluators sync.Pool

// New starts an evaluator's time.
func New(ctx context.Context, settings Settings) *Evaluator {
	e, reused := spareEvaluators.Get().(*Evaluator)
	if !reused {
		e = &Evaluator{}
	}
	e.ctx = ctx
	e.Settings = settings
	e.leftovers = settings.Leftovers
	e.calls = settings.Calls
	e.Start(ctx, settings.Limit)
	return e
}

// Close must be the last use of an evaluator.
func (e *Evaluator) Close() {
	canStartAgain := e.Stop()
	if canStartAgain {
		spareEvaluators.Put(e)
	}
}

// Scope is what one query runs against.
type Scope struct {
	Compiler *ast.Compiler
	Data     *policies.Document // the system's
	Input    *ast.Term

	// The rest may be nil.

	// Cache holds the values of rules. A query that fails can leave wrong ones in it.
	Cache topdown.VirtualCache
	// BuiltinErrors collects those that OPA passes over, as in to_number("abc").
	BuiltinErrors *[]topdown.Error
	Tracer        topdown.QueryTracer
	Prints        print.Hook
	// WithoutIndex has OPA try every rule, so that a tracer sees those that could not match.
	WithoutIndex bool
	// WithoutStackTraces is for rules that have not been through safeguard.HideVariables.
	WithoutStackTraces bool
}

// Run evaluates a body, and calls each with every result. A problem that has no
// place of its own in the users' Rego is put at fallback.
func (e *Evaluator) Run(scope Scope, body ast.Body, fallback *policies.Location, each func(topdown.QueryResult)) (problem *policies.Problem) {
	defer func() {
		if cause := recover(); cause != nil {
			problem = policies.Problemf(EvaluationErrorCode, fallback, "OPA failed on this Rego: %v", cause)
		}
	}()
	e.wentTooDeep = false
	err := e.newQuery(scope, body).Iter(e.ctx, func(result topdown.QueryResult) error {
		each(result)
		return nil
	})
	if err == nil {
		return nil
	}
	cause, isOPAs := errors.AsType[*topdown.Error](err)
	if !isOPAs {
		cause = &topdown.Error{Message: err.Error()}
	}
	problem = Describe(cause, EvaluationErrorCode, fallback)
	switch {
	case e.isAbandoned():
		return policies.Problemf(CancelledCode, problem.Location, "evaluation stopped because the request ended")
	case e.wentTooDeep:
		return policies.Problemf(EvaluationErrorCode, problem.Location, "%s", sandbox.TooDeep)
	case cause.Code == topdown.CancelErr:
		return e.reportTimeout(problem.Location)
	}
	return problem
}

func (e *Evaluator) newQuery(scope Scope, body ast.Body) *topdown.Query {
	e.data = Data{Own: scope.Data, Shared: e.Settings.Shared}
	query := topdown.NewQuery(body).
		WithCompiler(scope.Compiler).
		WithInput(scope.Input).
		WithStore(&e.data).
		WithBaseCache(&e.data).
		WithVirtualCache(scope.Cache).
		WithTime(e.Settings.Now).
		WithCancel(&e.Deadline).
		WithBuiltins(e.Settings.Builtins).
		WithNDBuiltinCache(e.Settings.Random).
		WithInterQueryBuiltinValueCache(sandbox.Patterns).
		WithBuiltinErrorList(scope.BuiltinErrors).
		WithPrintHook(scope.Prints).
		WithMetrics(metrics.NoOp()).
		WithStackTraces(!scope.WithoutStackTraces)
	if scope.WithoutIndex {
		query.WithIndexing(false)
	}
	if scope.Tracer != nil {
		query.WithQueryTracer(scope.Tracer)
	}
	// Package safeguard takes the input to be light, and tracing makes OPA go deeper for the same values.
	if scope.Tracer != nil || e.isHeavy(scope.Input) {
		query.WithQueryTracer(&sandbox.StackTracer{})
	}
	return query
}

func (e *Evaluator) isHeavy(input *ast.Term) bool {
	if input == nil || input == e.lightInput {
		return false
	}
	if sandbox.IsTooHeavyToUnify(input) {
		return true
	}
	e.lightInput = input
	return false
}

// Describe places one of OPA's errors at the innermost line that a user wrote, or else at fallback.
func Describe(cause *topdown.Error, code string, fallback *policies.Location) *policies.Problem {
	problem := &policies.Problem{Code: code, Message: source.OneLine(source.Relocate(cause.Message)), Location: fallback}
	if part := library.DASOnlyIn(cause.Location); part != nil {
		problem.Code = library.DASOnlyCode
		problem.Message = part.What
	}
	places := []*ast.Location{cause.Location}
	for _, frame := range cause.StackTrace {
		places = append(places, frame.Location)
	}
	for _, place := range places {
		if place != nil && place.File != "" && !strings.HasPrefix(place.File, library.Folder) {
			problem.Location = source.Locate(place)
			break
		}
	}
	return problem
}
