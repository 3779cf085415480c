package engine

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"pgregory.net/rapid"

	"overrule/policies"
	"overrule/policies/propertytest"
)

func TestMain(m *testing.M) {
	propertytest.Seed(150)
	m.Run()
}

var (
	constants = rapid.SampledFrom([]string{`"a"`, `"ab"`, `"0"`, `0`, `1`, `1.0`, `true`, `false`, `null`, `["a"]`, `{"a": 1}`, `{"a": {"a": false}}`, `{"0": "a"}`})
	readings  = rapid.SampledFrom([]string{
		"input.x", "input.y", "input.x.a", "input.x[0]", `input.x["0"]`, "input.x[input.y]", "input.x[_]", "input.missing",
		"data.own", "data.own.a", "data.own[input.y]", `data.own["0"]`, "data[input.y]", "data.stacks.guard.listed[input.x]", "data.stacks[input.y]",
		"members[input.x]", "alias", "alias.a", "guarded", "twice", "chosen", "fallback", "features.exceptions[input.x]", "features.exceptions.a",
		"lower(input.x)", "count(input.y)", `object.get(input, "x", 1)`, "[input.x]", "to_number(input.x)",
		"one[_]", "one[input.x]", "one", "two[_]", "same(input.x, input.y)", "pick(input.x)", "pick(input.missing)", "literal(input.x)", "either(input.x)", "nested.a",
		`sprintf("%v-%v", [input.x, chosen])`, `concat(",", input.x)`, `glob.match(input.y, [], input.x)`, "{input.x: 1}", `{"a": input.y}`,
	})
)

const helpers = `
members := {"a", 1}
alias := input.x
guarded := input.y if input.x == "a"
twice := 1 if input.x
twice := 2 if input.y
chosen := 1 if { input.x } else := false
default fallback := false
fallback if input.x == 1
one contains input.x if input.y != 1
two contains input.x
two contains input.y
same(a, a) := true
default pick(_) := "a"
pick(a) := a.a if { a.a != 1 } else := false if { a == 0 }
literal("a") := 1
either(a) if a == 1
either(a) if a == "a"
nested.a := input.y
features := data.metadata[data.self.metadata.system_id].features
`

func anyCondition(t *rapid.T) string {
	form := rapid.SampledFrom([]string{
		"%[1]s", "%s == %s", "%s = %s", "%s != %s", "%s > %s", "%s in %s", "startswith(%s, %s)", "contains(%s, %s)", "%s == %s with input.x as 1",
	}).Draw(t, "form")
	condition := fmt.Sprintf(form, readings.Draw(t, "left"), rapid.OneOf(constants, readings).Draw(t, "right"))
	if rapid.Bool().Draw(t, "negated") && !strings.Contains(condition, "_]") {
		return "not " + condition
	}
	return condition
}

func TestADirectRunGivesWhatTheEvaluatorDoes(t *testing.T) {
	found := map[finding]int{}
	rapid.Check(t, func(t *rapid.T) {
		source, head := helpers, rapid.SampledFrom([]string{"enforce contains %s", `enforce contains {"a": {%s, 1}}`, "enforce[[%s]]", "enforce[[%s]] := input.x"}).Draw(t, "head")
		for range 4 {
			source += fmt.Sprintf(head, readings.Draw(t, "result")) + " if { " + strings.Join(rapid.SliceOfN(rapid.Custom(anyCondition), 1, 2).Draw(t, "conditions"), "; ") + " }\n"
		}
		app, guard := ownerWith(policies.System, "app", ""), ownerWith(policies.Stack, "guard", source)
		app.Data, app.Grants = app.Data.Put(ast.MustParseTerm(constants.Draw(t, "own")).Value, "own"), []policies.Grant{{Name: "a"}}
		guard.Data = guard.Data.Put(ast.MustParseTerm(constants.Draw(t, "listed")).Value, "listed")
		g, failures := NewGraph(new(policies.DefaultLimits())).Next(context.Background(), map[string]*policies.Owner{"app": app, "guard": guard})
		if len(failures) > 0 {
			return // OPA's type checker saw through it
		}
		for range 30 {
			input := ast.MustParseTerm(fmt.Sprintf(`{"x": %s, "y": %s}`, constants.Draw(t, "x"), constants.Draw(t, "y")))
			d, e := g.begin(context.Background(), g.Systems.Get("app"), input.Value, time.Now(), nil)
			within := d.Layers[1].binding.scope(d.documents, d.input)
			for _, r := range d.Layers[1].binding.rules {
				result, finding := r.directly(e, within)
				if found[finding]++; finding == unsure {
					continue
				}
				var errs []topdown.Error
				results, problem := r.evaluate(e, within, func(q *topdown.Query) { q.WithBuiltinErrorList(&errs) })
				direct := slices.DeleteFunc([]*ast.Term{result}, func(*ast.Term) bool { return finding == stopped })
				if len(errs) > 0 || problem != nil || fmt.Sprint(sorted(results)) != fmt.Sprint(sorted(direct)) {
					t.Fatalf("for %s, %s gives %v directly, and %v %v %v by OPA", input, r.compiled, direct, results, errs, problem)
				}
			}
			e.end()
		}
	})
	if found[passed] < 100 || found[stopped] < 100 {
		t.Errorf("too few rules ran directly: %v", found)
	}
}

