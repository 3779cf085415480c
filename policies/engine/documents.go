package engine

import (
	"context"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/library"
)

// Directory returns an index of the system's object model, as an empty input sees it.
func (g *Graph) Directory(ctx context.Context, s *System, now time.Time) (*library.Index, *policies.Problem) {
	if s.data.Index != nil && !s.data.IsLive(paths.Model) {
		return s.data.Index, nil
	}
	model, problem := g.document(ctx, s, now, paths.Model)
	if index := library.NewBriefIndex(policies.NewDocument(model)); index != nil {
		return index, problem
	}
	return optimize.EmptyIndex, problem
}

// HasLiveModel reports whether any of the system's object model is evaluated for each request.
func (s *System) HasLiveModel() bool { return s.data.IsLive(paths.Model) }

// Model returns the system's object model, as one input sees it. With a problem, it lacks what failed.
func (g *Graph) Model(ctx context.Context, s *System, input *ast.Term, now time.Time) (*policies.Document, *policies.Problem) {
	known := s.data.Folded.At(paths.Model...)
	if !s.HasLiveModel() {
		return known, s.failure()
	}
	model, problem := g.documentFor(ctx, s, input, now, paths.Model)
	if problem != nil {
		return known, problem
	}
	return policies.NewDocument(model), nil
}

// Features returns what stacks read at data.metadata[system].features, for an empty input.
func (g *Graph) Features(ctx context.Context, s *System, now time.Time) (ast.Value, *policies.Problem) {
	return g.document(ctx, s, now, paths.Features(s.ID))
}

var emptyInput = ast.ObjectTerm()

// document returns one of a system's documents, for an empty input. It is nil if undefined.
func (g *Graph) document(ctx context.Context, s *System, now time.Time, path paths.Path) (ast.Value, *policies.Problem) {
	return g.documentFor(ctx, s, emptyInput, now, path)
}

func (g *Graph) documentFor(ctx context.Context, s *System, input *ast.Term, now time.Time, path paths.Path) (ast.Value, *policies.Problem) {
	documents := s.data.At(now)
	if !s.data.IsLive(path) {
		return documents.Folded.At(path...).Value(), s.failure()
	}
	e := g.newEvaluator(ctx, s, now)
	defer e.Close()
	return g.evaluateDocument(e, s, program.Run{Documents: documents, Input: input}, path)
}

// evaluateDocument runs the system's own rules on the documents and input of a run.
func (g *Graph) evaluateDocument(e *eval.Evaluator, s *System, run program.Run, path paths.Path) (ast.Value, *policies.Problem) {
	run.Binding = program.Binding{Program: s.program, UseConstants: g.mayAlwaysUseConstants(s)}
	value, problem := e.Value(run.Scope(), eval.NewQuery(path, nil))
	if value == nil {
		return nil, problem
	}
	return value.Value, nil
}
