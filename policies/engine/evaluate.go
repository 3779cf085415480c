package engine

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
	opabuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"

	"overrule/policies"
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

// evaluation is a run of queries, one after another, at one instant and under one deadline.
type evaluation struct {
	ctx     context.Context
	done    <-chan struct{} // of ctx
	now     time.Time
	limit   time.Duration
	random  opabuiltins.NDBCache // so that asking again gets the same random numbers
	data    dataReader
	frame   frame
	timer   *time.Timer
	graces  int
	overran bool

	timedOut atomic.Bool
}

func (g *Graph) newEvaluation(ctx context.Context, now time.Time) *evaluation {
	e, reused := spareEvaluations.Get().(*evaluation)
	if reused {
		e.timer.Reset(g.limits.Evaluation)
	} else {
		e = &evaluation{}
		e.timer = time.AfterFunc(g.limits.Evaluation, e.Cancel)
		e.frame.data, e.frame.keep = &e.data, e.frame.setResult
		e.frame.call = topdown.BuiltinContext{Cancel: e, Metrics: metrics.NoOp(), InterQueryBuiltinValueCache: patterns}
	}
	e.ctx, e.done, e.now, e.limit, e.random, e.data.shared = ctx, ctx.Done(), now, g.limits.Evaluation, nil, g.shared
	return e
}

var spareEvaluations sync.Pool

// end must be the last use of an evaluation. One whose timer has ever fired is not used again.
func (e *evaluation) end() {
	if e.timer.Stop() && !e.overran && !e.timedOut.Load() {
		spareEvaluations.Put(e)
	}
}

// Cancel and Cancelled make an evaluation a topdown.Cancel.
func (e *evaluation) Cancel() { e.timedOut.Store(true) }

// Cancelled is polled by OPA at every expression.
func (e *evaluation) Cancelled() bool { return e.timedOut.Load() || e.isAbandoned() }

func (e *evaluation) isAbandoned() bool {
	select {
	case <-e.done:
		return true
	default:
		return false
	}
}

// forgive gives the queries after a runaway one a little time of their own, so
// that they are not blamed for it.
func (e *evaluation) forgive() {
	const graces, share = 4, 20
	if e.overran = true; e.graces < graces {
		e.graces++
		e.timedOut.Store(false)
		e.timer.Reset(e.limit / share)
	}
}

// scope is the rules and documents that a query runs against.
type scope struct {
	compiler *ast.Compiler
	data     *policies.Document
	input    *ast.Term
	// stored is the data that no rule made, if that is less than all of it.
	stored *policies.Document
}

func (e *evaluation) query(s scope, body ast.Body) *topdown.Query {
	e.data.own = s.data
	e.data.stored = s.stored
	q := topdown.NewQuery(body).WithCompiler(s.compiler).WithInput(s.input).WithTime(e.now).WithCancel(e).
		WithStore(&e.data).WithBaseCache(&e.data).WithMetrics(metrics.NoOp()).
		WithBuiltins(libraryBuiltins).WithInterQueryBuiltinValueCache(patterns).WithStackTraces(true)
	if e.random != nil {
		q.WithNDBuiltinCache(e.random)
	}
	return q
}

// run evaluates a query. If it fails, the problem is placed in the users' Rego
// as nearly as can be told, and otherwise at fallback.
func (e *evaluation) run(q *topdown.Query, fallback *policies.Location, each func(topdown.QueryResult)) (problem *policies.Problem) {
	defer func() {
		if cause := recover(); cause != nil {
			problem = policies.Problemf(EvaluationErrorCode, fallback, "OPA failed on this Rego: %v", cause)
		}
	}()
	err := q.Iter(e.ctx, func(result topdown.QueryResult) error {
		each(result)
		return nil
	})
	if err == nil {
		return nil
	}
	cause, ok := errors.AsType[*topdown.Error](err)
	if !ok {
		cause = &topdown.Error{Message: err.Error()}
	}
	problem = describe(cause, EvaluationErrorCode, fallback)
	switch {
	case e.isAbandoned():
		problem.Code, problem.Message = CancelledCode, "evaluation stopped because the request ended"
	case cause.Code == topdown.CancelErr:
		problem.Code, problem.Message = TimeoutCode, fmt.Sprintf("evaluation ran past its deadline of %s (--eval-timeout)", e.limit)
		e.forgive()
	}
	return problem
}

func describe(cause *topdown.Error, code string, fallback *policies.Location) *policies.Problem {
	places := []*ast.Location{cause.Location}
	for _, frame := range cause.StackTrace {
		places = append(places, frame.Location)
	}
	for _, place := range places {
		if place != nil && place.File != "" && !strings.HasPrefix(place.File, library.Folder) {
			fallback = locate(place)
			break
		}
	}
	return &policies.Problem{Code: code, Message: strings.Join(strings.Fields(relocate(cause.Message)), " "), Location: fallback}
}

// value returns a document, or nil if it is undefined.
func (e *evaluation) value(s scope, q *query) (value *ast.Term, problem *policies.Problem) {
	problem = e.run(e.query(s, q.body), q.place, func(result topdown.QueryResult) { value = result[resultVar] })
	return value, problem
}

// members returns what a set document holds. OPA reads `set[x] if …` as an
// object, whose keys then count.
func (e *evaluation) members(s scope, q *query) ([]*ast.Term, *policies.Problem) {
	value, problem := e.value(s, q)
	if value == nil || problem != nil {
		return nil, problem
	}
	if sizeOf(value) > maxValueBytes {
		return nil, policies.Problemf(BadDecisionCode, q.place, "%s is larger than %s", q.address, policies.Bytes(maxValueBytes))
	}
	switch collection := value.Value.(type) {
	case ast.Set:
		return collection.Slice(), nil
	case ast.Object:
		var keys []*ast.Term
		collection.Foreach(func(key, truth *ast.Term) {
			if truth.Value != ast.Boolean(false) {
				keys = append(keys, key)
			}
		})
		return keys, nil
	}
	return nil, policies.Problemf(BadDecisionCode, q.place, "%s must be a set, not %s", q.address, withArticle(value.Value))
}

func withArticle(value ast.Value) string {
	switch name := ast.ValueName(value); name {
	case "null":
		return name
	case "array", "object":
		return "an " + name
	default:
		return "a " + name
	}
}
