package engine

import (
	"context"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// A decision evaluates whole sets, with no tracer. To explain it, each rule is
// run again alone, against the same documents, input, instant and random numbers.

// RuleStatus says what became of one rule.
type RuleStatus string

// The statuses.
const (
	Fired    RuleStatus = "FIRED"
	NotFired RuleStatus = "NOT_FIRED"
	Waived   RuleStatus = "WAIVED"
	Errored  RuleStatus = "ERROR"
)

// RuleOutcome is what one rule made of a request.
type RuleOutcome struct {
	Title    *string
	Location *policies.Location
	Enforced bool
	Status   RuleStatus
	Results  []RuleResult // what it produced or, if waived, would have
	Waivers  []string     // the exceptions that waived it

	rule *rule
}

// RuleResult is one decision object.
type RuleResult struct {
	Value ast.Value
}

// Verdict is what the object says of the request.
func (r RuleResult) Verdict() policies.Verdict {
	verdict, _ := judge(r.Value)
	return verdict
}

// Message is its message, as JSON if it is not a string.
func (r RuleResult) Message() *string {
	if message := field(r.Value, messageKey); message != nil {
		return new(policies.Text(message))
	}
	return nil
}

// Entz are its entitlements.
func (r RuleResult) Entz() []ast.Value {
	items, _ := policies.Items(field(r.Value, entzKey))
	return sorted(items)
}

// Expression is one expression of a rule, as its author wrote it.
type Expression struct {
	Source   string
	Location *policies.Location
}

type layerExplanation struct {
	rules    []*RuleOutcome
	problems []*policies.Problem
}

// Explain returns what became of each rule of a layer, and all that went wrong
// in it, including built-in functions that failed without changing the decision.
func (d *Decision) Explain(ctx context.Context, l *Layer) ([]*RuleOutcome, []*policies.Problem) {
	d.afterwards.Lock()
	defer d.afterwards.Unlock()
	if l.explained != nil {
		return l.explained.rules, l.explained.problems
	}
	l.explained = &layerExplanation{problems: slices.Clone(l.Problems)}
	if l.skipped {
		return nil, l.explained.problems
	}
	e := d.newEvaluation(ctx)
	defer e.end()
	if transform := l.binding.transform; transform != nil {
		var failures []topdown.Error
		asked := e.query(l.binding.scope(d.documents, ast.NewTerm(d.Request)), transform.body).WithBuiltinErrorList(&failures)
		e.run(asked, nil, func(topdown.QueryResult) {})
		l.explained.noteBuiltins(failures, transform.place)
	}
	for _, r := range l.binding.rules {
		l.explained.rules = append(l.explained.rules, d.explainRule(e, l, r))
	}
	return l.explained.rules, l.explained.problems
}

func (x *layerExplanation) note(problem *policies.Problem) {
	const most = 20
	if len(x.problems) < most && !slices.ContainsFunc(x.problems, func(p *policies.Problem) bool {
		return p.Code == problem.Code && (p.Code == TimeoutCode || p.String() == problem.String())
	}) {
		x.problems = append(x.problems, problem)
	}
}

func (x *layerExplanation) noteBuiltins(failures []topdown.Error, fallback *policies.Location) {
	for i := range failures[:min(len(failures), 100)] {
		x.note(describe(&failures[i], BuiltinErrorCode, fallback))
	}
}

func (d *Decision) explainRule(e *evaluation, l *Layer, r *rule) *RuleOutcome {
	outcome := &RuleOutcome{Location: r.place, Enforced: !r.monitor && !l.onlyMonitors(), Status: NotFired, rule: r}
	if r.title != "" {
		outcome.Title = &r.title
	}
	decided, setFailed := l.Enforced, l.Verdict == policies.Failed
	if !outcome.Enforced {
		decided, setFailed = l.Monitored, l.MonitoredVerdict == policies.Failed
	}
	var failures []topdown.Error
	results, problem := r.run(e, l.binding.scope(d.documents, d.input), func(q *topdown.Query) { q.WithBuiltinErrorList(&failures) })
	if !setFailed {
		// The decision has the last word. It may have skipped, by OPA's rule index, a rule that fails alone.
		results = slices.DeleteFunc(results, func(result *ast.Term) bool { return !slices.ContainsFunc(decided, result.Equal) })
	}
	if problem != nil {
		l.explained.note(problem)
	}
	l.explained.noteBuiltins(failures, r.place)

	switch {
	case (problem != nil && setFailed) || slices.ContainsFunc(results, isMalformed):
		outcome.Status = Errored
	case len(results) > 0:
		outcome.Status = Fired
	case problem == nil:
		if outcome.Waivers, results = d.waivers(e, l, r); len(results) > 0 {
			outcome.Status = Waived
		} else if len(failures) > 0 {
			outcome.Status = Errored
		}
	}
	for _, value := range sorted(results) {
		outcome.Results = append(outcome.Results, RuleResult{value})
		if entz := field(value, entzKey); entz != nil {
			if _, isList := policies.Items(entz); !isList {
				l.explained.note(policies.Problemf(BadDecisionCode, r.place, "entz must be a set or an array, so %s is left out", withArticle(entz)))
			}
		}
	}
	return outcome
}

func isMalformed(result *ast.Term) bool { return RuleResult{result.Value}.Verdict() == policies.Failed }

// run returns the decision objects that this rule adds to its set.
func (r *rule) run(e *evaluation, within scope, adjust func(*topdown.Query)) ([]*ast.Term, *policies.Problem) {
	switch result, found := r.directly(e, within); found {
	case passed:
		return []*ast.Term{result}, nil
	case stopped:
		return nil, nil
	default:
		return r.evaluate(e, within, adjust)
	}
}

func (r *rule) evaluate(e *evaluation, within scope, adjust func(*topdown.Query)) (results []*ast.Term, problem *policies.Problem) {
	if r.alone == nil {
		if results, problem = e.members(within, r.set); r.compiled.Default {
			fallback, _ := policies.Items(r.compiled.Head.Value.Value)
			results = slices.DeleteFunc(slices.Clone(results), func(result *ast.Term) bool { return !slices.ContainsFunc(fallback, result.Equal) })
		}
		return results, problem
	}
	q := e.query(within, r.alone)
	if adjust != nil {
		adjust(q)
	}
	problem = e.run(q, r.place, func(result topdown.QueryResult) {
		if truth := result[truthVar]; truth == nil || truth.Value != ast.Boolean(false) {
			results = append(results, result[resultVar])
		}
	})
	if sizeOf(ast.ArrayTerm(results...)) > maxValueBytes {
		return nil, policies.Problemf(BadDecisionCode, r.place, "the rule's results are larger than %s", policies.Bytes(maxValueBytes))
	}
	return results, problem
}

// whoAdded returns the place of the rule that put a result in a set.
func (d *Decision) whoAdded(e *evaluation, l *Layer, set *query, result *ast.Term) *policies.Location {
	for _, r := range l.binding.rules {
		if r.set != set {
			continue
		}
		if results, _ := r.run(e, l.binding.scope(d.documents, d.input), nil); slices.ContainsFunc(results, result.Equal) {
			return r.place
		}
	}
	return set.place
}

// StoppedAt returns the expression that a rule could not get past, or nil if it fired.
func (d *Decision) StoppedAt(ctx context.Context, l *Layer, outcome *RuleOutcome) *Expression {
	r := outcome.rule
	if r.alone == nil || outcome.Status == Fired || (outcome.Status == Errored && len(outcome.Results) > 0) {
		return nil
	}
	d.afterwards.Lock()
	defer d.afterwards.Unlock()
	e := d.newEvaluation(ctx)
	defer e.end()
	tracer := &progressTracer{body: r.alone}
	r.evaluate(e, l.binding.scope(d.documents, d.input), func(q *topdown.Query) { q.WithQueryTracer(tracer) })

	// The compiler splits expressions into steps; the author knows only the whole.
	place := r.alone[tracer.furthest].Location
	if place == nil {
		place = r.compiled.Head.Location
	}
	for _, written := range r.written {
		if written != nil && written.Offset <= place.Offset && place.Offset < written.Offset+len(written.Text) {
			place = written
		}
	}
	return &Expression{Source: strings.TrimSpace(string(place.Text)), Location: locate(place)}
}

// progressTracer notes how far into a body evaluation ever got.
type progressTracer struct {
	body     ast.Body
	furthest int
}

func (*progressTracer) Enabled() bool { return true }

func (*progressTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *progressTracer) TraceEvent(event topdown.Event) {
	if expr, ok := event.Node.(*ast.Expr); ok && t.furthest+1 < len(t.body) && expr == t.body[t.furthest+1] {
		t.furthest++
	}
}
