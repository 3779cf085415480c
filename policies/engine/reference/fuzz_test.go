package reference_test

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/reference"
)

// No Rego, data or input may end the process, leave a goroutine running, or be
// allowed where the reference refuses it.

var fuzzLimits = func() *policies.Limits {
	hasty := policies.DefaultLimits()
	hasty.Evaluation = 200 * time.Millisecond
	return &hasty
}()

var oddRego = []string{
	`enforce contains {"allowed": true} if role = data.roles[role]`,
	"#title: x\nenforce[d] { d := {\"denied\": input.a} }",
	"enforce[d] if d := 1\nmonitor contains $\"{input.a}[\"",
	"f(x) := 1 if x\nelse := 2\nenforce := {f(1)} if { not data.metadata[_].features.exceptions[input.a] with data.x as 1 }",
	"# METADATA\n# title: [\ntest_a if `\\`",
	"enforce.a.b contains 1",
	`enforce contains {"allowed": true, "entz": x} if { [x, y] = [{y}, {y: input.a}] }`,
	"p[1][a] contains [a, b] if { [a, b] = [input.a, 1] }\nf(x, [x]) := [x, x]\nenforce contains {\"allowed\": true} if { p[1][x][[x, y]]; f(y, [1], [z, z]) }",
	`enforce[d] { d := {"allowed": true, "message": $"for {input.a}"} }`,
	"default enforce := set()",
	"import " + builtIn + ` as l
p := {"days": ["Monday"], "timezone": "UTC"}
enforce contains {"denied": true} if { l.policy.calendar.v1.match_day_of_week[_] with data.library.parameters as p; not object.get(data.object, ["users", 0], {}) }`,
	"test_a[c.n] if { some c in [{\"n\": 1}]; every x in [c.n] { x == data.a[_] with data.a as [2] } }",
	"test_main if data.main.main.allowed with data.policy as {\"enforce\": {{\"allowed\": true}}}",
	"exceptions contains name if some name in input.names\nsystems contains id if data.metadata[id].features.a",
	"package system.log\nmask contains \"/input/a\"\ndrop if input.input.a",
	`enforce contains {"allowed": json.match_schema(input, {"properties": {"a": {"$ref": "#"}}})[0]}`,
	`enforce contains {"allowed": true, "entz": [strings.render_template("{{range 3}}{{.a}}{{end}}", input), sprintf("%5v", [input.a])]}`,
	`enforce contains {"allowed": true} if { glob.match("{a,b}*", [], input.a); regex.match("(a|b)+", input.a); numbers.range(1, 9)[input.n] }`,
}

