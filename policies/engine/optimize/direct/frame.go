package direct

import (
	"strconv"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

// Sources are what rules read, apart from each other.
type Sources struct {
	Input  *ast.Term
	Folded *policies.Document // the system's data, with the values of its constants
	// Evaluated are the system's documents that Folded cannot stand for. They are asked of Live, unless that is nil.
	Evaluated []paths.Path
	Live      *Live
}

// Frame is the memory that rules run in, one after another.
type Frame struct {
	Sources
	evaluator  *eval.Evaluator
	parameters *ast.Term // what a `with` has put at data.library.parameters, or nil

	stack [maxSlots]*ast.Term
	slots []*ast.Term // the part of the stack that the running rule has

	call       topdown.BuiltinContext
	callResult *ast.Term
	keepResult func(*ast.Term) error // made once, since each making allocates
}

var spareFrames = sync.Pool{New: func() any {
	f := &Frame{call: topdown.BuiltinContext{Metrics: metrics.NoOp(), InterQueryBuiltinValueCache: sandbox.Patterns}}
	f.keepResult = func(result *ast.Term) error {
		f.callResult = result
		return nil
	}
	return f
}}

// NewFrame returns a frame whose rules run at an evaluator's instant, and under its deadline.
func NewFrame(e *eval.Evaluator, sources Sources) *Frame {
	f := spareFrames.Get().(*Frame)
	f.Sources = sources
	f.evaluator = e
	f.call.Cancel = &e.Deadline
	return f
}

// Close must be the last use of a frame.
func (f *Frame) Close() { spareFrames.Put(f) }

func (f *Frame) now() (*ast.Term, Outcome) {
	instant := f.evaluator.Settings.Now
	if instant.IsZero() {
		return nil, Unsure // OPA would look at the clock
	}
	return ast.NewTerm(ast.Number(strconv.FormatInt(instant.UnixNano(), 10))), Passed
}

// Deadline is the evaluator's.
func (f *Frame) Deadline() topdown.Cancel { return f.call.Cancel }

// Read gives what is at some keys under data.
func (f *Frame) Read(keys ast.Ref) (*ast.Term, Outcome) {
	root, isString := keys[0].Value.(ast.String)
	switch {
	case !isString:
		return nil, Unsure
	case f.parameters != nil && string(root) == paths.Parameters[0]:
		return f.readParameters(keys)
	case mayLeadToAny(keys, f.Evaluated):
		return f.readLive(keys)
	}
	data := eval.Data{Own: f.Folded, Shared: f.evaluator.Settings.Shared}
	value, rest := data.Holding(string(root)).Descend(keys)
	switch {
	case value == nil:
		return nil, Stopped
	case len(rest) == 0:
		return ast.NewTerm(value), Passed
	}
	return descend(value, rest)
}

func (f *Frame) readParameters(keys ast.Ref) (*ast.Term, Outcome) {
	within := len(paths.Parameters)
	switch {
	case len(keys) < within || keys[within-1].Value != ast.String(paths.Parameters.Last()):
		return nil, Unsure
	case len(keys) == within:
		return f.parameters, Passed
	}
	return descend(f.parameters.Value, keys[within:])
}

// mayLeadToAny reports whether some keys may lead to one of some documents, into it, or to what holds it.
func mayLeadToAny(keys ast.Ref, documents []paths.Path) bool {
	for _, document := range documents {
		if mayLeadTo(keys, document) {
			return true
		}
	}
	return false
}

func mayLeadTo(keys ast.Ref, document paths.Path) bool {
	for i := range min(len(keys), len(document)) {
		if key, isString := keys[i].Value.(ast.String); isString && string(key) != document[i] {
			return false
		}
	}
	return true
}
