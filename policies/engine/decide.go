package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opabuiltins "github.com/open-policy-agent/opa/v1/topdown/builtins"

	"overrule/policies"
)

// Decision is the answer to one request, with all that it takes to explain it later.
type Decision struct {
	System  *System
	At      time.Time
	Request ast.Value // as it came
	Reason  policies.Reason
	Layers  []Layer // the system's, and then each of its stacks' by id

	graph         *Graph
	documents     *instant
	input         *ast.Term // after the transform
	notifications []*ast.Term

	afterwards sync.Mutex // guards what explaining it adds
	random     opabuiltins.NDBCache
}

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

	binding   binding
	skipped   bool // its rules did not run
	explained *layerExplanation
}

func (l *Layer) onlyMonitors() bool { return l.Enforcement == policies.Monitor }

// Allowed reports whether the request may go ahead.
func (d *Decision) Allowed() bool { return d.Reason == policies.AllowedByRule }

// Input is what the rules saw: the request after the system's transform.
func (d *Decision) Input() ast.Value { return d.input.Value }

// Decide decides a request for one of the graph's systems, as of an instant.
// Whatever goes wrong, it returns a decision, and that decision refuses.
func (g *Graph) Decide(ctx context.Context, s *System, request ast.Value, now time.Time) *Decision {
	d, e := g.begin(ctx, s, request, now, nil)
	defer e.end()
	// Every layer runs even after a deny, since entitlements and the explanation
	// need them all. What is enforced goes first, so that a runaway rule that is
	// only monitored cannot use up its time.
	for i := range d.Layers {
		d.enforce(e, &d.Layers[i])
	}
	d.resolve()
	for i := range d.Layers {
		d.monitor(e, &d.Layers[i])
	}
	for i := range d.Layers {
		d.notify(e, &d.Layers[i])
	}
	if e.overran {
		s.load.overran.start(e.limit)
	}
	return d
}

// begin binds each layer and applies the transform.
func (g *Graph) begin(ctx context.Context, s *System, request ast.Value, now time.Time, random opabuiltins.NDBCache) (*Decision, *evaluation) {
	if request == nil {
		request = emptyInput.Value
	}
	selections := g.applied.Get(s.ID)
	d := &Decision{
		System: s, At: now, Request: request, Reason: policies.ErrorInRule,
		Layers: make([]Layer, 1+len(selections)), graph: g, documents: s.at(now), input: ast.NewTerm(request),
	}
	own := &d.Layers[0]
	own.start(s.Owner, s.bindOwn(), s.failure())
	for i, selected := range selections {
		layer := &d.Layers[1+i]
		layer.Stack = g.Stacks.Get(selected.stack)
		bound, problem := unbound, selected.problem
		if problem == nil && !own.skipped {
			bound, problem = g.bind(s, layer.Stack)
		}
		layer.start(layer.Stack.Owner, bound, problem)
	}
	if d.random = random; random == nil && slices.ContainsFunc(d.Layers, func(l Layer) bool { return l.binding.needs.random }) {
		d.random = opabuiltins.NDBCache{}
	}
	e := d.newEvaluation(ctx)
	if transform := own.binding.transform; transform != nil && !own.skipped {
		input, problem := e.value(own.binding.scope(d.documents, d.input), transform)
		if problem != nil {
			// No rule may judge a request that is not the one it was meant to see.
			own.fail(problem)
			for i := range d.Layers {
				d.Layers[i].skipped = true
			}
		} else if input != nil {
			d.input = input
		}
	}
	return d, e
}

func (d *Decision) newEvaluation(ctx context.Context) *evaluation {
	e := d.graph.newEvaluation(ctx, d.At)
	e.random = d.random
	return e
}

func (l *Layer) start(owner *policies.Owner, bound binding, problem *policies.Problem) {
	l.Owner, l.binding, l.Verdict, l.MonitoredVerdict = owner, bound, policies.Abstain, policies.Abstain
	if l.skipped = problem != nil; l.skipped {
		l.fail(problem)
	}
}

func (l *Layer) fail(problem *policies.Problem) {
	if l.Problems = append(l.Problems, problem); l.onlyMonitors() {
		l.MonitoredVerdict = policies.Failed
	} else {
		l.Verdict = policies.Failed
	}
}

func (d *Decision) enforce(e *evaluation, l *Layer) {
	if !l.skipped && !l.onlyMonitors() {
		l.Enforced, l.Verdict = d.collect(e, l, l.binding.enforce)
	}
}

func (d *Decision) monitor(e *evaluation, l *Layer) {
	if l.skipped {
		return
	}
	sets := l.binding.monitor
	if l.onlyMonitors() {
		sets = slices.Concat(l.binding.enforce, sets)
	}
	l.Monitored, l.MonitoredVerdict = d.collect(e, l, sets)
}

