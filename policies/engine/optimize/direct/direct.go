// Package direct runs a rule that is a straight line without starting OPA's
// evaluator. Most rules are: a few comparisons, and then a decision.
//
//	enforce contains {"denied": true} if {
//		input.action == "export"
//		not features.exceptions["export"]
//	}
//
// becomes, in effect,
//
//	if input.action != "export" { return Stopped }
//	if features.exceptions has "export" { return Stopped }
//	return {"denied": true}, Passed
//
// It works on OPA's compiled form of the rule, and calls OPA's built-ins. The two
// are equal as long as each expression has at most one result and cannot fail. So at
// a loop, a `with`, a rule with several definitions, an error or anything else, it
// gives up with Unsure, and OPA evaluates the whole set afresh.
package direct

import (
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/sandbox"
)

// Outcome says how a run, or a part of one, ended. The outcomes are ordered so
// that max gives the outcome of several operands together.
type Outcome uint8

// The outcomes.
const (
	Passed  Outcome = iota
	Stopped         // false, or undefined
	Unsure
)

// Rule is a rule that has been translated, as far as it can be.
type Rule struct{ run operand }

// Translate translates a body that binds eval.ResultVar. The other rules that it
// uses are looked for in a tree, and builtins are any beyond OPA's that they may call.
func Translate(body ast.Body, rules *ast.TreeNode, builtins map[string]*topdown.Builtin) *Rule {
	t := &translator{rules: rules, builtins: builtins, slots: map[ast.Var]int{}, used: &budget{}}
	return &Rule{run: t.body(body, ast.NewTerm(eval.ResultVar))}
}

// maxResultBytes leaves large results to the evaluator, and so to its limit on a whole set.
const maxResultBytes = 4 << 10

// Run returns the rule's one result, if it Passed. A nil Rule is Unsure.
func (r *Rule) Run(f *Frame) (result *ast.Term, outcome Outcome) {
	if r == nil || f.call.Cancel.Cancelled() {
		return nil, Unsure
	}
	defer func() {
		if recover() != nil {
			outcome = Unsure // the evaluator will meet the same panic, and report it
		}
	}()
	result, outcome = r.run(f)
	if outcome == Passed && policies.SizeUpTo(result.Value, maxResultBytes) > maxResultBytes {
		return nil, Unsure
	}
	return result, outcome
}

// maxSize bounds the expressions of a rule, and also its variables and arguments.
const maxSize = 48

// Frame is the memory that rules run in, one after another.
type Frame struct {
	input *ast.Term
	data  eval.Data
	slots [maxSize]*ast.Term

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

// NewFrame returns a frame in which all that is not in a rule's tree is read from data.
func NewFrame(e *eval.Evaluator, data *policies.Document, input *ast.Term) *Frame {
	f := spareFrames.Get().(*Frame)
	f.input = input
	f.data = eval.Data{Own: data, Shared: e.Settings.Shared}
	f.call.Cancel = &e.Deadline
	return f
}

// Close must be the last use of a frame.
func (f *Frame) Close() { spareFrames.Put(f) }
