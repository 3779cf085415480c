package lint_test

import (
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/lint"
)

func codesOf(warnings []*policies.Problem) (codes []string) {
	for _, warning := range warnings {
		codes = append(codes, warning.Code)
	}
	return codes
}

func TestRego(t *testing.T) {
	for rego, want := range map[string]string{
		`enforce contains {"denied": true, "allowed": false}`: "[]",
		`enforce contains {"deny": true}`:                     "[IGNORED_KEY]",
		`enforce contains d if d := {"allowed": false}`:       "[IGNORED_KEY]",
		`enforce contains "no"`:                               "[IGNORED_DECISION]",
		"package rules\nenforce contains {}":                  "[UNREAD_RULE]",
		"package policy.a\nenforce contains {}":               "[]",
		`p := {"timezone": "Mars/Olympus"}`:                   "[UNKNOWN_TIME_ZONE]",
		`p := {"timezone": "Europe/Oslo"}`:                    "[]",
		`p := {"end_time": "9999-01-01T00:00:00Z"}`:           "[TIME_OUT_OF_RANGE]",
	} {
		system := System(rego)
		t.Run(rego, func(t *testing.T) { Equal(t, codesOf(lint.Rego(system, Parser.Parse(system), nil, nil)), want) })
	}
}

func TestADecisionRuleInATestFile(t *testing.T) {
	system := System("enforce contains {}")
	system.Modules[0].Path = "rules_test.rego"
	Equal(t, codesOf(lint.Rego(system, Parser.Parse(system), nil, nil)), "[RULE_IN_TEST_FILE]")
}

func TestDataWhereOnlyRulesCount(t *testing.T) {
	Equal(t, codesOf(lint.Data(WithData(System(), `{"policy": {"a": {"enforce": []}, "limit": 1}}`))), "[UNREAD_DATA]")
	Equal(t, codesOf(lint.Data(WithData(Library(), `{"policy": {"enforce": []}}`))), "[]")
}
