package lint_test

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
)

func codesOf(warnings []*policies.Problem) (codes []string) {
	for _, warning := range warnings {
		codes = append(codes, warning.Code)
	}
	return codes
}

const library = `data.global.systemtypes["entitlements:1.0"].library`

// check lints a system that has some data. LIB in its Rego stands for the built-in library.
func check(t *testing.T, rego string) []*policies.Problem {
	system := WithData(System(strings.ReplaceAll(rego, "LIB", library)), `{
		"object": {"roles": {"banned": {}}, "role_bindings": {"banned": {}}, "groups": {"temps": {}},
			"actions": ["read"], "users": {"ana": {"blocked": true, "tags": ["Temp"], "vetted": "false"}, "bo": {"level": 1}}},
		"banned": ["eve"], "by_id": {"eve": "ana"},
		"config": {"limit": 1, "plan_a": 1, "window": {"start_time": "2020-01-01"}}
	}`)
	parsed := Parser.Parse(system)
	Equal(t, parsed.Errs, "[]")
	var rules []paths.Path
	for _, module := range parsed.Modules {
		for _, rule := range module.Syntax.Rules {
			rules = append(rules, paths.OfRule(rule))
		}
	}
	found := lint.Rego(system, parsed, nil, nil)
	worlds := slices.Values([]lint.World{{Data: system.Data, Rules: func() []paths.Path { return rules }}})
	return append(found.Warnings, lint.Names(found.Mentions, func(paths.Path) iter.Seq[lint.World] { return worlds })...)
}

func deny(body string) string { return `enforce contains {"denied": true} if { ` + body + ` }` }

func given(snippet, parameters string) string {
	return deny("LIB.policy." + snippet + "[_] with data.library.parameters as " + parameters)
}

const user = "data.object.users[input.subject]"

const features = "features := data.metadata[data.self.metadata.system_id].features\n"

