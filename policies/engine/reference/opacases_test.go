package reference_test

import (
	"fmt"
	"maps"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/test/cases"

	"overrule/policies"
	"overrule/policies/citest"
	"overrule/policies/engine"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/reference"
)

// OPA's own evaluation cases are read from the module cache. A case has modules,
// data, an input and a query. The query becomes the body of a decision rule.

type opaCase struct {
	cases.TestCase
	version ast.RegoVersion
}

func loadOPACases(t *testing.T) (all []opaCase) {
	folder, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/open-policy-agent/opa").Output()
	if err != nil {
		t.Fatal("finding OPA in the module cache: ", err)
	}
	for _, version := range []ast.RegoVersion{ast.RegoV0, ast.RegoV1} {
		set, err := cases.Load(filepath.Join(strings.TrimSpace(string(folder)), "v1", "test", "cases", "testdata", version.String()))
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range set.Sorted().Cases {
			all = append(all, opaCase{c, version})
		}
	}
	return all
}

func TestOPACases(t *testing.T) {
	citest.Slow(t)
	all := loadOPACases(t)
	seen := eachInParallel(t, len(all), func(i int, seen tally) {
		c := all[i]
		if reason := c.whySetAside(); reason != "" {
			seen["set aside: "+reason]++
			return
		}
		seen["cases"]++
		for _, placement := range placements {
			workspace := placement.workspace(c)
			if workspace == nil {
				continue
			}
			if err := c.try(workspace, seen); err != nil {
				t.Errorf("%s %s, %s: %v\n%s", c.version, c.Note, placement.name, err, describe(workspace))
				return
			}
		}
	})
	t.Logf("%d cases:%v", len(all), seen)
	if seen["cases"] < len(all)*95/100 || seen["runs with a result"] < 3*len(all) {
		t.Error("too few cases ran")
	}
}

var placements = []struct {
	name      string
	workspace func(opaCase) owners
}{
	{"as a system's rule", func(c opaCase) owners {
		system := c.system()
		system.Modules = append(system.Modules, policies.Module{Path: "asked.rego", Source: c.asked("policy.asked")})
		return owners{app: system}
	}},
	{"as a stack's rule on a system's modules", func(c opaCase) owners {
		return owners{app: c.system(), "guard": stackOf(c.asked("stacks.guard.policy"))}
	}},
	{"as a stack's rule on its own modules", opaCase.allInAStack},
}

func stackOf(sources ...string) *policies.Owner {
	stack := policies.NewOwner(policies.Stack, "guard")
	stack.Selectors = []policies.Selector{{AllSystems: true}}
	stack.Modules = modulesOf(sources)
	return stack
}

func modulesOf(sources []string) (modules []policies.Module) {
	for i, source := range sources {
		modules = append(modules, policies.Module{Path: fmt.Sprintf("m%d.rego", i), Source: source})
	}
	return modules
}

func (c opaCase) system() *policies.Owner {
	system := policies.NewOwner(policies.System, app)
	system.Modules = modulesOf(c.Modules)
	if c.Data != nil {
		system.Data = policies.NewDocument(ast.MustInterfaceToValue(*c.Data))
	}
	return system
}

var usualPackage = regexp.MustCompile(`(package |data\.)(generated|test)\b`)

// allInAStack moves the modules too. It returns nil unless they have OPA's usual package names, which no data or result shares.
func (c opaCase) allInAStack() owners {
	system := c.system()
	system.Modules = nil
	sources := append(slices.Clone(c.Modules), c.asked("stacks.guard.policy"))
	for i, source := range sources {
		sources[i] = usualPackage.ReplaceAllString(source, "${1}stacks.guard.$2")
		isMoved := strings.Contains(sources[i], "package stacks.guard.")
		if !isMoved || strings.Contains(source, "rego.metadata") || strings.Contains(source, "with data as") {
			return nil
		}
	}
	if system.Data.At("generated") != nil || system.Data.At("test") != nil {
		return nil
	}
	return owners{app: system, "guard": stackOf(sources...)}
}

