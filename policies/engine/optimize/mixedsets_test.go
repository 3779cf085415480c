package optimize_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"pgregory.net/rapid"

	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
)

func TestLargeSetsComeToWhatOPAMakesOfThem(t *testing.T) {
	values := rapid.SampledFrom([]string{`"a"`, `"ab"`, `"1"`, "1", "1.0", "true", "false", "null", `["a"]`, `{"a": 1}`})
	conditions := rapid.Custom(func(t *rapid.T) string {
		form := rapid.SampledFrom([]string{
			"input.x == %s", "input.x == %s", "input.y == %s", "input.x != %s", "input.x.a == %s", "input.x[0] == %s", "input.x in {%s, 2}", "%s in input.y",
			`startswith(input.x, "a")`, `glob.match("a*", [], input.y)`, "input.x", "not input.y", "data.own[input.x]", "data.own.a == %s",
			"input.y[_] == %s", "clash == %s", "to_number(input.x) > 0", `not data.metadata.app.features.exceptions["e"]`, "data.metadata.app.features.copy == %s",
		}).Draw(t, "form")
		return strings.ReplaceAll(form, "%s", values.Draw(t, "value"))
	})
	ends := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		rego := "clash := input.x\nclash := 1 if input.y == true\n"
		head := rapid.SampledFrom([]string{"enforce contains %s", "enforce[%s]"}).Draw(t, "head")
		for i := range 12 {
			decision := fmt.Sprintf(`{"rule": %d, "denied": %s}`, i/2, rapid.SampledFrom([]string{"true", "true", "false", "input.denied"}).Draw(t, "denied"))
			rego += fmt.Sprintf(head, decision) + " if { " + strings.Join(rapid.SliceOfN(conditions, 1, 2).Draw(t, "body"), "; ") + " }\n"
		}
		features := rapid.SampledFrom([]string{"", `exceptions := {"e"}`, "copy := input.y\nexceptions contains \"e\" if to_number(input.x)"}).Draw(t, "features")
		system := WithFeatures(WithData(System(), `{"own": {"a": 1, "1": true}}`), features)
		quick, plain := graphOf(t, optimize.All, system, Stack(rego)), graphOf(t, optimize.All.Without(optimize.DirectRules), system, Stack(rego))
		if quick == nil {
			return // OPA's type checker saw through it
		}
		for range 10 {
			input := Value(fmt.Sprintf(`{"x": %s, "y": %s, "denied": true}`, values.Draw(t, "x"), values.Draw(t, "y")))
			outcome := checkAgreement(t, quick, plain, input)
			for _, end := range []string{"FIRED", "WAIVED", `"errors"`} {
				ends[end] += strings.Count(outcome, end)
			}
		}
	})
	if min(ends["FIRED"], ends["WAIVED"], ends[`"errors"`]) < 10 {
		t.Errorf("too few cases: %v", ends)
	}
}

func TestOneLoopDoesNotSendItsSetToOPA(t *testing.T) {
	rego := "enforce contains {\"loop\": item} if some item in input.items\n"
	for i := range 50 {
		rego += fmt.Sprintf("enforce contains {\"rule\": %d} if { count(input.items) > %[1]d }\n", i+1)
	}
	checkSaves(t, optimize.MixedSets, 0.3, Value(`{"items": [1]}`), System(rego))
}

func TestTheIndexRulesOutByTheInputAlone(t *testing.T) {
	compiled := Compile(t, System(`enforce contains 0 if input.x == "a"
enforce contains 1 if input.x == "b"
enforce contains 2 if data.x == "b"
enforce contains 3 if input.y`))
	index := compiled.Compiler.RuleIndex(ast.MustParseRef("data.policy.enforce"))
	var tried []*ast.Term
	optimize.Candidates(index, ast.NewTerm(Value(`{"x": "b"}`)), func(rule *ast.Rule) { tried = append(tried, rule.Head.Key) })
	Equal(t, tried, "[1 2]")
}

func TestRulesThatTheIndexRulesOutAreNotRun(t *testing.T) {
	rego := ""
	for i := range 50 {
		rego += fmt.Sprintf("enforce contains {} if { upper(input.action) != \"\"; input.subject == \"user-%d\" }\n", i)
	}
	checkSaves(t, optimize.RuleIndex, 0.5, Value(`{"subject": "user-7", "action": "read"}`), System(rego))
}

func TestTheFirstAnswerIsThatOfLaterRequests(t *testing.T) {
	const snippet = builtIn + `.policy.general.v1.action_not_excluded[_] with data.library.parameters as {"exclude": []}`
	const loop = "input.items[_] == 1"
	for rego, want := range map[string]string{
		`enforce contains {"entz": [1]} if ` + loop + `
enforce contains {"entz": [1.0]} if { ` + snippet + ` }
enforce contains {"entz": [2]} if { ` + snippet + ` }`: `"entz":[1,2]`,
		`enforce contains {"entz": [1]} if ` + loop + `
enforce contains {"entz": [2]} if { glob.match("/\\*", ["/"], input.resource); ` + snippet + ` }`: `"entz":[1,2]`,
	} {
		graph := graphOf(t, optimize.All, System(rego))
		input := Value(`{"items": [1], "action": "a", "resource": "/*"}`)
		if outcome := checkAgreement(t, graph, graph, input); !strings.Contains(outcome, want) {
			t.Errorf("%s gives %s", rego, outcome)
		}
	}
}

func TestABackslashDoesNotHideARuleOfALargeSet(t *testing.T) {
	for glob, resource := range map[string]string{`"/*/secret"`: `"/a\\/secret"`, `"/\\*"`: `"/*"`} {
		rego := `enforce contains {"denied": true} if glob.match(` + glob + `, ["/"], input.resource)`
		for i := range 10 {
			rego += fmt.Sprintf("\nenforce contains {} if input.subject == %d", i)
		}
		if outcome := outcomeOf(graphOf(t, optimize.All, System(), Stack(rego)), Value(`{"resource": `+resource+`}`)); !strings.Contains(outcome, `"denied":true`) {
			t.Errorf("%s does not deny %s: %s", glob, resource, outcome)
		}
	}
}

func TestASystemsOwnCopyOfAStacksSetHidesNoRule(t *testing.T) {
	rego := `enforce contains {"denied": true} if { some item in input.items; item == data.metadata.app.features.copy }`
	for i := range 20 {
		rego += fmt.Sprintf("\nenforce contains {} if count(input.items) > %d", i+5)
	}
	system := WithFeatures(System(`enforce contains {"allowed": true}`, `package other
stacks := count(data.stacks.guard.policy.enforce)
mocked := n if { n := count([]) with count as 1 }`), "copy := input.x")
	quick, plain := graphOf(t, optimize.All, system, Stack(rego)), graphOf(t, optimize.All.Without(optimize.DirectRules), system, Stack(rego))
	if outcome := checkAgreement(t, quick, plain, Value(`{"x": 1, "items": [1]}`)); !strings.Contains(outcome, `"denied":true`) {
		t.Errorf("it is not denied: %s", outcome)
	}
}