func TestEachMistakeDrawsOneWarning(t *testing.T) {
	for _, c := range []struct{ rego, code, says string }{
		{`enforce contains {"deny": true}`, "IGNORED_KEY", `"denied"?`},
		{`enforce contains {"deneid": true}`, "IGNORED_KEY", `"denied"?`},
		{`enforce contains {"Denied": input.x}`, "IGNORED_KEY", `"denied"?`},
		{`enforce contains {"denyd": true, "message": "no"}`, "IGNORED_KEY", `"denied"?`},
		{`enforce contains {"blocked": true}`, "IGNORED_KEY", `"denied"?`},
		{`enforce contains {"allowed": true, "mesage": "yes"}`, "IGNORED_KEY", `"message"?`},
		{`enforce := {{"allowd": input.x}}`, "IGNORED_KEY", `"allowed"?`},
		{"refusal(why) := {\"deny\": true, \"message\": why}\nenforce contains refusal(\"a\")", "IGNORED_KEY", `"denied"?`},
		{"package helpers\nrefusal := {\"denid\": true}", "IGNORED_KEY", `"denied"?`},
		{`enforce contains d if d := {"allowed": false}`, "IGNORED_KEY", "denies nothing"},
		{`enforce contains {"denied": false}`, "IGNORED_KEY", "allows nothing"},
		{`enforce contains {"denied": "true"}`, "WRONG_TYPE", "without quotes"},
		{`monitor[d] { d := {"allowed": 1} }`, "WRONG_TYPE", "a number"},
		{`enforce contains {"allowed": true, "entz": "admin"}`, "WRONG_TYPE", "must be a set"},
		{`enforce contains {"denied": true, "denied": input.x}`, "REPEATED_KEY", `"denied"`},
		{`enforce contains "no"`, "IGNORED_DECISION", "decides nothing"},
		{`enforce contains msg if msg := sprintf("no %v", [input.x])`, "IGNORED_DECISION", "decides nothing"},
		{`enforce contains concat(" ", ["no", input.x])`, "IGNORED_DECISION", "decides nothing"},
		{`enforce contains $"no {input.x}"`, "IGNORED_DECISION", "decides nothing"},
		{`enforce contains input.x == 1`, "IGNORED_DECISION", "decides nothing"},
		{`config.enforce := true`, "WRONG_TYPE", "data.policy.config.enforce"},
		{`enforce contains {"denied", true}`, "WRONG_TYPE", "a comma"},
		{`payroll := {"enforce": {{"denied": true}}}`, "UNREAD_RULE", "package policy.payroll"},
		{`enforce contains {"effect": "deny", "message": "no"}`, "IGNORED_KEY", `"denied": true`},
		{`enforce contains {"decision": {"denied": true}}`, "IGNORED_KEY", "one level up"},
		{`enforce if input.x`, "IGNORED_DECISION", "decides nothing"},
		{`enforce.no_export contains {"denied": true} if input.x`, "IGNORED_DECISION", "decides nothing"},
		{`monitor[name] contains {"denied": true} if some name in input.names`, "IGNORED_DECISION", "decides nothing"},
		{`enforce.a[d] if d := {"denied": true}`, "IGNORED_DECISION", "decides nothing"},
		{`enforce[input.k][d] if d := {"denied": true}`, "IGNORED_DECISION", "decides nothing"},
		{`enforce[input.k] := {"denied": true}`, "IGNORED_DECISION", "decides nothing"},
		{`enforce[k] := {"denied": true} if some k in input.names`, "IGNORED_DECISION", "decides nothing"},
		{"found contains {\"denied\": true} if input.x\nenforce contains found", "IGNORED_DECISION", "decides nothing"},
		{`enforce contains {{"denied": true} | input.x}`, "IGNORED_DECISION", "decides nothing"},
		{`enforce contains [{"denied": true} | input.x]`, "IGNORED_DECISION", "decides nothing"},
		{`enforce := {name: {"denied": true} | some name in input.names}`, "IGNORED_DECISION", "decides nothing"},
		{"package policy.a.enforce\nx := {\"denied\": true}", "UNREAD_RULE", "a rule of data.policy.a,"},
		{"package policy.enforce\nx contains {\"denied\": true} if input.x", "UNREAD_RULE", "a rule of data.policy,"},

		{deny(`some u in data.object.users; u.blocked == "true"`), "NEAR_MISS", "did you mean true?"},
		{deny(`some id, u in data.object.users; id == input.subject; u.blokced`), "UNKNOWN_NAME", "blocked?"},
		{deny(`every u in data.object.users { u.levle > 1 }`), "UNKNOWN_NAME", "level?"},
		{deny(user + `.blocked; ` + user + `.blokced`), "UNKNOWN_NAME", "blocked?"},
		{deny(`"temp" in ` + user + `.tags`), "NEAR_MISS", `"Temp"?`},
		{deny(user + `.level > "0"`), "WRONG_TYPE", "is a number"},
		{deny(user + `.tags == "Temp"`), "WRONG_TYPE", `"Temp" in `},
		{deny(`input.subject in data.object.users`), "WRONG_TYPE", "looks at its values"},
		{deny(`data.banned[input.subject]`), "WRONG_TYPE", "input.subject in "},
		{"banned := [\"eve\"]\n" + deny(`banned[input.subject]`), "WRONG_TYPE", "input.subject in "},
		{deny(`not ` + user + `.vetted`), "TEXT_FOR_BOOLEAN", `"false"`},
		{deny(`input.action == ["read"]`), "WRONG_TYPE", "input.action in "},
		{deny(`time.now_ns() > "2020-01-01"`), "WRONG_TYPE", "is a number"},
		{deny(`object.get(` + user + `, "blokced", false)`), "UNKNOWN_NAME", "blocked?"},
		{deny(`"baned" in LIB.policy.rbac.v1.roles_bound_to_subject(input.subject)`), "UNKNOWN_NAME", "role_bindings.banned?"},
		{deny(`groups := LIB.policy.rbac.v1.groups_for_subject(input.subject); groups.tepms`), "UNKNOWN_NAME", "groups.temps?"},
		{deny(`input.subject in LIB.policy.rbac.v1.subjects_for_role.baned`), "UNKNOWN_NAME", "roles.banned?"},
		{deny(`input.action == "raed"`), "UNKNOWN_ACTION", `"read"?`},
		{deny(`input.action in {"Read", "export"}`), "UNKNOWN_ACTION", `"read"?`},
		{given("general.v1.match_glob_action_subject_resource", `{"actions": ["raed"]}`), "UNKNOWN_ACTION", `"read"?`},
		{deny(`LIB.utils.v1.input_includes_requirements({"actions": ["raed"]})`), "UNKNOWN_ACTION", `"read"?`},
		{given("abac.v1.user_has_attributes", `{"attributes": {"level": [1, 2]}}`), "WRONG_TYPE", "not a choice"},

		{"package rules\nenforce contains {}", "UNREAD_RULE", "data.policy"},
		{`enfroce contains {"denied": true}`, "UNREAD_RULE", "did you mean enforce?"},
		{`deny contains "no" if input.x`, "UNREAD_RULE", "only enforce decides"},
		{"package transform\nnewinput := input", "UNREAD_RULE", "data.transform.newinput.newinput"},
		{"package transforms.newinput\nnewinput := input", "UNREAD_RULE", "data.transform.newinput.newinput"},
		{"package system.log\nmasks contains \"/input/a\"", "UNREAD_RULE", "did you mean mask?"},

		{features + deny(`not features.exception["a"]`), "UNKNOWN_NAME", ".features.exceptions?"},
		{features + deny(`not object.get(features, "exeptions", {}).a`), "UNKNOWN_NAME", ".features.exceptions?"},
		{"f := data.metadata[data.self.metadata.system_id].feature\n" + deny("f.a; f.b"), "UNKNOWN_NAME", `"features"?`},
		{deny(`data.metadata.app.labels.environment == "a"`), "UNKNOWN_NAME", "labels.labels"},
		{deny(`data.metadata.other.features.a`), "UNKNOWN_NAME", "only its own"},
		{deny(`data.self.metadata.systemid == "a"`), "UNKNOWN_NAME", `"system_id"?`},
		{deny(`data.object.user[input.subject].blocked`), "UNKNOWN_NAME", "data.object.users?"},
		{"import data.object as model\n" + deny(`model.role_binding.a`), "UNKNOWN_NAME", "data.object.role_bindings?"},
		{deny(`u := data.object.users[input.subject]; u.blokced`), "UNKNOWN_NAME", ".blocked?"},
		{deny(`data.users.ana`), "UNKNOWN_NAME", "data.object.users?"},
		{deny(`data.confgi.limit > 1`), "UNKNOWN_NAME", "data.config?"},
		{"is_late if input.x\n" + deny(`data.policy.is_latte`), "UNKNOWN_NAME", "data.policy.is_late?"},
		{deny(`input.subjet == "mal"`), "UNKNOWN_NAME", "input.subject?"},

		{given("calendar.v1.match_time_range", `{"start_time": "2020-01-01"}`), "BAD_PARAMETER", "RFC 3339"},
		{given("calendar.v1.match_time_range", `{"start_time": "2021-01-01T00:00:00Z", "end_time": "2020-01-01T00:00:00Z"}`), "BAD_PARAMETER", "swap"},
		{given("calendar.v1.match_time_range", `data.config.window`), "BAD_PARAMETER", "in data.config.window"},
		{"weekend := [\"Satrday\"]\n" + given("calendar.v1.match_day_of_week", `{"days": weekend}`), "BAD_PARAMETER", "Monday"},
		{given("calendar.v1.match_day_of_week", `{"days": ["Monday"], "timezone": "Mars/Olympus"}`), "UNKNOWN_TIME_ZONE", "Mars/Olympus"},
		{given("general.v1.match_glob_action_subject_resource", `{"subject": ["ana"]}`), "BAD_PARAMETER", `"subjects"?`},
		{given("general.v1.match_glob_action_subject_resource", `{"subjects": []}`), "BAD_PARAMETER", "leave it out"},
		{given("general.v1.match_glob_action_subject_resource", `{"subjects": ["*"]}`), "LONE_STAR", `"**"`},
		{deny("LIB.policy.abac.v1.user_has_attributes[_]"), "BAD_PARAMETER", `needs the parameter "attributes"`},
		{"import LIB.policy.calendar.v1 as c\n" + deny(`c.match_day_of_week[_] with data.library.parameters.days as "Monday"`), "BAD_PARAMETER", "a list"},
		{"off if LIB.policy.calendar.v1.match_day_of_week[_]\n" + deny(`off with data.library.parameters as {"days": ["Mon"]}`), "BAD_PARAMETER", "Monday"},
		{deny(`LIB.utils.v1.input_includes_requirements({"actions": "read"})`), "BAD_PARAMETER", "a list"},
		{deny(`regex.match("(a", input.x)`), "BAD_PARAMETER", "regex.match cannot read"},
		{deny(`time.now_ns() > time.parse_rfc3339_ns("2020-01-01")`), "BAD_PARAMETER", "cannot read"},
		{`p := {"timezone": "Mars/Olympus"}`, "UNKNOWN_TIME_ZONE", "IANA"},
		{`p := {"end_time": "9999-01-01T00:00:00Z"}`, "TIME_OUT_OF_RANGE", "2261"},
		{deny("LIB.policy.rbac.v1.any_role_allows_access"), "SET_AS_CONDITION", "always holds"},
		{"reasons contains 1 if input.x\n" + deny("not reasons"), "SET_AS_CONDITION", "count(reasons) == 0"},
		{deny("LIB.policy.rbac.v1.roles_bound_to_subject(input.subject)"), "SET_AS_CONDITION", "count(roles_bound_to_subject(…)) > 0"},
		{deny("LIB.policy.rbac.v1.transitive_roles[input.subject] == false"), "SET_AS_CONDITION", "never equal to false"},
		{deny("LIB.policy.rbac.v1.any_role_denies_access == true"), "SET_AS_CONDITION", "never equal to true"},
		{deny(`LIB.policy.calendar.v1.match_time_range[_] with data.parameters as {}`), "BAD_PARAMETER", "data.library.parameters?"},
		{deny(`LIB.policy.calendar.v1.match_time_range[m]; m != "" with data.library.parameters as {}`), "BAD_PARAMETER", "reach no rule"},
		{given("abac.v1.user_has_attributes", `{"attributes": {"lveel": 1}}`), "UNKNOWN_NAME", ".level?"},
		{deny(`LIB.utils.v1.input_includes_requirements({"actons": ["read"]})`), "BAD_PARAMETER", `"actions"?`},
		{`enforce contains {"allowed": true, "entitlements": {1}}`, "IGNORED_KEY", `"entz"?`},
		{"package system.log\ndrop contains true if input.input.a", "WRONG_TYPE", "drops nothing"},
		{"package system.log\ndrop if input.action == \"ping\"", "UNKNOWN_NAME", "input.input.action?"},
		{"package system.log\nmask contains \"/inputs/password\"", "BAD_PARAMETER", `"/input/password"?`},
		{"package system.log\nmask contains {\"op\": \"remove\", \"path\": \"/input.password\"}", "BAD_PARAMETER", `"/input/password"?`},
		{"package system.log\nmask contains \"/password\"", "BAD_PARAMETER", `"/input/password"?`},
		{"package object\nimport LIB as L\nusers := L.sample.a.users\ngroups := L.sample.a.groups", "DAS_ONLY", "demonstration data"},
	} {
		t.Run(c.rego, func(t *testing.T) {
			warnings := check(t, c.rego)
			if len(warnings) != 1 || warnings[0].Code != c.code || !strings.Contains(warnings[0].Message, c.says) || warnings[0].Location == nil {
				t.Errorf("got %v %v, want one %s that says %s", codesOf(warnings), warnings, c.code, c.says)
			}
		})
	}
}

