// Package trace listens to OPA's evaluator, and keeps of each body that it tries the
// attempts that held and those that got furthest. It does not judge or word them.
package trace

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/print"
)

// These bound a recording. Past maxFrames, it no longer follows calls.
const (
	maxSuccesses = 32
	maxFailures  = 200
	maxFrames    = 50_000
	maxPrints    = 20
)

// Frame is one evaluation of a body: a definition of a rule or a function, or what is within a `not`, an `every` or a comprehension.
type Frame struct {
	Rule   *ast.Rule // nil unless it is a definition
	Caller *Visit    // nil for the root
	// IsOpaque is true of a definition that is not followed. Its attempts have only a Result.
	IsOpaque bool
	// Successes are the first few. Failures are the first few of those that got furthest, and Ties counts all of those.
	Successes, Failures []*Attempt
	Ties                int

	parent *Frame
	failed *Visit   // the latest to
	path   []*Visit // of the attempt that is under way
	// isDomain marks the loop of an `every`, whose bodies count as its caller's.
	isDomain bool
}

// Visit is one evaluation of an expression.
type Visit struct {
	Frame *Frame
	Expr  *ast.Expr
	With  []*ast.With // the expression's, with values in place of variables
	Calls []*Frame
}

// Attempt is one way through a body, to its end or to the expression that failed.
type Attempt struct {
	Frame  *Frame
	Held   bool
	Visits []*Visit
	Values map[ast.Var]*ast.Term // of the variables that had one by then
	// Key and Result are what a definition that held gave: a set's member is its Key.
	Key, Result *ast.Term
}

// Print is what one call of print wrote.
type Print struct {
	Visit *Visit
	Text  string
}

// Recorder records one query.
type Recorder struct {
	Root   *Frame
	Prints []Print
	// HasMorePrints is true if some were left out.
	HasMorePrints bool
	// KeepsPrint, unless it is nil, chooses the prints.
	KeepsPrint func(Print) bool
	// Latest is the last expression that was begun, and so is at or near an error.
	Latest *Visit

	isOpaque  func(*ast.Rule) bool
	frames    map[uint64]*Frame
	active    *Frame // the one whose expression is being evaluated, or nil if that is not followed
	variables map[*ast.Expr][]*ast.Term
}

// New returns a recorder that does not look into the rules that isOpaque picks.
func New(isOpaque func(*ast.Rule) bool) *Recorder {
	return &Recorder{isOpaque: isOpaque, frames: map[uint64]*Frame{}, variables: map[*ast.Expr][]*ast.Term{}}
}

// Enabled is part of topdown.QueryTracer.
func (*Recorder) Enabled() bool { return true }

// Config is part of topdown.QueryTracer.
func (*Recorder) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

// TraceEvent is part of topdown.QueryTracer.
func (r *Recorder) TraceEvent(event topdown.Event) {
	if event.Op == topdown.UnifyOp || event.Op == topdown.IndexOp {
		return
	}
	frame := r.frames[event.QueryID]
	if frame == nil {
		frame = r.open(&event) // a comprehension starts with no event of its own
	}
	r.active = nil
	expr, isExpr := event.Node.(*ast.Expr)
	switch {
	case frame == nil || frame.isDomain:
	case event.Op == topdown.ExitOp:
		r.succeed(frame, &event)
		r.active = frame.parent
	case frame.IsOpaque || !isExpr:
	case event.Op == topdown.EvalOp:
		frame.begin(expr, &event)
		r.Latest = frame.current()
		r.active = frame
	case event.Op == topdown.RedoOp:
		frame.backTo(expr)
		r.active = frame
	case event.Op == topdown.FailOp:
		frame.backTo(expr)
		r.fail(frame, &event)
	}
}