// FuzzSaving saves one text in each place that takes Rego, and then uses all that was saved.
func FuzzSaving(f *testing.F) {
	for place := range 5 {
		for _, rego := range oddRego {
			f.Add(rego, `{"roles": {"a": "a"}}`, uint8(place))
		}
	}
	for seed := range 20 {
		g := newGenerator(uint64(seed))
		for _, module := range g.system().Modules {
			f.Add(module.Source, `{"raw": `+g.storedData().String()+"}", uint8(0))
		}
		f.Add(g.stack("guard").Modules[0].Source, `{"raw": `+g.storedData().String()+"}", uint8(1))
	}
	f.Fuzz(func(t *testing.T, rego, data string, place uint8) {
		defer expectNoLeak(t)()
		workspace := withRegoIn(place, rego, parseWithinLimits(data))
		graph, failures := engine.NewGraph(fuzzLimits).Next(ctx, workspace)
		_, _ = graph.LabelsFromRego(ctx, workspace[app])
		for id := range workspace {
			expectAllChecked(t, graph.Warnings(id, nil))
			_, _ = graph.RunTests(ctx, id, "", start, readsAll)
		}
		decision := useEverything(t, graph, ast.MustParseTerm(`{"a": "a", "n": 1, "x": "a", "names": ["a"]}`).Value)
		if len(failures) == 0 {
			expectNoWrongAllow(t, workspace, decision)
			if _, err := loadBundle(graph); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func withRegoIn(place uint8, rego string, data ast.Value) owners {
	system := policies.NewOwner(policies.System, app)
	system.Modules = modulesOf([]string{`enforce contains {"allowed": true} if input.a`})
	if _, isObject := data.(ast.Object); isObject {
		system.Data = policies.NewDocument(data)
	}
	stack := stackOf(`enforce contains {"denied": true} if data.metadata.app.features.exceptions.b`)
	workspace := owners{app: system, "guard": stack}
	switch place % 5 {
	case 0:
		system.Modules = modulesOf([]string{rego})
	case 1:
		stack.Modules = modulesOf([]string{rego})
	case 2:
		system.Metadata = []policies.Module{{Path: "features/f.rego", Source: rego}}
	case 3:
		stack.Selectors = nil
		stack.Modules = append(stack.Modules, policies.Module{Path: "selectors/s.rego", Source: rego})
	case 4:
		workspace["lib"] = policies.NewOwner(policies.Library, "lib")
		workspace["lib"].Modules = modulesOf([]string{rego})
		stack.Modules = modulesOf([]string{`enforce contains {"denied": true} if count(data.libraries.lib) > 1`})
	}
	return workspace
}

// FuzzDeciding gives a generated workspace any data, any object model and any input.
func FuzzDeciding(f *testing.F) {
	for seed := range uint64(30) {
		g := newGenerator(seed)
		f.Add(seed, g.storedData().String(), g.model().String(), g.input().String())
	}
	f.Fuzz(func(t *testing.T, seed uint64, data, model, input string) {
		defer expectNoLeak(t)()
		g := newGenerator(seed)
		g.hasModel = seed%2 == 0
		workspace := g.change()
		system := workspace[app]
		system.Data = system.Data.Put(parseWithinLimits(data), "raw")
		for _, root := range []string{"object", "hr"} {
			if system.Data.At(root) != nil {
				system.Data = system.Data.Put(parseWithinLimits(model), root)
			}
		}
		graph, failures := engine.NewGraph(fuzzLimits).Next(ctx, workspace)
		expectAllChecked(t, graph.Warnings(app, nil))
		decision := useEverything(t, graph, parseWithinLimits(input))
		if len(failures) == 0 {
			expectNoWrongAllow(t, workspace, decision)
		}
	})
}

func expectAllChecked(t *testing.T, warnings []*policies.Problem) {
	for _, warning := range warnings {
		if warning.Code == lint.NotCheckedCode {
			t.Fatal(warning)
		}
	}
}

// parseWithinLimits returns nil for what the server would refuse.
func parseWithinLimits(text string) ast.Value {
	value, err := policies.ParseJSON([]byte(text))
	if err != nil {
		return nil
	}
	if _, err := fuzzLimits.CheckInput(value); err != nil {
		return nil
	}
	return value
}

func useEverything(t *testing.T, graph *engine.Graph, input ast.Value) *engine.Decision {
	system := graph.Systems.Get(app)
	decision := graph.Decide(ctx, system, input, start)
	if _, err := policies.ParseJSON(decision.AppendResponse(nil, readsAll)); err != nil && !strings.Contains(err.Error(), "number too big") {
		t.Fatalf("the response to %s is not JSON: %v", decision.Summary(readsAll), err)
	}
	for i := range decision.Layers {
		rules, _ := decision.Explain(ctx, &decision.Layers[i])
		for _, rule := range rules {
			decision.StoppedAt(ctx, &decision.Layers[i], rule)
			decision.Tell(ctx, &decision.Layers[i], rule, func(id string) bool { return id == app || i%2 == 1 })
		}
	}
	decision.Effects(ctx)
	graph.LogRules(ctx, system, policies.Nest(decision.Request, "input"), start)
	graph.Exceptions(ctx, system, start)
	_, _ = graph.Features(ctx, system, start)
	_, _ = graph.Directory(ctx, system, start)
	return decision
}

func expectNoWrongAllow(t *testing.T, workspace owners, got *engine.Decision) {
	usesChance := strings.Contains(describe(workspace), "rand.") || strings.Contains(describe(workspace), "uuid.")
	if !got.Allowed() || usesChance {
		return
	}
	system := reference.New(ctx, workspace, app, limits)
	want := system.Decide(ctx, reference.Request{Input: got.Request, Now: start})
	if err := checkEnforced(got, want); err != nil && !typesClash(system) {
		t.Fatalf("%v; it cannot compile %v\nfor %s in\n%s", err, system.Errs(), got.Request, describe(workspace))
	}
}

// expectNoLeak returns a function that waits for the goroutines that have started since to end.
func expectNoLeak(t *testing.T) (wait func()) {
	before := runtime.NumGoroutine()
	return func() {
		giveUp := time.Now().Add(time.Minute)
		for runtime.NumGoroutine() > before {
			if time.Now().After(giveUp) {
				t.Fatalf("%d goroutines are left running", runtime.NumGoroutine()-before)
			}
			runtime.Gosched()
		}
	}
}
