package engine

import (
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
)

// TestStatus says how one Rego test ended.
type TestStatus string

// The statuses.
const (
	TestPassed  TestStatus = "PASSED"
	TestFailed  TestStatus = "FAILED"
	TestErrored TestStatus = "ERROR"
	TestSkipped TestStatus = "SKIPPED"
)

// TestResult is the outcome of one Rego test.
type TestResult struct {
	Package  string
	Name     string
	Location *policies.Location
	Status   TestStatus
	Output   string  // what it printed
	Error    *string // why it could not run to its end
}

const maxTestOutput = 64 << 10

// RunTests runs an owner's Rego tests with OPA's tester, each under the
// evaluation deadline. A system's tests see its data, labels and features; a
// stack's or a library's see no system. main gives the modules of a system's data.main.
func (g *Graph) RunTests(ctx context.Context, id string, now time.Time, main func([]Entry, *policies.Problem) []File) ([]TestResult, []*policies.Error) {
	policy := g.Policy(id)
	if len(policy.broken) > 0 {
		return nil, policy.broken
	}
	source, data := g.sources.Get(id), policies.EmptyDocument
	if system := g.Systems.Get(id); system != nil {
		source, data = parseOwner(system.Owner, g.limits.Nesting), system.at(now).raw
		if slices.ContainsFunc(system.Modules, func(m policies.Module) bool { return strings.Contains(m.Source, "data.main") }) && source.withTests != nil {
			modules, err := parseFiles(main(g.testEntries(system, source.withTests)))
			if err != nil {
				return nil, regoErrors(err, "")
			}
			source.withTests = append(untyped(source.withTests), modules...)
		}
	}
	if source.withTests == nil {
		return nil, nil
	}
	l := &linker{ctx: ctx, graph: g, wholeLibrary: true, mayBorrow: policy.Kind != policies.System}
	modules := l.prepare(source.withTests, capabilities())
	store := &dataReader{Store: inmem.New(), own: data, shared: g.shared}
	runner := tester.NewRunner().SetCompiler(l.compiler.WithEnablePrintStatements(true)).SetModules(modules).SetStore(store).
		CapturePrintOutput(true).SetTimeout(g.limits.Evaluation).SetParallel(1)
	outcomes, err := runner.RunTests(ctx, nil)
	if err != nil {
		return nil, regoErrors(err, "")
	}
	var results []TestResult
	for outcome := range outcomes {
		// The libraries that were linked in have tests of their own.
		if place := locate(outcome.Location); place != nil && place.Owner() == id && (policy.Kind != policies.Library || isOwnName(outcome, source)) {
			results = append(results, g.testResult(outcome))
		}
	}
	slices.SortStableFunc(results, func(a, b TestResult) int {
		if order := strings.Compare(a.Location.File, b.Location.File); order != 0 {
			return order
		}
		return a.Location.Line - b.Location.Line
	})
	return results, nil
}

// testEntries are a system's entries with nothing taken for granted, since a
// test may replace any of them, or supply one that the system lacks.
func (g *Graph) testEntries(s *System, tests []*module) ([]Entry, *policies.Problem) {
	entries, problem := g.Entries(s)
	for i := range entries {
		entry, policy := &entries[i], g.Policy(entries[i].ID)
		loosen := func(sets []Set, documents ...address) []Set {
			for i := range sets {
				sets[i].Certain = false
			}
			for _, document := range documents {
				taken := slices.ContainsFunc(policy.defines, func(d reference) bool { return d.within(document...) })
				if !taken && policy.Data.At(document[len(home(policy.Owner)):]...) == nil {
					sets = append(sets, Set{Ref: document.String()})
				}
			}
			return sets
		}
		packages := []address{home(policy.Owner).child("policy")}
		if i == 0 {
			packages = append(packages, mockedPackages(tests)...)
		}
		for _, pkg := range packages {
			entry.Enforce = loosen(entry.Enforce, pkg.child("enforce"))
			entry.Monitor = loosen(entry.Monitor, pkg.child("monitor"))
		}
		entry.Notify = loosen(entry.Notify)
	}
	if problem == nil && s.Data.At(transformAddress...) == nil {
		entries[0].Transform = transformAddress.String()
	}
	return entries, problem
}

// mockedPackages returns the packages below data.policy that tests may make up.
func mockedPackages(tests []*module) (packages []address) {
	for _, m := range tests {
		ast.WalkWiths(m.syntax, func(with *ast.With) bool {
			if target, ok := with.Target.Value.(ast.Ref); ok && len(target) > 2 && target.HasPrefix(address{"policy"}.ref()) {
				packages = append(packages, addressOf(target)[:2])
			}
			return false
		})
		ast.WalkTerms(m.syntax, func(term *ast.Term) bool {
			for name, value := range policies.NewDocument(term.Value).All() {
				if policies.Field(value, "enforce") != nil || policies.Field(value, "monitor") != nil {
					packages = append(packages, address{"policy", name})
				}
			}
			return false
		})
	}
	return slices.DeleteFunc(distinct(packages), func(pkg address) bool { return isDecisionSet(pkg[1]) })
}

// isOwnName is false for a library's test as seen under the library's other name.
func isOwnName(outcome *tester.Result, source *unit) bool {
	return slices.ContainsFunc(source.withTests, func(m *module) bool { return m.syntax.Package.Path.String() == outcome.Package })
}

func (g *Graph) testResult(outcome *tester.Result) TestResult {
	result := TestResult{
		Package: outcome.Package, Name: outcome.Name, Location: locate(outcome.Location), Status: TestPassed,
		Output: strings.ToValidUTF8(string(outcome.Output[:min(len(outcome.Output), maxTestOutput)]), ""),
	}
	switch {
	case outcome.Skip:
		result.Status = TestSkipped
	case topdown.IsCancel(outcome.Error):
		result.Status, result.Error = TestErrored, new(fmt.Sprintf("the test ran past its deadline of %s (--eval-timeout)", g.limits.Evaluation))
	case outcome.Error != nil:
		result.Status, result.Error = TestErrored, new(relocate(outcome.Error.Error()))
	case outcome.Fail:
		result.Status = TestFailed
	}
	return result
}
