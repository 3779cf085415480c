package server_test

import (
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
)

// Each test here holds the server to what stock OPA, or DAS's Rego, makes of
// some ordinary policy that a shortcut could get wrong.

func (r *running) reason(system, input string) apitest.JSON {
	r.T.Helper()
	return r.Decide(system, input, "reason").Get("reason")
}

// askedOfSystemAndStack allows on a condition, first in the system's own policy
// and then in a stack's, and expects the same reason both times.
func askedOfSystemAndStack(t *testing.T, helpers Files, condition, input, reason string) {
	t.Helper()
	for _, path := range []string{"systems/app/policy/rules.rego", "stacks/guard/policy/rules.rego"} {
		s := start(t)
		files := Files{"stacks/guard/stack.yaml": everySystem, path: allowIf(condition)}
		for name, content := range helpers {
			files["systems/app/"+name] = content
		}
		s.Apply(files)
		s.reason("app", input).Is(`"` + reason + `"`)
	}
}

func TestARuleMayUseAVariableAsItsOwnKey(t *testing.T) {
	for _, condition := range []string{`role = data.roles[role]`, `a = data.roles[b]; b = data.roles[a]`} {
		askedOfSystemAndStack(t, Files{"roles.json": `{"x": "x"}`}, condition, `{}`, "ALLOWED_BY_RULE")
	}
}

func TestAConstantThatConflictsFailsAllWhoReadIt(t *testing.T) {
	const tier = `tier := x if some x in ["gold", "banned"]`
	for _, reader := range []string{"ok", "worthy"} { // one sorts before tier, and one after
		helpers := Files{"c/c.rego": "a if tier\n" + reader + ` if tier == "gold"` + "\n" + tier}
		askedOfSystemAndStack(t, helpers, "data.c."+reader, `{}`, "ERROR")
	}
}

func TestAConflictIsNotForgottenBetweenSets(t *testing.T) {
	s := start(t)
	s.Apply(guarded("tier := x if some x in [input.a, 2]\n" + denyIf("tier == 3") + "\nmonitor contains {\"allowed\": true} if tier == 1"))
	s.Decide("app", `{"a": 1}`, "explanation { stacks { monitoredVerdict } }").Get("explanation.stacks.0.monitoredVerdict").Is(`"ERROR"`)
}

func TestAFeatureMayReadTheTransformedRequest(t *testing.T) {
	s := start(t)
	files := guarded(denyIf(`data.metadata[data.self.metadata.system_id].features.risky`))
	files["systems/app/transform/newinput/t.rego"] = `newinput := object.union(input, {"t": 1})`
	files["metadata/app/features/features.rego"] = `risky if data.transform.newinput.newinput.subject == "eve"`
	s.Apply(files)
	s.reason("app", `{"subject": "eve"}`).Is(`"DENIED_BY_RULE"`)
	s.reason("app", ana).Is(`"ALLOWED_BY_RULE"`)
}

func TestOnlyStoredDataTakesANumberForAString(t *testing.T) {
	const condition = `_ = data.c.m[input.k]`
	for value, key := range map[string]string{`{"1": true}`: `1`, `{1, 2}`: `"01"`, `["a"]`: `"0"`} {
		askedOfSystemAndStack(t, Files{"c/c.rego": "m := " + value}, condition, `{"k": `+key+`}`, "NO_RULE_MATCHED")
	}
	askedOfSystemAndStack(t, Files{"c/m.json": `{"1": true}`}, condition, `{"k": 1}`, "ALLOWED_BY_RULE")
}

func TestWhatHoldsOnlyUndefinedRulesIsAnEmptyObject(t *testing.T) {
	askedOfSystemAndStack(t, Files{"c/c.rego": `users.bob := 1 if data.missing`}, `count(data.c.users) == 0`, `{}`, "ALLOWED_BY_RULE")
	askedOfSystemAndStack(t, Files{"c/c.rego": `users.f(x) := x`}, `data.c.users == {}`, `{}`, "ALLOWED_BY_RULE")
	for _, policy := range []string{`f(x) := x`, ``} {
		s := start(t)
		files := guarded(denyIf(`data.policy == {}`))
		files["systems/app/policy/rules.rego"] = policy
		s.Apply(files)
		s.reason("app", `{}`).Is(`"DENIED_BY_RULE"`)
	}
}

