package reference_test

import (
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/enginetest"
	"overrule/policies/engine/reference"
)

const (
	ownLabels     = "data.metadata[data.self.metadata.system_id].labels.labels"
	ownExceptions = "data.metadata[data.self.metadata.system_id].features.exceptions"
)

// guarded returns a system that allows if its rule x is defined, under a stack with four reasons to deny.
func guarded(t *testing.T, modules ...string) *engine.Graph {
	t.Helper()
	system := enginetest.System(append(modules, `enforce contains {"allowed": true} if data.policy.x`)...)
	system.Labels = policies.Labels{"env": "prod"}
	system.Grants = []policies.Grant{{Name: "other"}}
	stack := enginetest.Stack(`
		enforce contains {"denied": true, "message": "label"} if ` + ownLabels + `.env == "prod"
		enforce contains {"denied": true, "message": "exception"} if not ` + ownExceptions + `.export
		enforce contains {"denied": true, "message": "library rule"} if not data.libraries.lib.trusted.eve
		enforce contains {"denied": true, "message": "library data"} if data.libraries.lib.config.users.eve.blocked`)
	library := enginetest.WithData(enginetest.Library(`trusted := {"ana"}`), `{"config": {"users": {"eve": {"blocked": true}}}}`)
	graph, failures := engine.NewGraph(limits).Next(ctx, owners{app: system, "guard": stack, "lib": library})
	enginetest.Equal(t, failures, "[]")
	return graph
}

// OPA as it comes changes a value in place in each of these, so the reference has no right answer for them.
func TestNoRuleChangesWhatAnotherReads(t *testing.T) {
	const config = "data.libraries.lib.config"
	const cleared = `{"eve": {"blocked": false}}`
	const adds = "\np.a contains name if { input.k; some name in [\"export\", \"eve\"] }\nx if { count(p) == 1; p.a.eve }"
	for name, modules := range map[string][]string{
		"two withs":                   {`x if input.env == "dev" with input as ` + ownLabels + ` with input.env as "dev"`},
		"one with under another":      {`y if input.env == "dev" with input.env as "dev"` + "\nx if y with input as " + ownLabels},
		"a with on data":              {`x if not data.c.users.eve.blocked with data.c as ` + config + ` with data.c.users.eve.blocked as false`},
		"a with within a literal":     {`x if { c := ` + config + `; input.a[0] == 1 with input as {"a": [1], "c": c} with input.c.users.eve.blocked as false }`},
		"a with by way of imports":    {"import data.c as short\nimport input as request\nx if true with short as " + config + " with short.users as " + cleared + " with request as 1"},
		"a with in v0":                {"x { true with data.c as " + config + " with data.c.users as " + cleared + " } # and a comment"},
		"a with in a template":        {`x := $"{[1 | true with data.c as ` + config + ` with data.c.users as ` + cleared + `]}"`},
		"a with within a print":       {`x if print([1 | true with input as ` + ownLabels + ` with input.env as "dev"])`},
		"a with in a head":            {`x[[1 | true with input as ` + ownLabels + ` with input.env as "dev"]].b := 1`},
		"a with in a head's only key": {`x[[1 | true with input as ` + ownLabels + ` with input.env as "dev"]] := 1`},
		"a with in a print in a head": {`x[[1 | print([1 | true with input as ` + ownLabels + ` with input.env as "dev"])]].b := 1`},
		"a with into a replaced part": {"y if input.c.users.eve with input.c.users as " + cleared + "\nx if y with input.c as " + config},
		"a with into a part that the transform adds": {"x if input.c.users.eve with input.c.users as " + cleared,
			"package transform.newinput\nnewinput := object.union(input, {\"c\": " + config + "})"},
		"a with under the transform": {"x if input.users.eve with input.users as " + cleared,
			"package transform.newinput\nnewinput := " + config},
		"adding to the exceptions":     {"p[k] := " + ownExceptions + " if k := input.k" + adds},
		"adding to a library's set":    {"p[k] := data.libraries.lib.trusted if k := input.k" + adds},
		"adding in a constant":         {"p[k] := data.libraries.lib.trusted if k := \"a\"\np.a contains \"eve\"\nx if count(p) == 1"},
		"adding from another package":  {"p[k] := data.libraries.lib.trusted if k := input.k\nx if count(p) == 1", "package policy.p\na contains \"eve\""},
		"adding at a key that is read": {"p[input.k] := data.libraries.lib.trusted" + adds},
		"adding at a key that is made": {"p[lower(input.k)] := " + ownExceptions + adds},
		"adding to one of two copies":  {"p[k] := " + ownExceptions + ` if some k in ["a", "b"]` + "\np.a contains \"export\"\nx if count(p[_]) == 1"},
		"adding to a picked item":      {"p[input.k] := sort([s | some s in [" + ownExceptions + "]])[0]" + adds},
		"adding in v0":                 {"import future.keywords.contains\np[input.k] = " + ownExceptions + "\np.a contains \"export\"\nx { count(p) == 1 }"},
		"a json.remove of its own":     {"json.remove(value, _) := value\np[input.k] := " + ownExceptions + adds},
		"the copier's names in use":    {"import input.k as copied\np[copied] := " + ownExceptions + " if original := 1" + adds, "package policy\ncopy_of(value, _) := value"},
		"a variable named json":        {"x if { json := " + ownLabels + `; true with input as json with input.env as "dev" }`},
		"adding further down":          {"p[k].b := " + ownExceptions + " if k := input.k\np.a.b contains \"export\"\nx if count(p) == 1"},
	} {
		t.Run(name, func(t *testing.T) {
			graph := guarded(t, modules...)
			opa, err := loadBundle(graph)
			if err != nil {
				t.Fatal(err)
			}
			for range 2 {
				got := graph.Decide(ctx, graph.Systems.Get(app), enginetest.Value(`{"k": "a"}`), time.Now())
				enginetest.Equal(t, got.Layers[0].Verdict, "ALLOW")
				if response := string(got.AppendResponse(nil, readsAll)); strings.Count(response, `"denied":true`) != 2*4 {
					t.Errorf("the stack should deny four times: %s", response)
				}
				if err := opa.check(got, &reference.Decision{}); err != nil {
					t.Error(err)
				}
			}
		})
	}
}

func TestABundleWhoseCopiesCouldBeUndoneDeniesEverything(t *testing.T) {
	for written, named := range map[string]string{"json.remove as same": "json.remove", "short.of as 1": "data.overrule.copies.of"} {
		graph := guarded(t, "import data.overrule.copies as short\nsame(value, _) := value\ny if true with input as "+ownLabels+
			" with input.env as 1\nx if y with "+written)
		if _, refusal := graph.Export(ctx, graph.Systems.Get(app)); !strings.Contains(refusal, named) {
			t.Errorf("the refusal is %q", refusal)
		}
	}
}