// variables returns those that the query binds.
func (c opaCase) variables() (names []string) {
	visitor := ast.NewVarVisitor().WithParams(ast.VarVisitorParams{SkipClosures: true, SkipRefCallHead: true, SkipWithTarget: true})
	visitor.Walk(ast.MustParseBody(c.Query))
	for _, name := range visitor.Vars().Sorted() {
		if !name.IsWildcard() && !name.IsGenerated() && name != "data" && name != "input" {
			names = append(names, string(name))
		}
	}
	return names
}

// asked returns a module that adds a decision for each of the query's results.
func (c opaCase) asked(pkg string) string {
	var pairs []string
	for _, name := range c.variables() {
		pairs = append(pairs, fmt.Sprintf("%q: %[1]s", name))
	}
	return fmt.Sprintf("package %s\n\nenforce contains {\"result\": {%s}} if {\n%s\n}\n", pkg, strings.Join(pairs, ", "), c.Query)
}

func (c opaCase) input() ast.Value {
	switch {
	case c.InputTerm != nil:
		return ast.MustParseTerm(*c.InputTerm).Value
	case c.Input != nil:
		return ast.MustInterfaceToValue(*c.Input)
	}
	return nil
}

func (c opaCase) try(workspace owners, seen tally) error {
	want := reference.New(ctx, workspace, app, limits).Decide(ctx, reference.Request{Input: c.input(), Now: start})
	if err := c.checkReference(want); err != nil {
		return err
	}
	for _, shortcuts := range []optimize.Shortcuts{optimize.All, optimize.None} {
		graph, failures := engine.NewGraphWith(limits, shortcuts).Next(ctx, workspace)
		if len(failures) > 0 {
			return fmt.Errorf("it is refused: %w", failures[0].Errors[0])
		}
		got := graph.Decide(ctx, graph.Systems.Get(app), c.input(), start)
		if err := checkDecision(got, want); err != nil {
			return fmt.Errorf("with the shortcuts %b: %w", shortcuts, err)
		}
		if shortcuts == optimize.All {
			if err := checkTellings(got); err != nil {
				return err
			}
		}
		seen["runs"]++
		if len(got.Layers[len(got.Layers)-1].Enforced) > 0 {
			seen["runs with a result"]++
		}
	}
	return nil
}

// checkReference holds the reference itself to the answer that OPA's authors wrote down.
func (c opaCase) checkReference(decision *reference.Decision) error {
	if slices.Contains(wantNoInput, c.Note) {
		return nil
	}
	got := decision.Layers[len(decision.Layers)-1].Enforced
	failed := got.Verdict == policies.Failed
	if c.WantResult == nil {
		// In strict mode a built-in's error ends the query. Here, as by default, it leaves the rule undefined.
		if !failed && !c.StrictError {
			return fmt.Errorf("the reference gives %v, and OPA's suite wants an error", got.Decisions)
		}
		return nil
	}
	var results []any
	for _, found := range got.Decisions {
		results = append(results, ast.MustJSON(policies.Field(found.Value, "result")))
	}
	var wanted []any
	for _, result := range *c.WantResult {
		result = maps.Clone(result)
		maps.DeleteFunc(result, func(name string, _ any) bool { return !slices.Contains(c.variables(), name) })
		wanted = append(wanted, result)
	}
	if failed || !sameSet(c.comparable(results), c.comparable(wanted)) {
		return fmt.Errorf("the reference gives %s %v, and OPA's suite wants %v", got.Verdict, results, wanted)
	}
	return nil
}

// comparable makes terms of results. JSON has no sets, so a case says where an array's order does not count.
func (c opaCase) comparable(results []any) (terms []*ast.Term) {
	for _, result := range results {
		bindings := ast.MustInterfaceToValue(result).(ast.Object)
		bindings, _ = bindings.Map(func(name, value *ast.Term) (*ast.Term, *ast.Term, error) {
			if array, isArray := value.Value.(*ast.Array); isArray && c.SortBindings {
				value = ast.NewTerm(array.Sorted())
			}
			return name, value, nil
		})
		terms = append(terms, ast.NewTerm(bindings))
	}
	return terms
}