func TestCorrectRegoDrawsNone(t *testing.T) {
	for _, rego := range []string{
		`enforce contains {"denied": true, "allowed": false, "code": 7, "audit": true}`,
		`enforce contains {"allowed": input.x, "entz": {}, "messages": 1, "message": "a"}`,
		`enforce contains {"message": "only a note", "audit": true}`,
		"package policy.a\nenforce contains {}",
		"found contains {\"denied\": true} if input.x\nenforce contains found[_]\nmonitor := found",
		`enforce[d] := true if d := {"denied": true}`,
		`enforce[d].why := "x" if d := {"denied": true}`,
		`enforce contains object.union({"denied": true}, input.x)`,
		`enforce contains json.unmarshal(input.x)`,
		"concat(_, _) := input.x\nenforce contains concat(1, 2)",
		`payroll.enforce := {{"denied": true}}`,
		`enforce := {{"denied": true}: name | some name in input.names}`,
		"package policy.monitor\nno := {\"denied\": true}\nlimit := 5\nenforce contains no",
		"default allow := false\nallow if input.x\nenforce contains {\"allowed\": allow}",
		"deny contains \"a\" if input.x\nenforce contains {\"denied\": true, \"message\": m} if some m in deny",
		`role := {"allow": {"include": []}, "Allowed": true}`,
		`config := {"enforce": true, "monitor": {"a", "b"}}`,
		`office := {"name": "Oslo", "timezone": "GMT+1"}`,
		features + deny(`not features.exceptions["a"]; features.region == "eu"`),
		deny(`data.pushed.later[input.subject]; data.config.plan_b; data.object.groups.staff; data.object.users[input.subject].level > 1`),
		deny(`input.resources[_] == input.resource; input.Action; input.context.subjet`),
		"reasons contains 1 if input.x\nf(reasons) if reasons\n" + deny("count(reasons) > 0; f(true)"),
		"has if LIB.policy.abac.v1.user_has_attributes[_]\n" + deny(`has with data.library.parameters as {"attributes": {"a": 1}}`),
		given("calendar.v1.match_time_range", `{"start_time": input.from, "end_time": ""}`),
		given("calendar.v1.match_time_range", `input.window`),
		given("general.v1.match_glob_action_subject_resource", `{"actions": ["*"], "subjects": set(), "resources": ["/a/*"]}`),
		deny(`count(LIB.policy.abac.v1.user_has_attributes) > 0 with data.library.parameters as {"attributes": {}}`),
		"import LIB.policy.rbac.v1 as rbac\n" + deny("rbac.transitive_roles[input.subject].admin; rbac.transitive_roles[anyone]; rbac.groups_for_subject(anyone, groups); groups.staff"),
		deny(`LIB.utils.v1.input_includes_requirements({"action": ["read"], "region": ["eu"]})`),
		deny(`input.subject in data.banned; data.banned[input.index]; data.banned[_] == input.subject; input.subject in data.by_id; data.by_id[input.subject]`),
		deny(`some i, id in data.banned; data.banned[i] == id; ` + user + ` in data.object.users`),
		deny(user + `.level >= 1; ` + user + `.tags == ["Temp"]; "Temp" in ` + user + `.tags; ` + user + `.vetted == "false"`),
		deny(user+`.blocked`) + "\n" + deny(user+`.locked`) + "\n" + deny(user+`.tags; object.get(`+user+`, "tag", "") == ""`),
		deny(`input.action in {"read", "READ", "export"}`),
		deny(`input.action in {"HEAD", "OPTIONS"}; input.resource == ["a", "b"]; upper(input.day) > "A"; count(input.xs) > 1`),
		deny("not LIB.policy.rbac.v1.transitive_roles[input.subject]; LIB.policy.rbac.v1.subjects_for_role.banned"),
		deny(`"banned" in LIB.policy.rbac.v1.roles_bound_to_subject(input.subject); "later" in LIB.policy.rbac.v1.groups_for_subject(input.subject)`),
		"default decision := {\"allowed\": false}\ndecision := {\"allowed\": true} if input.x\nenforce contains decision",
		"default result := {\"denied\": false}\nresult := {\"denied\": true} if input.x\nenforce contains result",
		"default enforce := {{\"allowed\": false}}\nenforce := {{\"allowed\": true}} if input.x",
		`enforce contains {"denied": true, "effect": "deny", "detail": {"denied": true}}`,
		"package transform.newinput\nnewinput := {\"action\": \"read\"} if input.action == \"READ\"",
		`test_bad if not LIB.policy.calendar.v1.match_time_range[_] with data.library.parameters as {"start_time": "x"}`,
	} {
		t.Run(rego, func(t *testing.T) { Equal(t, check(t, rego), "[]") })
	}
}