func TestARuleCountsWhateverItsName(t *testing.T) {
	s := start(t)
	files := guarded(denyIf(`data.c.test_account`))
	files["systems/app/c/c.rego"] = `test_account if startswith(input.subject, "qa")`
	s.Apply(files)
	s.reason("app", `{"subject": "qa1"}`).Is(`"DENIED_BY_RULE"`)
	s.reason("app", ana).Is(`"ALLOWED_BY_RULE"`)
}

const mayDoAnything = `"roles": {"r": {"allow": {"include": [{"actions": ["*"], "resources": ["*"]}]}}}`

const allowedByARole = lib + `.policy.rbac.v1.any_role_allows_access[_]`

func TestANumberIsNotTheSubjectThatIsSpeltLikeIt(t *testing.T) {
	model := Files{"object/data.json": `{"role_bindings": {"r": {"subjects": {"ids": ["1"]}}}, ` + mayDoAnything + `}`}
	askedOfSystemAndStack(t, model, allowedByARole, `{"subject": 1, "action": "a", "resource": "r"}`, "NO_RULE_MATCHED")
	askedOfSystemAndStack(t, model, allowedByARole, `{"subject": "1", "action": "a", "resource": "r"}`, "ALLOWED_BY_RULE")
}

func TestOneGlobIsNeverTakenForAnother(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/one/policy/r.rego": allowIf(`glob.match("a*-", null, input.text) == true`),
		"systems/two/policy/r.rego": allowAll + "\n" + denyIf(`glob.match("a*", ["-"], "abc")`),
	})
	s.reason("one", `{"text": "abc-"}`).Is(`"ALLOWED_BY_RULE"`)
	s.reason("two", `{}`).Is(`"DENIED_BY_RULE"`)
	s.reason("one", `{"text": "abc"}`).Is(`"NO_RULE_MATCHED"`)
}

func TestMembershipAttributesCompareListsWhole(t *testing.T) {
	const user = `"users": {"u": {"units": ["staff", "temps"], "org": {"sites": ["x", "y"], "tier": 1}}}`
	for wanted, reason := range map[string]string{
		`{"units": ["staff"]}`:           "NO_RULE_MATCHED",
		`{"units": []}`:                  "NO_RULE_MATCHED",
		`{"units": ["temps", "staff"]}`:  "NO_RULE_MATCHED",
		`{"org": {"sites": ["x"]}}`:      "NO_RULE_MATCHED",
		`{"units": {}}`:                  "NO_RULE_MATCHED",
		`{"units": ["staff", "temps"]}`:  "ALLOWED_BY_RULE",
		`{"org": {"sites": ["x", "y"]}}`: "ALLOWED_BY_RULE",
		`{"org": {}}`:                    "ALLOWED_BY_RULE",
	} {
		s := start(t)
		s.Apply(Files{
			"systems/app/object/data.json": `{` + user + `, "role_bindings": {"r": {"subjects": {"membership-attributes": ` + wanted + `}}}, ` + mayDoAnything + `}`,
			// A `with` on data hides the index, so the second rule goes by the definition.
			"systems/app/policy/r.rego": allowIf(`input.indexed; `+allowedByARole) + "\n" + allowIf(`not input.indexed; `+allowedByARole+` with data.x as 1`),
		})
		for _, indexed := range []string{"true", "false"} {
			s.reason("app", `{"subject": "u", "action": "a", "resource": "r", "indexed": `+indexed+`}`).Is(`"` + reason + `"`)
		}
	}
}

func TestRequirementsThatAreNotMetAreFalse(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(lib + `.utils.v1.input_includes_requirements({"actions": ["x"]}) == false`)))
	s.reason("app", `{"action": "y"}`).Is(`"DENIED_BY_RULE"`)
	s.reason("app", `{}`).Is(`"DENIED_BY_RULE"`)
	s.reason("app", `{"action": "x"}`).Is(`"ALLOWED_BY_RULE"`)
}

func TestANullInputStaysNull(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": allowIf(`is_object(input)`)})
	const path = "/systems/app/v1/data/main/main/allowed"
	s.Post(path, `{"input": null}`).JSON().Get("result").Is(`false`)
	s.Post(strings.Replace(path, "/v1/", "/v0/", 1), "").JSON().Is(`false`)
	s.Get(path + `?input=null`).JSON().Get("result").Is(`false`)
	s.Post(path, `{}`).JSON().Get("result").Is(`true`)
}

