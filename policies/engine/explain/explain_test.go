package explain_test

import (
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/explain"
)

// explained returns the decision, and what became of the stack's one rule, on a system that holds the exceptions a and b.
func explained(t *testing.T, body string) (*engine.Decision, *explain.RuleOutcome, []*policies.Problem) {
	system := System("package c\nn := to_number(\"abc\")")
	system.Grants = []policies.Grant{{Name: "a"}, {Name: "b"}}
	stack := Stack("held := data.metadata[data.self.metadata.system_id].features.exceptions\nenforce contains {\"denied\": true} if {\n" + body + "\n}")
	limits := policies.DefaultLimits()
	limits.Evaluation = time.Minute
	graph, failures := engine.NewGraph(&limits).Next(t.Context(), map[string]*policies.Owner{"app": system, "guard": stack})
	Equal(t, failures, "[]")
	decision := graph.Decide(t.Context(), graph.Systems.Get("app"), Value(`{"level": 2}`), time.Now())
	rules, problems := decision.Explain(t.Context(), &decision.Layers[1])
	return decision, rules[0], problems
}

func TestStatusesAndWaivers(t *testing.T) {
	for body, want := range map[string]string{
		"input.level == 2":                 "[FIRED []]",
		"input.level == 3":                 "[NOT_FIRED []]",
		"not held.a":                       "[WAIVED [a]]",
		"not held.a; input.level == 3":     "[NOT_FIRED []]",
		"not held.a; not held.b":           "[WAIVED [a b]]",
		`count(held & {"a", "b"}) < 2`:     "[WAIVED [a b]]",
		`to_number(concat("", ["x"])) > 1`: "[ERROR []]",
	} {
		_, rule, _ := explained(t, body)
		t.Run(body, func(t *testing.T) { Equal(t, []any{rule.Status, rule.Waivers}, want) })
	}
}

func TestAnExceptionThatKeepsBackADenialIsNamedWhateverTheRulesShape(t *testing.T) {
	for rules, want := range map[string]string{
		"default blocked := true\nblocked := false if held.a\nenforce contains {\"denied\": blocked}":       "[FIRED [a] [a]]",
		"d := {\"allowed\": true} if held.a else := {\"denied\": true}\nenforce contains d":                 "[FIRED [a] [a]]",
		`enforce contains {"denied": true, "message": name} if { some name in ["a", "z"]; not held[name] }`: "[FIRED [a] [a]]",
		`enforce contains {"denied": true} if { some name in ["a", "z"]; not held[name] }`:                  "[FIRED [] []]",
		`enforce contains {"denied": true, "message": sprintf("%v", [held])}`:                               "[FIRED [] []]",
		`enforce contains {"entz": held}`:                                     "[FIRED [] []]",
		"default enforce := {{\"denied\": true}}\nenforce := set() if held.a": "[WAIVED [a] [a]]",
	} {
		system := System()
		system.Grants = []policies.Grant{{Name: "a"}, {Name: "b"}}
		stack := Stack("held := data.metadata[data.self.metadata.system_id].features.exceptions\n" + rules)
		graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system, "guard": stack})
		decision := graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())
		outcomes, _ := decision.Explain(t.Context(), &decision.Layers[1])
		t.Run(rules, func(t *testing.T) {
			Equal(t, []any{outcomes[0].Status, outcomes[0].Waivers, decision.Effects(t.Context()).Waivers}, want)
		})
	}
}

func TestARuleThatOPAsIndexSkipsIsNotWaived(t *testing.T) {
	// Run alone, the rule finds the key "2". In a decision, OPA's index looks for 2, and passes over the rule.
	for key, want := range map[string]string{`2`: "NOT_FIRED", `"2"`: "WAIVED"} {
		system := WithData(System(`enforce contains {"denied": true} if { data.levels[input.level]; not data.metadata.app.features.exceptions.a }
enforce contains {"allowed": true} if count([1]) == 1`), `{"levels": {"2": true}}`)
		system.Grants = []policies.Grant{{Name: "a"}}
		graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system})
		decision := graph.Decide(t.Context(), graph.Systems.Get("app"), Value(`{"level": `+key+`}`), time.Now())
		rules, _ := decision.Explain(t.Context(), &decision.Layers[0])
		Equal(t, rules[0].Status, want)
	}
}

