package regotest

import (
	"context"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/source"
)

// Failure is the expression that a test could not get past.
type Failure struct {
	Source   string
	Location *policies.Location
	Values   []Value
}

// Value is what one part of that expression stood for.
type Value struct {
	Name  string  // as it is written
	Value *string // in Rego's notation; nil if it was undefined
}

// failuresOf runs a failed test again with a tracer, which tests that pass are
// spared. It returns where each case stopped. A plain test is the case "".
func (s Suite) failuresOf(ctx context.Context, compiler *ast.Compiler, outcome *tester.Result) map[string]*Failure {
	if !outcome.Fail {
		return nil
	}
	compiled, written := s.ruleAt(compiler, outcome.Location)
	if compiled == nil {
		return nil
	}
	r := rerun{evaluator: eval.New(ctx, s.Settings), scope: eval.Scope{Compiler: compiler, Data: s.Data, WithoutStackTraces: true}}
	defer r.evaluator.Close()
	tracer := &failureTracer{steps: stepsOf(compiled.Body), written: stepsOf(written.Body), stops: map[string]*stop{}}
	traced := r.scope
	traced.Tracer = tracer
	traced.WithoutIndex = true
	r.evaluator.Run(traced, queryFor(ast.NewTerm(compiled.Ref().GroundPrefix()), nil), nil, func(topdown.QueryResult) {})

	failures := map[string]*Failure{}
	for name, stop := range tracer.stops {
		failures[name] = r.describe(stop)
	}
	return failures
}

func (s Suite) ruleAt(compiler *ast.Compiler, place *ast.Location) (compiled, written *ast.Rule) {
	for _, module := range s.Modules {
		for i, rule := range module.Syntax.Rules {
			if rule.Location.Equal(place) {
				return compiler.Modules[module.Name].Rules[i], rule
			}
		}
	}
	return nil, nil
}

// rerun is the second run of a test.
type rerun struct {
	evaluator *eval.Evaluator
	scope     eval.Scope
}

func queryFor(term *ast.Term, with []*ast.With) ast.Body {
	expr := ast.Equality.Expr(ast.NewTerm(eval.ResultVar), term)
	expr.With = with
	return ast.NewBody(expr)
}

func (r rerun) describe(stop *stop) *Failure {
	failure := &Failure{Source: strings.TrimSpace(string(stop.written.Text)), Location: source.Locate(stop.written)}
	for _, part := range stop.parts {
		value, isKnown := r.valueOf(part)
		isListed := slices.ContainsFunc(failure.Values, func(listed Value) bool { return listed.Name == part.name })
		if isKnown && !isListed {
			failure.Values = append(failure.Values, Value{Name: part.name, Value: shortened(value)})
		}
	}
	return failure
}

// valueOf returns nil for a part that is undefined.
func (r rerun) valueOf(part part) (value ast.Value, isKnown bool) {
	if part.term == nil {
		return nil, true
	}
	ref, isRef := part.term.Value.(ast.Ref)
	switch {
	case !isRef:
		return part.term.Value, part.term.IsGround()
	case !ref.IsGround():
		return nil, false // it is a loop, and has many
	case ref[0].IsGround():
		value, _ = ref[0].Value.Find(ref[1:])
		return value, true
	case !ast.RootDocumentNames.Contains(ref[0]):
		return nil, false
	}
	problem := r.evaluator.Run(r.scope, queryFor(part.term, part.with), nil, func(result topdown.QueryResult) {
		value = result[eval.ResultVar].Value
	})
	return value, problem == nil
}

func shortened(value ast.Value) *string {
	const shown, printable = 2000, 1 << 20
	if value == nil {
		return nil
	}
	if policies.SizeUpTo(value, printable) > printable {
		return new("(" + policies.TypeWithArticle(value) + ", too large to show)")
	}
	text := value.String()
	if len(text) > shown {
		text = strings.ToValidUTF8(text[:shown], "") + "…"
	}
	return &text
}
