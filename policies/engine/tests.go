package engine

import (
	"context"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/regotest"
	"overrule/policies/engine/source"
)

// RunTests runs an owner's Rego tests, each under the evaluation deadline. A
// system's tests see its data, labels and features; a stack's or a library's see no system.
func (g *Graph) RunTests(ctx context.Context, id string, now time.Time) ([]regotest.Result, []*policies.Error) {
	policy := g.Policy(id)
	if policy.isBroken() || !policy.hasTests {
		return nil, policy.errs
	}
	suite := regotest.Suite{Owner: policy.Owner, Data: policies.EmptyDocument, Linker: g.linker(), Limit: g.limits.Evaluation}
	s := g.Systems.Get(id)
	if s == nil {
		suite.Modules = g.shared.Rego.Get(id).WithTests
		return suite.Run(ctx)
	}
	suite.Modules = g.parser().Parse(s.Owner).WithTests
	suite.Data = s.data.At(now).Stored
	if slices.ContainsFunc(suite.Modules, (*source.Module).ReadsMain) {
		main, err := source.ParseFiles(g.mainForTests(s, suite.Modules))
		if err != nil {
			return nil, source.Errors(err)
		}
		suite.Modules = append(source.Untyped(suite.Modules), main...)
	}
	return suite.Run(ctx)
}

func (g *Graph) mainForTests(s *System, tests []*source.Module) []source.File {
	layers, problem := g.exportLayers(s)
	if problem != nil {
		return refusingMain(problem.String())
	}
	hasRules := func(owner string, path paths.Path) bool { return g.Policy(owner).definesWithin(path) }
	return regotest.Main(layers, tests, hasRules)
}
