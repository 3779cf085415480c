package engine

import (
	"slices"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opabuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/program"
	"overrule/policies/engine/systemdata"
)

// Decision is the answer to one request, with all that it takes to explain it later.
type Decision struct {
	System  *System // nil in a Refusal
	At      time.Time
	Request ast.Value // as it came
	Reason  policies.Reason
	Layers  []Layer // the system's, and then each of its stacks' by id

	graph           *Graph
	documents       *systemdata.Documents
	input           *ast.Term // after the transform
	isUntransformed bool      // the system has a transform, and it gave nothing
	notifications   []*ast.Term
	drawn           opabuiltins.NDBCache // the random numbers as they were when it was decided

	explaining       sync.Mutex         // guards what follows, and each layer's explanation
	liveExceptions   *[]string          // nil until an explanation needs them
	rewrites         *[]explain.Rewrite // likewise
	whyUntransformed string
	random           opabuiltins.NDBCache
	calls            eval.Calls
	live             *direct.Live // nil until a stack may need it
}

// Refusal is a decision that no system made, because of a problem.
func Refusal(problem *policies.Problem) *Decision {
	nobody := Layer{Owner: &policies.Owner{}, Verdict: policies.Failed, Problems: []*policies.Problem{problem}}
	return &Decision{Reason: policies.ErrorInRule, Layers: []Layer{nobody}}
}

// UnknownSystem is the decision on a request that names no known system. hint ends its message.
func UnknownSystem(id, hint string) *Decision {
	return Refusal(policies.Problemf(string(policies.NotFound), nil, "there is no system %s%s", policies.Quote(id), hint))
}

// Allowed reports whether the request may go ahead.
func (d *Decision) Allowed() bool { return d.Reason == policies.AllowedByRule }

// TimedOut reports whether the request is refused only because something ran past its deadline.
func (d *Decision) TimedOut() bool {
	timedOut := false
	for i := range d.Layers {
		l := &d.Layers[i]
		isLate := l.Verdict == policies.Failed && l.Problems[0].Code == eval.TimeoutCode
		if !isLate && (l.Verdict == policies.Failed || l.Verdict == policies.Deny) {
			return false
		}
		timedOut = timedOut || isLate
	}
	return timedOut
}

// Input is what the rules saw: the request after the system's transform.
func (d *Decision) Input() ast.Value { return d.input.Value }

// Entz is the union of the entitlements in all that is enforced, also when the request is denied.
func (d *Decision) Entz() []ast.Value {
	var all []*ast.Term
	for i := range d.Layers {
		all = appendItemsAt(all, d.Layers[i].Enforced, policies.EntzKey)
	}
	return policies.SortedSet(all)
}

// Decisive reports whether the layer's verdict is the one that carried the decision.
func (d *Decision) Decisive(l *Layer) bool {
	return l.Verdict != policies.Abstain && l.Verdict.Reason() == d.Reason
}

// Overruled reports whether the layer allowed a request that was refused all the same.
func (d *Decision) Overruled(l *Layer) bool { return l.Verdict == policies.Allow && !d.Allowed() }

// Layer is what the system, or one stack, made of a request.
type Layer struct {
	*policies.Owner
	Stack   *Stack           // nil for the system
	Verdict policies.Verdict // of what it enforces
	// MonitoredVerdict is what it would say if what it monitors were enforced.
	MonitoredVerdict    policies.Verdict
	Enforced, Monitored []*ast.Term
	// Problems are what failed. The first is the cause of a Failed verdict.
	Problems []*policies.Problem

	binding     program.Binding
	isSkipped   bool // its rules do not run
	explanation *explain.Explanation
	tracing     *tracing // nil until a rule is traced
}

func (l *Layer) start(owner *policies.Owner, binding program.Binding, problem *policies.Problem) {
	l.Owner = owner
	l.binding = binding
	l.Verdict = policies.Abstain
	l.MonitoredVerdict = policies.Abstain
	if problem != nil {
		l.isSkipped = true
		l.fail(problem)
	}
}

func (l *Layer) fail(problem *policies.Problem) {
	l.Problems = append(l.Problems, problem)
	if l.onlyMonitors() {
		l.MonitoredVerdict = policies.Failed
	} else {
		l.Verdict = policies.Failed
	}
}

func (l *Layer) onlyMonitors() bool { return l.Enforcement == policies.Monitor }

// Entz is the union of the entitlements in what the layer enforces.
func (l *Layer) Entz() []ast.Value {
	return policies.SortedSet(appendItemsAt(nil, l.Enforced, policies.EntzKey))
}

// Reader says whose Rego and data the one who is told of a decision may read.
type Reader func(owner string) bool

// AllOwners stands, for a Reader, for every owner that there is or will be.
const AllOwners = ""

// ReadsAll reports whether they may read each of some owners.
func (reads Reader) ReadsAll(owners []string) bool {
	return !slices.ContainsFunc(owners, func(id string) bool { return !reads(id) })
}

// appendItemsAt appends the items of the sets or arrays at one key of some decision objects.
func appendItemsAt(into, decisions []*ast.Term, key *ast.Term) []*ast.Term {
	for _, decision := range decisions {
		items, _ := policies.Items(policies.DecisionField(decision.Value, key))
		into = append(into, items...)
	}
	return into
}