// open returns nil for a frame that is not to be followed.
func (r *Recorder) open(event *topdown.Event) *Frame {
	frame := &Frame{}
	parent := r.frames[event.ParentID]
	switch {
	case r.Root == nil:
		r.Root = frame
	case parent == nil || parent.IsOpaque || len(r.frames) >= maxFrames:
		return nil
	case parent.isDomain:
		frame.parent, frame.Caller = parent.parent, parent.Caller
	default:
		frame.parent, frame.Caller = parent, parent.current()
	}
	if event.Op == topdown.EnterOp {
		frame.Rule, _ = event.Node.(*ast.Rule)
		_, frame.isDomain = event.Node.(*ast.Expr)
		frame.IsOpaque = frame.Rule != nil && r.isOpaque(frame.Rule)
	}
	if frame.Caller != nil && !frame.isDomain {
		frame.Caller.Calls = append(frame.Caller.Calls, frame)
	}
	r.frames[event.QueryID] = frame
	return frame
}

// current returns the visit that is under way, or nil.
func (f *Frame) current() *Visit {
	if f == nil || len(f.path) == 0 {
		return nil
	}
	return f.path[len(f.path)-1]
}

func (f *Frame) begin(expr *ast.Expr, event *topdown.Event) {
	visit := &Visit{Frame: f, Expr: expr}
	for _, with := range expr.With {
		visit.With = append(visit.With, &ast.With{Target: with.Target, Value: event.Plug(with.Value)})
	}
	f.path = append(f.path[:min(expr.Index, len(f.path))], visit)
}

func (f *Frame) backTo(expr *ast.Expr) { f.path = f.path[:min(expr.Index+1, len(f.path))] }

func (r *Recorder) succeed(frame *Frame, event *topdown.Event) {
	if len(frame.Successes) == maxSuccesses {
		return
	}
	attempt := r.snapshot(frame, event)
	attempt.Held = true
	if rule := frame.Rule; rule != nil {
		if key := rule.Head.Key; key != nil {
			attempt.Key = event.Plug(key)
		}
		if value := rule.Head.Value; value != nil {
			attempt.Result = event.Plug(value)
		}
	}
	frame.Successes = append(frame.Successes, attempt)
}

func (r *Recorder) fail(frame *Frame, event *topdown.Event) {
	furthest := 0
	if len(frame.Failures) > 0 {
		furthest = len(frame.Failures[0].Visits)
	}
	// OPA tells twice of an `every` that fails.
	if len(frame.path) == 0 || len(frame.path) < furthest || frame.current() == frame.failed {
		return
	}
	frame.failed = frame.current()
	if len(frame.path) > furthest {
		frame.Failures = nil
		frame.Ties = 0
	}
	frame.Ties++
	if len(frame.Failures) < maxFailures {
		frame.Failures = append(frame.Failures, r.snapshot(frame, event))
	}
}

// snapshot must be taken during the event, since OPA undoes its bindings as it goes back.
func (r *Recorder) snapshot(frame *Frame, event *topdown.Event) *Attempt {
	attempt := &Attempt{Frame: frame, Visits: slices.Clone(frame.path), Values: map[ast.Var]*ast.Term{}}
	for _, visit := range frame.path {
		for _, variable := range r.variablesOf(visit.Expr) {
			if value := event.Plug(variable); value.IsGround() {
				attempt.Values[variable.Value.(ast.Var)] = value
			}
		}
	}
	return attempt
}

func (r *Recorder) variablesOf(expr *ast.Expr) []*ast.Term {
	variables, isKnown := r.variables[expr]
	if !isKnown {
		for name := range expr.Vars(ast.VarVisitorParams{SkipRefCallHead: true}) {
			variables = append(variables, ast.NewTerm(name))
		}
		r.variables[expr] = variables
	}
	return variables
}

// Print is part of print.Hook.
func (r *Recorder) Print(_ print.Context, text string) error {
	switch visit := r.active.current(); {
	case visit == nil:
	case r.HasMorePrints || (r.KeepsPrint != nil && !r.KeepsPrint(Print{visit, text})):
	case len(r.Prints) == maxPrints:
		r.HasMorePrints = true
	default:
		r.Prints = append(r.Prints, Print{visit, text})
	}
	return nil
}
