package engine

import (
	"context"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

func ownerWith(kind policies.Kind, id, source string) *policies.Owner {
	owner := policies.NewOwner(kind, id)
	owner.Modules = []policies.Module{{Path: "rules.rego", Source: source}}
	if kind == policies.Stack {
		owner.Selectors = []policies.Selector{{AllSystems: true}}
	}
	return owner
}

func next(t testing.TB, g *Graph, owners ...*policies.Owner) *Graph {
	t.Helper()
	changed := map[string]*policies.Owner{}
	for _, owner := range owners {
		changed[owner.ID] = owner
	}
	g, failures := g.Next(context.Background(), changed)
	if len(failures) > 0 {
		t.Fatal(failures[0].Errors)
	}
	return g
}

func readsAll(string) bool { return true }

const byRole = `enforce contains {"allowed": true} if data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access[_]`

func TestAChangeCompilesOnlyWhatItTouches(t *testing.T) {
	app := ownerWith(policies.System, "app", byRole)
	app.Modules = append(app.Modules, policies.Module{Path: "object/o.rego", Source: "groups := data.source.groups"})
	before := next(t, NewGraph(new(policies.DefaultLimits())), app, ownerWith(policies.Stack, "guard", byRole))

	edited := *app
	edited.Data = app.Data.Put(ast.NewObject(), "object", "users", "ana").Put(policies.StringArray([]string{"ana"}), "source", "groups", "g", "users")
	after := next(t, before, &edited)
	if system := after.Systems.Get("app"); system.compiled != before.Systems.Get("app").compiled || after.Stacks.Get("guard") != before.Stacks.Get("guard") {
		t.Error("a change of data compiled Rego")
	} else if groups := system.index.GroupsOf("ana"); len(groups) != 1 {
		t.Errorf("the index has %v for ana", groups)
	}
	if next(t, after, ownerWith(policies.Stack, "guard", "")).Systems.Get("app") != after.Systems.Get("app") {
		t.Error("a stack's change touched its system")
	}
	if after.Decide(context.Background(), after.Systems.Get("app"), nil, time.Now()); after.joints.Len() > 0 {
		t.Error("a stack was compiled together with a system whose documents are constant")
	}
}

func TestStoredPolicyThatNoLongerCompilesDenies(t *testing.T) {
	for _, broken := range []*policies.Owner{ownerWith(policies.Stack, "guard", "x := ("), ownerWith(policies.System, "app", "x := y")} {
		g := next(t, NewGraph(new(policies.DefaultLimits())), ownerWith(policies.System, "app", `enforce contains {"allowed": true}`))
		g, failures := g.Next(context.Background(), map[string]*policies.Owner{broken.ID: broken})
		d := g.Decide(context.Background(), g.Systems.Get("app"), nil, time.Now())
		if _, problem := g.Entries(g.Systems.Get("app")); len(failures) != 1 || d.Reason != policies.ErrorInRule || problem == nil {
			t.Errorf("with a broken %s: %d failures, %s, %v", broken, len(failures), d.Summary(readsAll), problem)
		}
	}
}

// Any Rego is either refused, or can be decided, explained and exported.
func FuzzModule(f *testing.F) {
	for _, seed := range []string{
		byRole, "#title: x\nenforce[d] { d := {\"denied\": input.a} }", "enforce[d] if d := 1\nmonitor contains $\"{input.a}[\"",
		"package policy\nf(x) := 1 if x\nelse := 2\nenforce := {f(1)} if { not data.metadata[_].features.exceptions[input.a] with data.x as 1 }",
		"# METADATA\n# title: [\ntest_a if `\\`", "enforce.a.b contains 1", "default enforce := set()",
	} {
		f.Add(seed)
	}
	limits := policies.DefaultLimits()
	limits.Evaluation = 50 * time.Millisecond
	f.Fuzz(func(t *testing.T, source string) {
		ctx := context.Background()
		g, failures := NewGraph(&limits).Next(ctx, map[string]*policies.Owner{
			"app": ownerWith(policies.System, "app", source), "guard": ownerWith(policies.Stack, "guard", source),
		})
		d := g.Decide(ctx, g.Systems.Get("app"), ast.MustParseTerm(`{"a": true}`).Value, time.Now())
		if _, err := policies.ParseJSON(d.AppendResponse(nil, readsAll)); err != nil || (len(failures) > 0 && d.Allowed()) {
			t.Fatalf("%s: %v", d.Summary(readsAll), err)
		}
		for i := range d.Layers {
			rules, _ := d.Explain(ctx, &d.Layers[i])
			for _, rule := range rules {
				d.StoppedAt(ctx, &d.Layers[i], rule)
			}
		}
		if _, _, err := g.Export(ctx, g.Systems.Get("app"), nil); err != nil && len(failures) == 0 {
			t.Fatalf("it compiled, and cannot be exported: %v", err)
		}
	})
}
