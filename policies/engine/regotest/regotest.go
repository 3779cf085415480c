// Package regotest runs an owner's Rego tests with OPA's tester.
package regotest

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage/inmem"
	"github.com/open-policy-agent/opa/v1/tester"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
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

// Result is the outcome of one test.
type Result struct {
	Package  string
	Name     string
	Location *policies.Location
	Status   Status
	Output   string  // what it printed
	Error    *string // why it could not run to its end
}

// Suite is one owner's tests, and all that they run against.
type Suite struct {
	Owner   *policies.Owner
	Modules []*source.Module
	Data    *policies.Document // the system's; empty for a stack or a library
	Linker  link.Linker
	Limit   time.Duration // for each test
}

// Run runs the tests, and returns their results in the order written.
func (s Suite) Run(ctx context.Context) ([]Result, []*policies.Error) {
	linker := s.Linker
	linker.WholeLibrary = true
	linker.WithoutSystem = s.Owner.Kind != policies.System
	compiler, modules := linker.Prepare(ctx, s.Modules)
	compiler.WithStageAfterID(ast.StageResolveRefs, ast.CompilerStageDefinition{Name: "ContainPanics", Stage: containPanics})
	runner := tester.NewRunner().
		SetCompiler(compiler.WithEnablePrintStatements(true)).
		SetModules(modules).
		SetStore(&eval.Data{Store: inmem.New(), Own: s.Data, Shared: linker.Shared.Data}).
		CapturePrintOutput(true).
		SetTimeout(s.Limit).
		SetParallel(1)
	outcomes, err := runner.RunTests(ctx, nil)
	if err != nil {
		return nil, source.Errors(err)
	}
	var results []Result
	for outcome := range outcomes {
		if s.isOwn(outcome) {
			results = append(results, s.resultOf(outcome))
		}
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
			if source.IsNamedLikeTest(rule) && !rule.Default {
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
		result.Error = new(fmt.Sprintf("the test ran past its deadline of %s (--eval-timeout)", s.Limit))
	case outcome.Error != nil:
		result.Status = Errored
		result.Error = new(source.Relocate(outcome.Error.Error()))
	case outcome.Fail:
		result.Status = Failed
	}
	return result
}
