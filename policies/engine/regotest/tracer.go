package regotest

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// failureTracer notes, for each case of one test, the furthest expression that failed.
type failureTracer struct {
	steps   []*ast.Expr // of the compiled test
	written []*ast.Expr // of the test as its author wrote it

	current string // the case
	stops   map[string]*stop
}

// stop is a failed expression, and what its parts were at that moment.
type stop struct {
	step    int
	written *ast.Location
	parts   []part
}

// part is a variable, a reference or a call, with the values of its variables put in.
type part struct {
	name string
	term *ast.Term // nil for a call that gave nothing
	with []*ast.With
	// end is where its text ends. Parts are listed by that, so a call comes after its arguments.
	end int
}

// stepsOf lists a body's expressions, with those of each `every` after it.
func stepsOf(body ast.Body) (steps []*ast.Expr) {
	for _, expr := range body {
		steps = append(steps, expr)
		if every, isEvery := expr.Terms.(*ast.Every); isEvery {
			steps = append(steps, stepsOf(every.Body)...)
		}
	}
	return steps
}

func (*failureTracer) Enabled() bool { return true }

func (*failureTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *failureTracer) TraceEvent(event topdown.Event) {
	expr, isExpr := event.Node.(*ast.Expr)
	switch {
	case !isExpr:
	case event.Op == topdown.TestCaseOp:
		t.current = caseOf(expr.Operand(0))
	case event.Op == topdown.FailOp:
		t.noteFailure(&event, slices.Index(t.steps, expr))
	}
}

// caseOf names a case by its keys, as in [small][1].
func caseOf(keys *ast.Term) string {
	items, _ := policies.Items(keys.Value)
	var name strings.Builder
	for _, key := range items {
		name.WriteString("[" + policies.Text(key.Value) + "]")
	}
	return name.String()
}

func (t *failureTracer) noteFailure(event *topdown.Event, step int) {
	earlier := t.stops[t.current]
	if step < 0 || (earlier != nil && earlier.step > step) {
		return
	}
	written := t.writtenAt(t.steps[step].Location)
	if written == nil {
		return
	}
	found := &stop{step: step, written: written}
	// The compiler splits an expression into steps, each of which knows some of its values.
	for _, expr := range t.steps[:step+1] {
		if t.writtenAt(expr.Location) == written {
			found.parts = append(found.parts, partsOf(expr, event)...)
		}
	}
	slices.SortStableFunc(found.parts, func(a, b part) int { return a.end - b.end })
	found.parts = slices.Concat(found.parts, undefinedCall(t.steps[step], event), t.loopsAround(step, event))
	t.stops[t.current] = found
}

// undefinedCall returns the call that a failed step was made for, if it was. The compiler gives such a step one more operand, for the result.
func undefinedCall(failed *ast.Expr, event *topdown.Event) []part {
	operands := failed.Operands()
	if !failed.Generated || failed.IsEquality() || len(operands) == 0 {
		return nil
	}
	result := operands[len(operands)-1]
	if _, isUnset := event.Plug(result).Value.(ast.Var); !isUnset || result.Location == nil {
		return nil
	}
	return []part{{name: string(result.Location.Text)}}
}

// loopsAround returns the member that each `every` around a step had come to.
func (t *failureTracer) loopsAround(step int, event *topdown.Event) (parts []part) {
	for _, expr := range t.steps[:step] {
		every, isEvery := expr.Terms.(*ast.Every)
		if isEvery && every.Value.Location != nil && slices.Contains(stepsOf(every.Body), t.steps[step]) {
			parts = append(parts, part{name: string(every.Value.Location.Text), term: event.Plug(every.Value)})
		}
	}
	return parts
}

// writtenAt returns the place of the innermost written expression that a place lies in, or nil.
func (t *failureTracer) writtenAt(place *ast.Location) *ast.Location {
	for _, expr := range slices.Backward(t.written) {
		within := expr.Location
		if place != nil && within.Offset <= place.Offset && place.Offset < within.Offset+len(within.Text) {
			return within
		}
	}
	return nil
}

func partsOf(expr *ast.Expr, event *topdown.Event) (parts []part) {
	var with []*ast.With
	for _, replacement := range expr.With {
		with = append(with, &ast.With{Target: replacement.Target, Value: event.Plug(replacement.Value)})
	}
	terms := expr.Operands()
	if term, isAlone := expr.Terms.(*ast.Term); isAlone {
		terms = []*ast.Term{term}
	}
	ast.WalkTerms(ast.Args(terms), func(term *ast.Term) (skipInside bool) {
		switch term.Value.(type) {
		case ast.Var, ast.Ref:
			if term.Location != nil && len(term.Location.Text) > 0 {
				text := term.Location.Text
				parts = append(parts, part{name: string(text), term: event.Plug(term), with: with, end: term.Location.Offset + len(text)})
			}
		}
		return ast.IsComprehension(term.Value) || isRootedAtDocument(term)
	})
	return parts
}

func isRootedAtDocument(term *ast.Term) bool {
	ref, isRef := term.Value.(ast.Ref)
	return isRef && ast.RootDocumentNames.Contains(ref[0])
}
