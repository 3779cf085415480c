package engine

import (
	"context"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
)

// unbound stands for a program that cannot run.
var unbound = program.Binding{Program: program.Empty}

// bindSystem returns a system's own program, ready to run.
func (g *Graph) bindSystem(s *System) (program.Binding, *policies.Problem) {
	if s.isBroken() {
		return unbound, s.failure()
	}
	return program.Binding{Program: s.program.Current(), UseConstants: g.mayUseConstants(s, s.program)}, nil
}

// bindStack returns a stack's program as it runs for one system that is not
// broken. The plain way is to compile the two together, when first they meet.
// Most stacks are spared that: see optimize/sharedstacks.go.
func (g *Graph) bindStack(wait compileWait, s *System, stack *Stack) (program.Binding, *policies.Problem) {
	if stack.isBroken() {
		return unbound, stack.failure()
	}
	if binding, canShare := g.shareStack(wait, s, stack); canShare {
		return binding, nil
	}
	together, problem := g.compileTogether(wait, s, stack)
	if problem != nil {
		return unbound, problem
	}
	return program.Binding{Program: together, UseConstants: g.mayUseConstants(s, together)}, nil
}

func (g *Graph) mayUseConstants(s *System, p *program.Program) bool {
	return g.shortcuts.Has(optimize.Constants) && !paths.AnyOverlap(p.Needs.Replaced, s.facts.constants.Reads())
}

// mayAlwaysUseConstants is for evaluating any of a system's rules, and not only those that decide.
func (g *Graph) mayAlwaysUseConstants(s *System) bool {
	return g.shortcuts.Has(optimize.Constants) && !s.facts.replacesConstants
}

func (g *Graph) shareStack(wait compileWait, s *System, stack *Stack) (binding program.Binding, canShare bool) {
	if !g.shortcuts.Has(optimize.SharedStacks) {
		return unbound, false
	}
	needs := &stack.program.Needs
	binding = program.Binding{
		Program:              stack.program,
		SystemRules:          s.program,
		UseConstants:         g.mayUseConstants(s, stack.program),
		EvaluatesSystemRules: paths.AnyOverlap(s.data.Evaluated, needs.Reads),
	}
	if binding.EvaluatesSystemRules {
		binding.UseConstants = binding.UseConstants && g.mayAlwaysUseConstants(s)
	}
	if !binding.UseConstants {
		binding.EvaluatesSystemRules = binding.EvaluatesSystemRules || paths.AnyOverlap(s.facts.constants.Documents(), needs.Reads)
	}
	shared := optimize.SharedStack{Outline: stack.program.Outline(), Borrows: stack.program.Borrows, Needs: needs, EvaluatesSystemRules: binding.EvaluatesSystemRules}
	if !optimize.CanShareStack(shared, s.program.Outline()) {
		return unbound, false
	}
	if misread := optimize.MisreadByIndex(stack.program.Indexed, s.program.Outline()); len(misread) > 0 {
		var problem *policies.Problem
		binding.Program, problem = g.compileUnindexed(wait, stack, misread)
		return binding, problem == nil
	}
	return binding, true
}

// compileUnindexed compiles a stack again, with its rule index kept away from some of its Indexed places.
func (g *Graph) compileUnindexed(wait compileWait, stack *Stack, misread []int) (*program.Program, *policies.Problem) {
	key := programKey{stack: stack.compiledRego, misread: fmt.Sprint(misread)}
	return g.programs.get(wait, key, func() (*program.Program, *policies.Problem) {
		linker := g.linker()
		linker.WithoutSystem = true
		linker.IsRule = func(ref ast.Ref) bool {
			position := slices.IndexFunc(stack.program.Indexed, func(indexed ast.Ref) bool { return indexed.Equal(ref.GroundPrefix()) })
			isStored := position >= 0 && !slices.Contains(misread, position)
			return !isStored && ref.HasPrefix(ast.DefaultRootRef) && paths.Of(ref).MayHoldSystemRules()
		}
		linked := linker.Compile(context.Background(), g.shared.Rego.Get(stack.ID).Modules)
		return g.programOrProblem(stack, linked, stack.String()+" does not compile")
	})
}

func (g *Graph) compileTogether(wait compileWait, s *System, stack *Stack) (*program.Program, *policies.Problem) {
	key := programKey{stack: stack.compiledRego, system: s.compiledRego}
	return g.programs.get(wait, key, func() (*program.Program, *policies.Problem) {
		linked := g.linker().CompileLeniently(context.Background(), g.parser().Parse(s.Owner).Modules, g.shared.Rego.Get(stack.ID).Modules)
		together, problem := g.programOrProblem(stack, linked, fmt.Sprintf("%s and %s do not compile together", stack.Owner, s.Owner))
		if problem != nil {
			problem.CompiledWith = []string{s.ID, stack.ID}
		}
		return together, problem
	})
}

func (g *Graph) programOrProblem(stack *Stack, linked *link.Result, failure string) (*program.Program, *policies.Problem) {
	if len(linked.Errs) > 0 {
		first := linked.Errs[0]
		return nil, policies.Problemf(eval.BrokenPolicyCode, first.Location, "%s: %s", failure, first.Message)
	}
	defer linked.Release()
	return g.newProgram(stack.Owner, linked), nil
}
