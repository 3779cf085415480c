package direct_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"pgregory.net/rapid"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/program"
	"overrule/policies/engine/systemdata"
	"overrule/policies/library"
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

func TestADirectRunGivesWhatOPADoes(t *testing.T) {
	outcomes := map[direct.Outcome]int{}
	e := Evaluator(t)
	rapid.Check(t, func(t *rapid.T) {
		rego := helpers
		head := rapid.SampledFrom([]string{"enforce contains %s", `enforce contains {"a": {%s, 1}}`, "enforce[[%s]]"}).Draw(t, "head")
		for range 4 {
			conditions := rapid.SliceOfN(rapid.Custom(anyCondition), 1, 2).Draw(t, "conditions")
			rego += fmt.Sprintf(head, readings.Draw(t, "result")) + " if { " + strings.Join(conditions, "; ") + " }\n"
		}
		stack := Stack(rego)
		compiled := Linker().Compile(t.Context(), Parser.Parse(stack).Modules)
		if len(compiled.Errs) > 0 {
			return // OPA's type checker saw through it
		}
		p := program.New(stack, compiled, Runtime(compiled), optimize.None)
		data := policies.NewDocument(Value(fmt.Sprintf(`{"own": %s, "self": {"metadata": {"system_id": "app"}},
			"metadata": {"app": {"features": {"exceptions": {"a"}}}}}`, constants.Draw(t, "own"))))
		e.Settings.Shared = policies.EmptyDocument.Put(Value(constants.Draw(t, "listed")), "stacks", "guard", "listed")
		for range 30 {
			input := ast.MustParseTerm(fmt.Sprintf(`{"x": %s, "y": %s}`, constants.Draw(t, "x"), constants.Draw(t, "y")))
			run := program.Run{Binding: program.Binding{Program: p}, Documents: &systemdata.Documents{Stored: data}, Input: input}
			for _, rule := range p.Rules {
				frame := direct.NewFrame(e, direct.Sources{Input: input, Folded: data})
				result, outcome := optimize.All.Translator(p.Compiler().RuleTree).Translate(rule.Alone()).Run(frame)
				frame.Close()
				outcomes[outcome]++
				if outcome == direct.Unsure {
					continue
				}
				var got []*ast.Term
				if outcome == direct.Passed {
					got = append(got, result)
				}
				want := run.Trace(e, rule, nil)
				isSame := fmt.Sprint(policies.SortedSet(got)) == fmt.Sprint(policies.SortedSet(want.Decisions))
				if !isSame || want.Problem != nil || len(want.BuiltinErrors) > 0 {
					t.Fatalf("for %s, %s gives %v directly, and %v by OPA", input, rule.Alone(), got, want)
				}
			}
		}
	})
	if outcomes[direct.Passed] < 100 || outcomes[direct.Stopped] < 100 {
		t.Errorf("too few rules ran directly: %v", outcomes)
	}
}

// outcomeOf runs the one rule of a system that has a small object model.
func outcomeOf(t *testing.T, rego string) direct.Outcome {
	system := WithData(System(rego), `{"list": ["u"], "object": {"users": {"u": {"team": "a"}}, "resources": {"/*": {"team": "a"}, "/r": {"team": "a"}}, "actions": ["b"],
		"role_bindings": {"r": {"subjects": {"ids": ["u"]}}},
		"roles": {"r": {"allow": {"include": [{"actions": ["a"], "resources": ["/*"]}]}, "deny": {"include": [{"actions": ["a"], "resources": ["/*"]}]}}}}}`)
	compiled := Compile(t, system)
	p := program.New(system, compiled, Runtime(compiled), optimize.None)
	data := systemdata.New(systemdata.Source{
		Owner: system, Rules: optimize.FindConstants(compiled), Compiler: p.Compiler, Shared: policies.EmptyDocument, Shortcuts: optimize.All, Evaluators: Evaluators(t),
	}, nil)
	input := ast.MustParseTerm(`{"subject": "u", "action": "a", "resource": "/r", "context": {"location": "PT"}}`)
	frame := direct.NewFrame(Evaluator(t), direct.Sources{Input: input, Folded: data.At(time.Now()).Folded, Evaluated: data.Evaluated})
	defer frame.Close()
	_, outcome := optimize.All.Translator(p.Compiler().RuleTree).Translate(p.Rules[0].Alone()).Run(frame)
	return outcome
}

func TestWhatRunsDirectly(t *testing.T) {
	for condition, want := range map[string]direct.Outcome{
		`input.subject == "u"`: direct.Passed,
		`not data.metadata[data.self.metadata.system_id].features.exceptions["x"]`: direct.Passed,
		`data.library.parameters.a == 1 with data.library.parameters as {"a": 1}`:  direct.Passed,
		`input.subject == "v"; data.list[_]`:                                       direct.Stopped,
		`data.list[_] == "u"`:                                                      direct.Unsure,
		`input.subject with input as {}`:                                           direct.Unsure,
		`data.list with data.library.parameters.a as 1`:                            direct.Unsure,
		`lower(input)`: direct.Unsure,
	} {
		if got := outcomeOf(t, "enforce contains {} if { "+condition+" }"); got != want {
			t.Errorf("%s ends as %d, want %d", condition, got, want)
		}
	}
}

func TestWhatRenderSnippetWritesRunsDirectly(t *testing.T) {
	parameters := map[string]string{
		"actions": `["a"]`, "subjects": `["u", "v*"]`, "resources": `["/{r,s}"]`, "exclude": `["b"]`, "regions": `["PT"]`,
		"attributes": `{"team": "a"}`, "user_attributes": `{"team": "a"}`, "resource_attributes": `{"team": "a"}`,
		"days":   `["Monday", "tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "SUNDAY"]`,
		"months": `["1", "02", "mar", "April", "5", "6", "7", "8", "9", "10", "11", "12"]`, "timezone": `"Asia/Tokyo"`,
		"start_time": `"2001-01-01T00:00:00Z"`, "end_time": `"2201-01-01T00:00:00Z"`, "outcome": `"allow"`, "connective": `"include"`,
	}
	// These go through a whole model.
	needOPA := []string{"rbac.v1.snippet_ucdw", "rbac.v1.snippet_who_can_do_this"}
	for _, snippet := range library.Snippets() {
		given := ast.NewObject()
		for _, parameter := range snippet.Parameters {
			given.Insert(ast.StringTerm(parameter.Name), ast.NewTerm(Value(parameters[parameter.Name])))
		}
		rego, err := library.Render(library.RuleRequest{
			Snippet: snippet.ID, Parameters: given, Verdict: policies.Abstain, Exception: new("x"), Filters: &library.Filters{Actions: []string{"a", "b*"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		want := direct.Passed
		if slices.Contains(needOPA, snippet.ID) {
			want = direct.Unsure
		} else if snippet.ID == "general.v1.user_is_not_valid" {
			want = direct.Stopped
		}
		if got := outcomeOf(t, rego); got != want {
			t.Errorf("%s ends as %d, want %d", snippet.ID, got, want)
		}
	}
}

func TestRulesThatEachUseTheNextTwiceAreLeftToOPA(t *testing.T) {
	rego := "enforce contains {} if r0\nr60 := input.subject\n"
	for i := range 60 {
		rego += fmt.Sprintf("r%d if { r%d; r%[2]d }\n", i, i+1)
	}
	Equal(t, outcomeOf(t, rego) == direct.Unsure, "true")
}
