package regotest

import (
	"errors"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// A system's tests can run its stacks, which whoever runs them may not read. They
// then show what a decision would, and nothing from within those stacks.

func (s Suite) isHidden(stack string) bool { return !s.Reads(stack) }

func (s Suite) runsHiddenRego(compiler *ast.Compiler) bool {
	for _, module := range compiler.Modules {
		if path := paths.Of(module.Package.Path); path.Within("stacks") && s.isHidden(analysis.StackOf(path)) {
			return true
		}
	}
	return false
}

// silenceOthers silences the libraries too, since a stack may hand them its data.
func (s Suite) silenceOthers(compiler *ast.Compiler) *ast.Error {
	if !s.runsHiddenRego(compiler) {
		return nil
	}
	for _, module := range compiler.Modules {
		if !s.wrote(module.Package.Location) {
			source.RemovePrints(module)
		}
	}
	return nil
}

func (s Suite) wrote(place *ast.Location) bool {
	located := source.Locate(place)
	return located != nil && located.Owner() == s.Owner.ID
}

// withhold takes out of a test's outcome what it would show of hidden stacks.
func (s Suite) withhold(compiler *ast.Compiler, uses analysis.Uses, outcome *tester.Result) {
	if cause, isOPAs := errors.AsType[*topdown.Error](outcome.Error); isOPAs && !topdown.IsCancel(cause) && !s.wrote(cause.Location) && s.runsHiddenRego(compiler) {
		outcome.Error = errors.New("a rule failed; those who may read all the stacks that the tests run are shown why")
	}
	compiled, _ := s.ruleAt(compiler, outcome.Location)
	if compiled == nil || outcome.Skip || !slices.ContainsFunc(analysis.StacksUnderMocks(compiler, uses, compiled), s.isHidden) {
		return
	}
	*outcome = tester.Result{
		Location: outcome.Location, Package: outcome.Package, Name: outcome.Name,
		Error: errors.New("it runs a stack that your roles do not let you read, with a function or a part of that stack replaced, " +
			"which could show what the stack holds: replace only the input, the clock, and data outside the stack"),
	}
}