func (d *Decision) resolve() {
	verdict := policies.Abstain
	for i := range d.Layers {
		verdict = verdict.And(d.Layers[i].Verdict)
	}
	d.Reason = verdict.Reason()
}

// collect evaluates sets of decision objects, and returns them with their joint verdict.
func (d *Decision) collect(e *evaluation, l *Layer, sets []*query) (all []*ast.Term, verdict policies.Verdict) {
	verdict = policies.Abstain
	for _, set := range sets {
		results, problem := d.members(e, l, set)
		for _, result := range results {
			one, fault := judge(result.Value)
			if verdict = verdict.And(one); one == policies.Failed && problem == nil {
				problem = policies.Problemf(BadDecisionCode, d.whoAdded(e, l, set, result), "%s", fault)
			}
		}
		if problem != nil {
			l.Problems, verdict = append(l.Problems, problem), policies.Failed
		}
		all = append(all, results...)
	}
	return all, verdict
}

// members returns a set's decisions: directly if each of its rules can run so, and otherwise by OPA's evaluator.
func (d *Decision) members(e *evaluation, l *Layer, set *query) (results []*ast.Term, _ *policies.Problem) {
	within := l.binding.scope(d.documents, d.input)
	for _, r := range l.binding.rules {
		if r.set != set {
			continue
		}
		result, found := r.directly(e, within)
		if found == unsure {
			return e.members(within, set)
		}
		if found == passed {
			results = append(results, result)
		}
	}
	slices.SortFunc(results, ast.TermValueCompare)
	return slices.CompactFunc(results, (*ast.Term).Equal), nil
}

var (
	allowedKey, deniedKey = ast.StringTerm("allowed"), ast.StringTerm("denied")
	entzKey, notifyKey    = ast.StringTerm("entz"), ast.StringTerm("notify")
	messageKey            = ast.StringTerm("message")
)

func field(decision ast.Value, key *ast.Term) ast.Value {
	if object, ok := decision.(ast.Object); ok {
		if term := object.Get(key); term != nil {
			return term.Value
		}
	}
	return nil
}

// judge returns the verdict of one decision object, and what is wrong with it if that is Failed.
func judge(decision ast.Value) (verdict policies.Verdict, fault string) {
	verdict = policies.Abstain
	for i, key := range [...]*ast.Term{allowedKey, deniedKey} {
		switch value := field(decision, key); value {
		case nil, ast.Boolean(false):
		case ast.Boolean(true):
			verdict = [...]policies.Verdict{policies.Allow, policies.Deny}[i]
		default:
			return policies.Failed, key.String() + " in a decision must be true or false, not " + withArticle(value)
		}
	}
	return verdict, ""
}

var outcomeContexts = map[bool]*policies.Document{
	true:  policies.NewDocument(nest(ast.Boolean(true), "outcome", "allowed")),
	false: policies.NewDocument(nest(ast.Boolean(false), "outcome", "allowed")),
}

func (d *Decision) notify(e *evaluation, l *Layer) {
	if l.skipped || l.binding.notify == nil {
		return
	}
	within := l.binding.scope(d.documents, d.input)
	within.data = within.data.With([]string{"context"}, outcomeContexts[d.Allowed()])
	notifications, problem := e.members(within, l.binding.notify)
	if d.notifications = append(d.notifications, notifications...); problem != nil {
		l.Problems = append(l.Problems, problem)
	}
}

// gather returns the items of the sets or arrays at one key of some decision objects.
func gather(into, decisions []*ast.Term, key *ast.Term) []*ast.Term {
	for _, decision := range decisions {
		items, _ := policies.Items(field(decision.Value, key))
		into = append(into, items...)
	}
	return into
}

// sorted makes a set of terms, in the order in which OPA writes sets.
func sorted(terms []*ast.Term) []ast.Value {
	values := make([]ast.Value, len(terms))
	for i, term := range terms {
		values[i] = term.Value
	}
	slices.SortFunc(values, ast.Value.Compare)
	return slices.CompactFunc(values, func(a, b ast.Value) bool { return a.Compare(b) == 0 })
}

// Entz is the union of the entitlements in what the layer enforces.
func (l *Layer) Entz() []ast.Value { return sorted(gather(nil, l.Enforced, entzKey)) }

// Entz is the union of the entitlements in all that is enforced, also when the request is denied.
func (d *Decision) Entz() []ast.Value {
	var all []*ast.Term
	for i := range d.Layers {
		all = gather(all, d.Layers[i].Enforced, entzKey)
	}
	return sorted(all)
}

// Decisive reports whether the layer's verdict is the one that carried the decision.
func (d *Decision) Decisive(l *Layer) bool {
	return l.Verdict != policies.Abstain && l.Verdict.Reason() == d.Reason
}

// Overruled reports whether the layer allowed a request that was refused all the same.
func (d *Decision) Overruled(l *Layer) bool { return l.Verdict == policies.Allow && !d.Allowed() }
