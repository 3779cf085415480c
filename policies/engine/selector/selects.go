package selector

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/source"
	"overrule/policies/engine/systemdata"
)

// System is what a custom selector is shown of a system.
type System struct {
	ID      string
	Data    *systemdata.Data
	Program *program.Program // nil if its Rego does not compile
	// CompileWith compiles the system's Rego together with a selector's.
	CompileWith func(selector []*source.Module) *link.Result
}

// Selects reports whether the selector picks a system, or why that cannot be told.
func (c *Custom) Selects(e *eval.Evaluator, system System) (bool, *policies.Problem) {
	for _, failure := range system.Data.Constants.Failures {
		if c.readsConstant(failure.Path, system.ID) {
			return false, failure.Problem
		}
	}
	scope, problem := c.scopeFor(system)
	if problem != nil {
		return false, problem
	}
	ids, problem := e.Members(scope, c.systems)
	return slices.ContainsFunc(ids, ast.StringTerm(system.ID).Equal), problem
}

func (c *Custom) readsConstant(constant paths.Path, system string) bool {
	if constant.Within(paths.Declared...) {
		constant = paths.Exceptions(system)
	}
	return constant.OverlapsAny(c.Needs.Reads)
}

// scopeFor leaves out the features that vary, which a selector does not see.
func (c *Custom) scopeFor(system System) (eval.Scope, *policies.Problem) {
	documents := system.Data.Lasting()
	scope := eval.Scope{Compiler: c.compiler, Data: documents.Stored}
	if system.Program == nil || !system.Program.Outline().ReadsSystemRules(c.Needs.Reads) {
		return scope, nil
	}
	readsLoose := slices.ContainsFunc(system.Data.Constants.Loose, func(loose paths.Path) bool { return c.readsConstant(loose, system.ID) })
	readsDeferred := paths.AnyOverlap(system.Data.Deferred(), c.Needs.Reads)
	if !c.usesRules && !readsLoose && !readsDeferred {
		// The values of the features are all that it needs.
		scope.Compiler = link.WithSystemRules(c.compiler, link.Without(system.Program.Runtime().Compiler.RuleTree, system.Data.Live))
		scope.Cache = documents.NewConstantCache()
		return scope, nil
	}
	together := system.CompileWith(c.modules)
	if len(together.Errs) > 0 {
		first := together.Errs[0]
		return scope, policies.Problemf(eval.BrokenPolicyCode, first.Location, "it does not compile together with system %q: %s", system.ID, first.Message)
	}
	varying := together.Rules.Timing().Varying
	for rule := range varying {
		if function := paths.OfRule(rule); len(rule.Head.Args) > 0 && function.Within("metadata") && slices.ContainsFunc(c.Needs.Reads, equalTo(function)) {
			return scope, policies.Problemf(eval.EvaluationErrorCode, source.Locate(rule.Location), "it calls %s, which depends on the request or the clock", function)
		}
	}
	needed := c.readByConstantFeatures(together, varying, system.ID)
	var hidden []paths.Path
	for _, live := range system.Data.HiddenFromSelectors() {
		switch {
		case !live.OverlapsAny(needed):
			hidden = append(hidden, live)
		case live.OverlapsAny(c.LooksAt):
			return scope, policies.Problemf(eval.EvaluationErrorCode, c.systems.Place,
				"it reads both %s, which varies and so is hidden from it, and a feature that uses that one: leave either out", live)
		}
	}
	scope.Compiler = together.RuntimeWithout(hidden)
	return scope, nil
}

// readByConstantFeatures is of those that the selector reads. It can include a feature that varies, as in `f if live with input as {…}`.
func (c *Custom) readByConstantFeatures(together *link.Result, varying map[*ast.Rule]bool, system string) []paths.Path {
	var constant []*ast.Rule
	for rule := range together.Rules.Facts {
		path := paths.OfRule(rule)
		if !varying[rule] && path.IsMetadata() && c.readsConstant(path, system) {
			constant = append(constant, rule)
		}
	}
	return together.Rules.OfValues().Needs(constant...).Reads
}

func equalTo(path paths.Path) func(paths.Path) bool {
	return func(other paths.Path) bool { return slices.Equal(path, other) }
}
