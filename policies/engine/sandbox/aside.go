package sandbox

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// Nothing can stop a call of most built-ins. So one that may be slow runs aside, in a
// goroutine of its own, and the query stops waiting for it at the deadline. The call
// then runs on to its end, as a leftover. The guards refuse those known to be endless.

// Leftovers counts one system's. While it has any, its other slow calls wait, so they cannot pile up.
type Leftovers struct{ running atomic.Int32 }

// Running is how many have not yet ended.
func (l *Leftovers) Running() int { return int(l.running.Load()) }

// These are for queries that belong to no system's decision.
var leftoversOfChanges, leftoversOfTests Leftovers

func leftoversOf(cancel topdown.Cancel) *Leftovers {
	deadline, isOurs := cancel.(interface{ Leftovers() *Leftovers })
	switch {
	case !isOurs:
		return &leftoversOfTests
	case deadline.Leftovers() == nil:
		return &leftoversOfChanges
	}
	return deadline.Leftovers()
}

// runAside makes a built-in, with its guards, run aside unless its operands are small.
func runAside(builtin *ast.Builtin, isSmall func(operands []*ast.Term) bool) {
	builtin.CanSkipBctx = false // or OPA would not hand it the deadline
	arity := builtin.Decl.Arity()
	wrap(builtin, func(original topdown.BuiltinFunc) topdown.BuiltinFunc {
		return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
			if call.Cancel == nil || isSmall(operands[:arity]) {
				return original(call, operands, yield)
			}
			ended := callAside(original, call, slices.Clone(operands))
			if ended.result == nil || ended.err != nil {
				return ended.err
			}
			return yield(ended.result)
		}
	})
}

// ending is how a call ended. Both are nil if it is undefined.
type ending struct {
	result *ast.Term
	err    error
}

const lookAtDeadlineEvery = 5 * time.Millisecond

func callAside(builtin topdown.BuiltinFunc, call topdown.BuiltinContext, operands []*ast.Term) ending {
	leftovers := leftoversOf(call.Cancel)
	for leftovers.Running() > 0 {
		if call.Cancel.Cancelled() {
			return ending{err: stopped(call)}
		}
		time.Sleep(lookAtDeadlineEvery)
	}
	// The call has a signal of its own, since the query's deadline may be put off or used again.
	aside := call
	aside.Cancel = topdown.NewCancel()
	done := make(chan ending, 1)
	go func() { done <- callToItsEnd(builtin, aside, operands) }()
	looks := time.NewTicker(lookAtDeadlineEvery)
	defer looks.Stop()
	for {
		select {
		case ended := <-done:
			return ended
		case <-looks.C:
		}
		if call.Cancel.Cancelled() {
			aside.Cancel.Cancel()
			leftovers.running.Add(1)
			go func() {
				<-done
				leftovers.running.Add(-1)
			}()
			return ending{err: stopped(call)}
		}
	}
}

func callToItsEnd(builtin topdown.BuiltinFunc, call topdown.BuiltinContext, operands []*ast.Term) (ended ending) {
	defer func() {
		if cause := recover(); cause != nil {
			ended.err = halt(call, fmt.Sprintf("OPA failed on this Rego: %v", cause))
		}
	}()
	ended.err = builtin(call, operands, func(result *ast.Term) error {
		ended.result = result
		return nil
	})
	return ended
}

func isLate(call topdown.BuiltinContext) bool { return call.Cancel != nil && call.Cancel.Cancelled() }

// stopped is how OPA itself ends a query at its deadline.
func stopped(call topdown.BuiltinContext) error {
	return topdown.Halt{Err: &topdown.Error{Code: topdown.CancelErr, Location: call.Location, Message: "the call was stopped"}}
}

// withDeadlineBetweenResults is for walk. OPA passes over the results that do not fit a pattern without looking at the deadline.
func withDeadlineBetweenResults(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return builtin(call, operands, func(result *ast.Term) error {
			if isLate(call) {
				return stopped(call)
			}
			return yield(result)
		})
	}
}