func TestAWarningIsWhereTheMistakeIsWritten(t *testing.T) {
	warnings := check(t, "enforce contains d if {\n\tdata.object.user.ana\n\td := {\n\t\t\"deneid\": true,\n\t}\n}")
	Equal(t, []any{warnings[0].Location, warnings[1].Location}, "[systems/app/m0.rego:4:3 systems/app/m0.rego:2:2]")
}

func TestANameThatOnlyOneOfManyHasIsNotMisspelt(t *testing.T) {
	users := policies.EmptyDocument
	for i := range 200 {
		users = users.Put(Value(`{"roles": []}`), "object", "users", fmt.Sprintf("user%03d", i))
	}
	mentions := []lint.Mention{{Path: paths.Path{"object", "users", paths.AnyKey, "role"}}}
	names := func(data *policies.Document) []string {
		return codesOf(lint.Names(mentions, func(paths.Path) iter.Seq[lint.World] { return slices.Values([]lint.World{{Data: data}}) }))
	}
	Equal(t, names(users), "[UNKNOWN_NAME]")
	Equal(t, names(users.Put(Value(`"a"`), "object", "users", "user199", "role")), "[]")
}

func TestAStackThatNamesItsOwnPackageAsASystemWould(t *testing.T) {
	const util = "package policy.util\nis_bad if input.x"
	for rego, want := range map[string]string{
		"import data.policy.util\n" + deny("util.is_bad"):              "[READS_SYSTEM]",
		"import data.policy\n" + deny("policy.util.is_bad"):            "[READS_SYSTEM]",
		deny("data.policy.util.is_bad"):                                "[READS_SYSTEM]",
		"is_late if input.x\n" + deny("data.policy.is_late"):           "[READS_SYSTEM]",
		"import data.stacks.guard.policy.util\n" + deny("util.is_bad"): "[]",
		deny("data.policy.util.of_the_system; data.policy[input.a].b"): "[]",
		deny("count(data.policy.enforce) == 0"):                        "[]",
	} {
		stack := Stack(rego, util)
		t.Run(rego, func(t *testing.T) { Equal(t, codesOf(lint.Rego(stack, Parser.Parse(stack), nil, nil).Warnings), want) })
	}
}