func TestOnlyTheDefinitionThatGaveAWholeSetHasFired(t *testing.T) {
	system := System(`default enforce := {{"allowed": true}}
enforce := {{"denied": true}} if input.a
enforce := {{"allowed": true}} if input.b else := {{"entz": {1}}} if input.c
enforce := input.missing if to_number(input.n)`)
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system})
	for input, want := range map[string]string{
		`{"n": "1"}`:       "[FIRED NOT_FIRED NOT_FIRED NOT_FIRED]",
		`{"n": "x"}`:       "[FIRED NOT_FIRED NOT_FIRED ERROR]",
		`{"a": 1}`:         "[NOT_FIRED FIRED NOT_FIRED NOT_FIRED]",
		`{"b": 1}`:         "[NOT_FIRED NOT_FIRED FIRED NOT_FIRED]",
		`{"c": 1}`:         "[NOT_FIRED NOT_FIRED FIRED NOT_FIRED]",
		`{"a": 1, "c": 1}`: "[NOT_FIRED ERROR ERROR NOT_FIRED]",
	} {
		decision := graph.Decide(t.Context(), graph.Systems.Get("app"), Value(input), time.Now())
		rules, _ := decision.Explain(t.Context(), &decision.Layers[0])
		t.Run(input, func(t *testing.T) {
			Equal(t, []any{rules[0].Status, rules[1].Status, rules[2].Status, rules[3].Status}, want)
		})
	}
}

func TestAnExceptionThatOnlyAWithBringsAboutWaives(t *testing.T) {
	system := WithFeatures(System(`enforce contains {"denied": true} if not data.metadata.app.features.exceptions.a with input.trusted as true`),
		`exceptions contains "a" if input.trusted`)
	graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system})
	decision := graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())
	rules, _ := decision.Explain(t.Context(), &decision.Layers[0])
	Equal(t, []any{rules[0].Status, rules[0].Waivers}, "[WAIVED [a]]")
}

func TestAnExceptionThatAWithNamesWaives(t *testing.T) {
	for _, source := range []string{"input.ticket", "data.settings.ticket"} {
		t.Run(source, func(t *testing.T) {
			rule := `enforce contains {"denied": true} if not data.metadata.app.features.exceptions[` + source + `] with ` + source + ` as "a"`
			system := WithFeatures(System(""), `exceptions contains `+source)
			graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system, "guard": Stack(rule)})
			decision := graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())
			rules, _ := decision.Explain(t.Context(), &decision.Layers[1])
			Equal(t, []any{rules[0].Status, rules[0].Waivers, decision.Effects(t.Context()).Waivers}, "[WAIVED [a] [a]]")
		})
	}
}

func TestAnExceptionWaivesUnderAnyName(t *testing.T) {
	system := WithFeatures(System("features := data.metadata.app.features\nexcused := features.exceptions"), "exceptions := {\"a\"}\nwaivers := exceptions")
	for _, name := range []string{"data.metadata.app.features.waivers", "data.policy.features.exceptions", "data.policy.excused"} {
		t.Run(name, func(t *testing.T) {
			stack := Stack(`enforce contains {"denied": true} if not ` + name + `.a`)
			graph, _ := engine.NewGraph(new(policies.DefaultLimits())).Next(t.Context(), map[string]*policies.Owner{"app": system, stack.ID: stack})
			decision := graph.Decide(t.Context(), graph.Systems.Get("app"), nil, time.Now())
			rules, _ := decision.Explain(t.Context(), &decision.Layers[1])
			Equal(t, []any{rules[0].Status, rules[0].Waivers, graph.Warnings("app", nil)}, "[WAIVED [a] []]")
		})
	}
}

func TestABuiltinThatFailedInAConstantIsShown(t *testing.T) {
	_, rule, problems := explained(t, "data.c.n > 1")
	Equal(t, rule.Status, "ERROR")
	Equal(t, problems[0].Location, "systems/app/m0.rego:2:6")
}

func TestStoppedAtGivesTheLineAsWritten(t *testing.T) {
	decision, rule, _ := explained(t, "input.level > 1\ncount([input.level]) + 1 == 5\ninput.level > 0")
	stop := decision.StoppedAt(t.Context(), &decision.Layers[1], rule)
	Equal(t, stop.Source, "count([input.level]) + 1 == 5")
	Equal(t, stop.Location.Line, "4")
}
