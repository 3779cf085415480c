// Package regotest runs an owner's Rego tests with OPA's tester.
package regotest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// Status says how one test ended.
type Status string

// The statuses.
const (
	Passed  Status = "PASSED"
	Failed  Status = "FAILED"
	Errored Status = "ERROR"
	Skipped Status = "SKIPPED"
)

// Result is the outcome of one test, or of one case of a test such as test_a[name].
type Result struct {
	Package  string
	Name     string
	Location *policies.Location
	Status   Status
	Output   string  // what it printed
	Error    *string // why it could not run to its end
	// Failure is nil unless it failed at an expression, rather than by coming to false.
	Failure *Failure
}

// Suite is one owner's tests, and all that they run against.
type Suite struct {
	Owner   *policies.Owner
	Modules []*source.Module
	Data    *policies.Document // the system's; empty for a stack or a library
	Linker  link.Linker
	// Settings has the deadline of each test.
	Settings eval.Settings
	// Matching is a regular expression for the tests to run, as in `opa test --run`.
	Matching string
	// Reads says which stacks may be read by whoever gets the results.
	Reads func(owner string) bool
}

// Run runs the tests, and returns their results in the order written.
func (s Suite) Run(ctx context.Context) ([]Result, []*policies.Error) {
	linker := s.Linker
	linker.WholeLibrary = true
	linker.WithoutSystem = s.Owner.Kind != policies.System
	compiler, modules := linker.Prepare(ctx, s.Modules)
	compiler.WithStageAfterID(ast.StageResolveRefs, ast.CompilerStageDefinition{Name: "ContainPanics", Stage: containPanics})
	compiler.WithStageAfterID(ast.StageResolveRefs, ast.CompilerStageDefinition{Name: "SilenceOthers", Stage: s.silenceOthers})
	runner := tester.NewRunner().
		SetCompiler(compiler.WithEnablePrintStatements(true)).
		SetModules(modules).
		SetStore(&eval.Data{Store: inmem.New(), Own: s.Data, Shared: linker.Shared.Data}).
		CapturePrintOutput(true).
		SetCoverageQueryTracer(&sandbox.StackTracer{}). // its only way to take a tracer
		SetTimeout(s.Settings.Limit).
		Filter(s.Matching).
		SetParallel(1)
	outcomes, err := runner.RunTests(ctx, nil)
	if err != nil {
		return nil, source.Errors(err)
	}
	uses := analysis.UsesIn(compiler)
	var own []*tester.Result
	for outcome := range outcomes {
		if s.isOwn(outcome) {
			outcome.Fail = outcome.Fail || s.hasNoCases(compiler, outcome)
			s.withhold(compiler, uses, outcome)
			own = append(own, outcome)
		}
	}
	var results []Result
	for _, outcome := range own {
		results = append(results, casesOf(s.resultOf(outcome), outcome, s.failuresOf(ctx, compiler, outcome))...)
	}
	slices.SortStableFunc(results, func(a, b Result) int {
		return cmp.Or(strings.Compare(a.Location.File, b.Location.File), a.Location.Line-b.Location.Line)
	})
	return results, nil
}

// containPanics is needed because the tester runs each test in a goroutine of its own.
func containPanics(compiler *ast.Compiler) *ast.Error {
	for _, module := range compiler.Modules {
		for _, rule := range module.Rules {
			if source.RunsAsTest(rule) && !rule.Default {
				sandbox.ContainPanics(rule)
			}
		}
	}
	return nil
}

// isOwn is false for the tests of libraries that were linked in, and for a
// library's own as seen under its other name.
func (s Suite) isOwn(outcome *tester.Result) bool {
	place := source.Locate(outcome.Location)
	if place == nil || place.Owner() != s.Owner.ID {
		return false
	}
	return slices.ContainsFunc(s.Modules, func(module *source.Module) bool { return module.Syntax.Package.Path.String() == outcome.Package })
}

// hasNoCases finds a table of cases that never got as far as naming one. To OPA, that has passed.
func (s Suite) hasNoCases(compiler *ast.Compiler, outcome *tester.Result) bool {
	if len(outcome.SubResults) > 0 || outcome.Skip || outcome.Error != nil {
		return false
	}
	_, written := s.ruleAt(compiler, outcome.Location)
	return written != nil && source.LooksLikeTest(written) && written.Head.DocKind() == ast.PartialObjectDoc
}

func (s Suite) resultOf(outcome *tester.Result) Result {
	const maxOutputBytes = 64 << 10
	output := outcome.Output[:min(len(outcome.Output), maxOutputBytes)]
	result := Result{
		Package:  outcome.Package,
		Name:     outcome.Name,
		Location: source.Locate(outcome.Location),
		Status:   Passed,
		Output:   strings.ToValidUTF8(string(output), ""),
	}
	switch {
	case outcome.Skip:
		result.Status = Skipped
	case topdown.IsCancel(outcome.Error):
		result.Status = Errored
		result.Error = new(fmt.Sprintf("the test ran past its deadline of %s (--eval-timeout)", s.Settings.Limit))
	case outcome.Error != nil:
		result.Status = Errored
		result.Error = new(describe(outcome.Error))
	case outcome.Fail:
		result.Status = Failed
	}
	return result
}

func describe(err error) string {
	if cause, isOPAs := errors.AsType[*topdown.Error](err); isOPAs && library.DASOnlyIn(cause.Location) != nil {
		return library.DASOnlyIn(cause.Location).What
	}
	return source.Relocate(err.Error())
}

// casesOf makes a result of each case of a test. What the test printed goes with
// the first that failed, since OPA does not say which case printed what.
func casesOf(whole Result, outcome *tester.Result, failures map[string]*Failure) (cases []Result) {
	for keys, sub := range outcome.SubResults.Iter {
		if len(sub.SubResults) > 0 {
			continue
		}
		name := "[" + strings.Join(keys, "][") + "]"
		one := Result{Package: whole.Package, Name: whole.Name + name, Location: whole.Location, Status: Passed}
		if sub.Fail {
			one.Status = Failed
			one.Failure = failures[name]
		}
		cases = append(cases, one)
	}
	if len(cases) == 0 {
		whole.Failure = failures[""]
		return []Result{whole}
	}
	firstFailed := slices.IndexFunc(cases, func(one Result) bool { return one.Status == Failed })
	cases[max(firstFailed, 0)].Output = whole.Output
	return cases
}
