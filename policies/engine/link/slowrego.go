package link

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/cost"
	"overrule/policies/engine/source"
)

// New Rego is refused before the compiler comes to a stage that would run on long after its deadline.

// margin is how many deadlines an estimate may come to. It is rough, and a faster machine may yet finish in time.
const margin = 4

func tooSlow(slow *cost.SlowRego) *policies.Error {
	return policies.Errorf(policies.TooLarge, "compiling would take too long: %s", slow.Advice).At(source.Locate(slow.Place))
}

func (l Linker) checkParameters(modules []*source.Module) *policies.Error {
	for _, module := range modules {
		if slow := cost.FindSlowParameters(module.Syntax, margin*l.Timeout); slow != nil {
			return tooSlow(slow)
		}
	}
	return nil
}

// checkCopies stops the compiler with an error, before it comes to the types.
func (l *loader) checkCopies(resolved map[string]*ast.Module) error {
	if l.Timeout == 0 {
		return nil
	}
	var rules []*ast.Rule
	for _, name := range slices.Sorted(maps.Keys(resolved)) {
		rules = append(rules, resolved[name].Rules...)
	}
	place := cost.FindTooManyCopies(rules)
	if place == nil {
		return nil
	}
	err := policies.Errorf(policies.TooLarge, "this value is built of more than %d copies of others", cost.MaxCopies).At(source.Locate(place))
	l.result.Errs = append(l.result.Errs, err)
	return err
}

// refuseSlowRego stops the compiler by a panic, since after a mere error it goes on.
func (l *loader) refuseSlowRego() {
	after := func(stage ast.StageID, find func(*ast.Compiler) *cost.SlowRego) {
		check := func(compiler *ast.Compiler) *ast.Error {
			if slow := find(compiler); slow != nil {
				panic(tooSlow(slow))
			}
			return nil
		}
		l.result.Compiler.WithStageAfterID(stage, ast.CompilerStageDefinition{Name: "RefuseSlowRego", Stage: check})
	}
	after(ast.StageSetRuleTree, func(compiler *ast.Compiler) *cost.SlowRego {
		return cost.FindSlowRego(compiler, margin*l.Timeout)
	})
	after(ast.StageCheckRecursion, cost.FindCostlyTypes)
}