func TestAPreviewSkipsWhatNeedsAMaskedField(t *testing.T) {
	const requirements = lib + `.utils.v1.input_includes_requirements`
	for condition, impact := range map[string]string{
		requirements + `({"tenant": ["a"]})`:                       `{"replayed": 0, "skipped": 1}`,
		`f := {"tenant": ["a"]}; ` + requirements + `(f)`:          `{"replayed": 0, "skipped": 1}`,
		requirements + `({lower("TENANT"): ["a"]})`:                `{"replayed": 0, "skipped": 1}`,
		`data.transform.newinput.newinput.tenant == "a"`:           `{"replayed": 0, "skipped": 1}`,
		requirements + `({"actions": ["a"]})`:                      `{"replayed": 1, "skipped": 0}`,
		`f := {"actions": ["a"]}; ` + requirements + `(f) == true`: `{"replayed": 1, "skipped": 0}`,
	} {
		s := start(t)
		files := guarded("")
		files["systems/app/system/log/mask.rego"] = `mask contains "/input/tenant"`
		files["systems/app/transform/newinput/t.rego"] = `newinput := object.union(input, {"t": 1})`
		s.Apply(files)
		s.reason("app", `{"tenant": "a"}`).Is(`"ALLOWED_BY_RULE"`)
		s.Query(`query($changes: [ChangeInput!]!) { previewChanges(changes: $changes) { impact { replayed skipped } } }`,
			Vars{"changes": Files{"stacks/guard/policy/rules.rego": denyIf(condition)}.Changes()}).Get("previewChanges.impact").Is(impact)
	}
}

func TestABuiltInThatFailsInAConstantIsExplained(t *testing.T) {
	for _, condition := range []string{"data.c.n > 1", "data.c.twice > 1"} {
		s := start(t)
		files := guarded(denyIf(condition))
		files["systems/app/c/c.rego"] = "n := to_number(\"abc\")\ntwice := 2 * n"
		s.Apply(files)
		stack := s.Decide("app", `{}`, `explanation { stacks { rules { status } problems { code location { path line } } } }`).Get("explanation.stacks.0")
		stack.Is(`{"rules": [{"status": "ERROR"}], "problems": [{"code": "BUILTIN_ERROR", "location": {"path": "c/c.rego", "line": 1}}]}`)
	}
}

func TestANumberMayBeTheFirstKeyOfData(t *testing.T) {
	askedOfSystemAndStack(t, Files{"data.json": `{"2": true}`, "c/c.rego": `p := data[2]`}, `data.c.p`, `{}`, "ALLOWED_BY_RULE")
}

func TestATestMayReplaceWhatTheDecisionReads(t *testing.T) {
	s := start(t)
	files := guarded(denyIf(`input.bad; not data.metadata[data.self.metadata.system_id].features.exceptions.x`))
	files["systems/app/tests/main_test.rego"] = `
denial := {"denied": true}
test_as_saved if data.main.main.allowed
test_no_policy if data.main.main.allowed == false with data.policy as {}
test_other_rules if data.main.main.outcome.enforced == {denial} with data.policy as {"enforce": {denial}}
test_a_monitor if data.main.main.outcome.monitored == {denial} with data.policy as {"monitor": {denial}}
test_a_package if data.main.main.outcome.enforced == {denial} with data.policy as {"extra": {"enforce": {denial}}}
test_one_more if data.main.main.allowed == false with data.policy.more.enforce as {denial}
test_no_stacks if data.main.main.allowed with input.bad as true with data.stacks as {}
test_an_exception if data.main.main.allowed with input.bad as true with data.metadata.app.features.exceptions as {"x"}
test_a_transform if data.main.main.allowed == false with data.transform.newinput.newinput as {"bad": true}
`
	s.Apply(files)
	tests := s.Query(`{ runTests(owner: "app") { tests { name status } } }`).Get("runTests.tests").Items()
	if len(tests) != 9 {
		t.Fatalf("%d tests ran", len(tests))
	}
	for _, test := range tests {
		test.Has(`"status":"PASSED"`)
	}
}