func TestADecisionRuleInATestFile(t *testing.T) {
	system := System("enforce contains {}")
	system.Modules[0].Path = "rules_test.rego"
	Equal(t, codesOf(lint.Rego(system, Parser.Parse(system), nil, nil).Warnings), "[RULE_IN_TEST_FILE]")
}

func TestATestThatNeverRuns(t *testing.T) {
	for rego, want := range map[string]string{
		"tets_a if false": "[UNREAD_RULE]", "Test_b if false": "[UNREAD_RULE]", "testC if false": "[UNREAD_RULE]",
		"testUser := {}\ntext_fits if true\ntest_a if text_fits\ntested if true": "[]",
	} {
		system := System(rego)
		system.Modules[0].Path = "rules_test.rego"
		Equal(t, codesOf(lint.Rego(system, Parser.Parse(system), nil, nil).Warnings), want)
	}
}

func TestDataWhereOnlyRulesCount(t *testing.T) {
	Equal(t, codesOf(lint.Data(WithData(System(), `{"policy": {"a": {"enforce": []}, "limit": 1}}`))), "[UNREAD_DATA]")
	Equal(t, codesOf(lint.Data(WithData(Library(), `{"policy": {"enforce": []}}`))), "[]")
}

func TestAFileThatNoLongerSelectsOrLabelsIsPointedOut(t *testing.T) {
	const selects = "systems contains \"app\""
	const labels = "labels := {\"a\": \"b\"}"
	for _, c := range []struct {
		kind             policies.Kind
		path, rego, want string
	}{
		{policies.Stack, "selectors/b.rego", selects, "[]"},
		{policies.Stack, "selectors/b.rego", "package stacks.app.selector\n" + selects, "[UNREAD_RULE]"},
		{policies.Stack, "selectors/b.rego", "package policy\n" + selects, "[UNREAD_RULE]"},
		{policies.Stack, "b.rego", "package stacks.app.selectors.prod\n" + selects, "[UNREAD_RULE]"},
		{policies.Stack, "selectors/b.rego", `system contains "app"`, "[UNREAD_RULE]"},
		{policies.Stack, "selectors/b.rego", "package stacks.app.lists\n" + selects + "\nall := systems", "[]"},
		{policies.Stack, "lists/b.rego", selects, "[]"},
		{policies.Stack, "selectors/b_test.rego", selects, "[RULE_IN_TEST_FILE]"},
		{policies.Stack, "selectors/b_test.rego", "example := 1\ntest_a if example", "[]"},
		{policies.System, "features/b_test.rego", "pci := true", "[RULE_IN_TEST_FILE]"},
		{policies.System, "labels/b.rego", "package metadata.app.labels # here\n" + labels, "[]"},
		{policies.System, "labels/b.rego", "package metadata.app[\"labels\"]\n" + labels, "[]"},
		{policies.System, "labels/b.rego", "package metadata.app.labels.env\n" + labels, "[UNREAD_RULE]"},
		{policies.System, "labels/b.rego", "package metadata.app.labels.shared\n" + labels, "[]"},
	} {
		owner := policies.NewOwner(c.kind, "app")
		file := policies.Module{Path: c.path, Source: c.rego}
		if c.kind == policies.Stack {
			owner.Modules = []policies.Module{{Path: "selectors/a.rego", Source: `systems contains "other"`}, file}
		} else {
			owner.Metadata = []policies.Module{{Path: "labels/a.rego", Source: "labels := data.metadata.app.labels.shared.labels"}, file}
		}
		if got := fmt.Sprint(codesOf(lint.Rego(owner, Parser.Parse(owner), nil, nil).Warnings)); got != c.want {
			t.Errorf("%s\n%s\ngives %s, want %s", c.path, c.rego, got, c.want)
		}
	}
}
