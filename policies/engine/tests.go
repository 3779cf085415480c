package engine

import (
	"context"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine/export"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/regotest"
	"overrule/policies/engine/source"
)

// RunTests runs an owner's Rego tests, each under the evaluation deadline. A
// system's tests see its data, labels and features; a stack's or a library's see no
// system. matching is a regular expression for their names, and "" runs all.
// The results show nothing from within the stacks that reads refuses.
func (g *Graph) RunTests(ctx context.Context, id, matching string, now time.Time, reads Reader) ([]regotest.Result, []*policies.Error) {
	policy := g.Policy(id)
	if policy.isBroken() || !policy.hasTests {
		return nil, policy.errs
	}
	suite := regotest.Suite{Owner: policy.Owner, Data: policies.EmptyDocument, Linker: g.linker(), Settings: g.settings(now), Matching: matching, Reads: reads}
	if s := g.Systems.Get(id); s != nil {
		suite.Modules = g.parser().Parse(s.Owner).WithTests
		suite.Data = s.data.At(now).Stored
	} else {
		suite.Modules = g.shared.Rego.Get(id).WithTests
	}
	if slices.ContainsFunc(suite.Modules, (*source.Module).ReadsMain) {
		main, err := source.ParseFiles(g.mainForTests(policy, suite.Modules))
		if err != nil {
			return nil, source.Errors(err)
		}
		suite.Modules = append(source.UntypedForTests(suite.Modules), main...)
		g.hideMadeUpStacks(&suite)
	}
	return suite.Run(ctx)
}

// hideMadeUpStacks keeps a test from running a real stack, which it may not read, by making up one of that id.
func (g *Graph) hideMadeUpStacks(suite *regotest.Suite) {
	shared := &suite.Linker.Shared
	for _, id := range regotest.MadeUpStacks(suite.Modules) {
		if g.Stacks.Has(id) && !suite.Reads(id) && !g.SystemsOf(id).Has(suite.Owner.ID) {
			shared.Data = shared.Data.With(paths.Stacks.Child(id), nil)
		}
	}
	suite.Settings.Shared = shared.Data
}

func (g *Graph) mainForTests(policy *Policy, tests []*source.Module) []source.File {
	layers, problem := g.layersForTests(policy)
	if problem != nil {
		return refusingMain(problem.String())
	}
	hasRules := func(owner string, path paths.Path) bool {
		isReal := slices.ContainsFunc(layers, func(layer export.Layer) bool { return layer.ID == owner })
		return isReal && g.Policy(owner) != nil && g.Policy(owner).definesWithin(path)
	}
	return regotest.Main(layers, tests, hasRules)
}

// layersForTests gives a stack or a library an empty system, which its tests can fill in.
func (g *Graph) layersForTests(policy *Policy) ([]export.Layer, *policies.Problem) {
	if s := g.Systems.Get(policy.ID); s != nil {
		return g.exportLayers(s)
	}
	layers := []export.Layer{{Owner: policies.NewOwner(policies.System, "")}}
	if policy.Kind == policies.Stack {
		layers = append(layers, export.NewLayer(policy.Owner, policy.program))
	}
	return layers, nil
}
