// Package link compiles modules together with all that they refer to: the
// packages of libraries and stacks, and the built-in library. Only it and package
// safeguard change what OPA's compiler has made.
package link

import (
	"context"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/safeguard"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
)

// Shared is what any owner may refer to: the Rego and data of all stacks and libraries.
type Shared struct {
	Rego policies.Tree[*source.Rego] // by owner
	Data *policies.Document
}

// Linker says what modules are compiled with. The zero Linker adds nothing to them.
type Linker struct {
	Shared  Shared
	Library *Library
	// WholeLibrary compiles the library's own modules in, rather than sharing its compiled rules.
	WholeLibrary bool
	// WithoutSystem says that the modules will meet a system only when they run.
	// They may call its functions, and the result says what they take for granted of it.
	WithoutSystem bool
	// IsRule tells OPA's rule index of documents that rules will define, though
	// these modules do not. The index reads stored data alone, so it must leave them be.
	IsRule func(ast.Ref) bool
	// FewerCapabilities may offer less than the sandbox does, or return nil. If
	// the modules do not compile with those, they are compiled again with all.
	FewerCapabilities func([]*source.Module) *ast.Capabilities
	// WithoutTypes is for Rego that has passed OPA's type checker, whose verdict can depend on the order in which it
	// happens to take the rules. The result is good only if it is plain.
	WithoutTypes bool
	// Rewrite, unless it is nil, is applied to each module, those that are linked in too.
	Rewrite func(*source.Module) *source.Module
	// KeepsPrints compiles the calls of print, which are otherwise taken out.
	KeepsPrints bool
	// Timeout is how long compiling may take. Zero is for Rego that was accepted
	// once: it has no limit, on its time or on the copies in its values.
	Timeout time.Duration
}

// Compile compiles some modules with all that they refer to.
func (l Linker) Compile(ctx context.Context, modules []*source.Module) *Result {
	if l.Timeout == 0 || len(modules) == 0 {
		return l.compile(ctx, modules)
	}
	if err := l.checkParameters(modules); err != nil {
		return &Result{Errs: []*policies.Error{err}}
	}
	// OPA's compiler can be stopped only between its stages, so it may be left to get that far by itself.
	inTime, cancel := context.WithTimeout(ctx, l.Timeout)
	defer cancel()
	result, finished := policies.Detach(inTime, func() *Result { return l.compile(inTime, modules) })
	if !finished || inTime.Err() != nil {
		err := policies.Errorf(policies.TooLarge, "compiling took longer than %s (--eval-timeout): split the longest rules", l.Timeout)
		return &Result{Errs: []*policies.Error{err.At(source.Locate(modules[0].Syntax.Package.Location))}}
	}
	return result
}

// CompileLeniently is Compile for a system together with other owners' modules.
// Types are not checked across owners, so if need be it hides the system's.
func (l Linker) CompileLeniently(ctx context.Context, system, others []*source.Module) *Result {
	result := l.Compile(ctx, slices.Concat(system, others))
	if len(result.Errs) == 0 {
		return result
	}
	for _, hideTypes := range source.WaysToHideTypes {
		if untyped := l.Compile(ctx, slices.Concat(hideTypes(system), others)); len(untyped.Errs) == 0 {
			return untyped
		}
	}
	return result
}

func (l Linker) compile(ctx context.Context, modules []*source.Module) *Result {
	if l.FewerCapabilities != nil && !l.WholeLibrary {
		if offered := l.FewerCapabilities(modules); offered != nil {
			if result := l.compileWith(ctx, modules, offered); len(result.Errs) == 0 {
				return result
			}
		}
	}
	return l.compileWith(ctx, modules, sandbox.Capabilities())
}

func (l Linker) compileWith(ctx context.Context, modules []*source.Module, offered *ast.Capabilities) (result *Result) {
	loader, first := l.newLoader(ctx, modules, offered)
	result = loader.result
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *policies.Error:
			result.Errs = append(result.Errs, cause)
		default:
			result.Errs = append(result.Errs, source.Errorf(nil, "OPA's compiler failed on this Rego: %v", cause))
		}
	}()
	stopBetweenStages(ctx, result.Compiler)
	if l.WithoutTypes {
		result.Compiler.WithSkipStages(ast.StageCheckTypes)
	}
	result.Compiler.WithEnablePrintStatements(l.KeepsPrints).Compile(first)
	// A missing library also shows as undefined functions, which would add nothing.
	if len(result.Errs) == 0 && result.Compiler.Failed() {
		result.Errs = source.Errors(result.Compiler.Errors)
	}
	safeguard.HideVariables(result.Compiler)
	result.Rules.Uses = analysis.UsesIn(result.Compiler)
	return result
}

// slowStages are those whose time can grow faster than the Rego does.
var slowStages = []ast.StageID{ast.StageRewriteLocalVars, ast.StageSetGraph, ast.StageCheckSafetyRuleBodies, ast.StageCheckRecursion, ast.StageCheckTypes}

// stopBetweenStages panics once ctx has ended, since after a mere error the compiler goes on.
func stopBetweenStages(ctx context.Context, compiler *ast.Compiler) {
	check := func(*ast.Compiler) *ast.Error {
		if ctx.Err() != nil {
			panic(ctx.Err())
		}
		return nil
	}
	for _, stage := range slowStages {
		compiler.WithStageAfterID(stage, ast.CompilerStageDefinition{Name: "StopIfAbandoned", Stage: check})
	}
}

// Prepare returns a compiler that links as it compiles, and the modules to give
// it. It is for OPA's tester, which does the compiling itself.
func (l Linker) Prepare(ctx context.Context, modules []*source.Module) (*ast.Compiler, map[string]*ast.Module) {
	loader, first := l.newLoader(ctx, modules, sandbox.Capabilities())
	return loader.result.Compiler, first
}