func TestTheUsualRulesRunDirectly(t *testing.T) {
	app := ownerWith(policies.System, "app", byRole)
	app.Data = app.Data.Put(ast.MustParseTerm(`{"role_bindings": {"r": {"subjects": {"ids": ["u"]}}},
		"roles": {"r": {"allow": {"include": [{"actions": ["a"], "resources": ["/*"]}]}}}}`).Value, "object")
	g := next(t, NewGraph(new(policies.DefaultLimits())), app, ownerWith(policies.Stack, "guard", `features := data.metadata[data.self.metadata.system_id].features
enforce[decision] {
  not features.exceptions["x"]
  input.subject == "u"
  data.global.systemtypes["entitlements:0.1"].library.policy.general.v1.match_requests[message]
  decision := {"denied": true, "entz": set(), "message": message}
}`))
	d, e := g.begin(t.Context(), g.Systems.Get("app"), ast.MustParseTerm(`{"subject": "u", "action": "a", "resource": "/r"}`).Value, time.Now(), nil)
	defer e.end()
	for _, l := range d.Layers {
		if _, found := l.binding.rules[0].directly(e, l.binding.scope(d.documents, d.input)); found != passed {
			t.Errorf("the rule of %s ended as %d", l.Owner, found)
		}
	}
}

func TestRolesMatchAlikeInGoAndInRego(t *testing.T) {
	const rule = `data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access`
	// Any `with` on data hides the index, and with it the shortcut.
	source := "quick := " + rule + "\nslow := x if x := " + rule + " with data.unread as 1\n"
	patterns := rapid.SampledFrom([]string{`"a"`, `"a*"`, `"a**"`, `"a***"`, `"*"`, `"**"`, `"a.*"`, `"*.b"`, `"é*"`, `"{a,b}"`, `"a\\*"`, `"["`, `""`, `1`})
	list := func(item *rapid.Generator[string]) *rapid.Generator[string] {
		return rapid.Custom(func(t *rapid.T) string {
			form := rapid.SampledFrom([]string{"[%s, %s]", "[%s, %s]", "[%s, %s]", "{%s, %s}", `{"a": %s, "b": %s}`, "%[1]s"}).Draw(t, "list")
			return fmt.Sprintf(form, item.Draw(t, "first"), item.Draw(t, "second"))
		})
	}
	entries := list(rapid.Custom(func(t *rapid.T) string {
		return fmt.Sprintf(`{"actions": %s, "resources": %s}`, list(patterns).Draw(t, "actions"), list(patterns).Draw(t, "resources"))
	}))
	texts := rapid.SampledFrom([]string{`"a"`, `"ab"`, `"a.b"`, `"a*"`, `"éa"`, `"b"`, `""`, `1`})
	before := next(t, NewGraph(new(policies.DefaultLimits())), ownerWith(policies.System, "app", source))
	native, answered := libraryBuiltins[rolesThat.Name], 0
	defer func() { native.Func = matchRoles }()
	native.Func = func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return matchRoles(call, operands, func(roles *ast.Term) error { answered += lengthOf(roles); return yield(roles) })
	}
	rapid.Check(t, func(t *rapid.T) {
		app := *before.Owner("app")
		app.Data = app.Data.Put(ast.MustParseTerm(fmt.Sprintf(`{"roles": {"r": {"allow": {"include": %s}}, "s": {"allow": {"include": %s, "exclude": %s}}},
			"role_bindings": {"r": {"subjects": {"ids": ["u", "v"]}}, "s": {"subjects": {"ids": ["u"]}}, "gone": {"subjects": {"ids": ["u"]}}}}`,
			entries.Draw(t, "r"), entries.Draw(t, "s"), entries.Draw(t, "not s"))).Value, "object")
		g, _ := before.Next(context.Background(), map[string]*policies.Owner{"app": &app})
		s, e := g.Systems.Get("app"), g.newEvaluation(context.Background(), time.Now())
		defer e.end()
		for range 30 {
			input := ast.MustParseTerm(fmt.Sprintf(`{"subject": %q, "action": %s, "resource": %s}`,
				rapid.SampledFrom([]string{"u", "v"}).Draw(t, "subject"), texts.Draw(t, "action"), texts.Draw(t, "resource")))
			within := scope{compiler: s.pruned, data: s.folded, input: input}
			quick, _ := e.value(within, newQuery(address{"policy", "quick"}))
			if slow, _ := e.value(within, newQuery(address{"policy", "slow"})); quick == nil || !quick.Equal(slow) {
				t.Fatalf("for %s on %s, Go gives %v and Rego %v", input, app.Data.Value(), quick, slow)
			}
		}
	})
	if answered < 20 {
		t.Errorf("the shortcut found only %d roles", answered)
	}
}
