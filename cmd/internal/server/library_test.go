package server_test

import (
	"testing"

	"overrule/cmd/internal/apitest"
)

func TestObjectModelOnTheGraph(t *testing.T) {
	s := startDemo(t)
	const read = `{ system(id: "employee-portal") {
		subject(id: "cy") { kind groups { nodes { id } } roles { nodes { id } } permissions(first: 1) { totalCount nodes { role effect excluded action resource } } }
		role(id: "payroll") { holders { nodes { id kind } } } none: role(id: "x") { id } subjects(search: "TEAM") { nodes { id } } } }`
	s.Must(`putData(owner: "employee-portal", path: "object/users/cy", value: {department: "people"})`)
	want := `{
		"subject": {"kind": "USER", "groups": {"nodes": [{"id": "people-team"}]}, "roles": {"nodes": [{"id": "payroll"}]},
			"permissions": {"totalCount": 3, "nodes": [{"role": "payroll", "effect": "ALLOW", "excluded": false, "action": "export", "resource": "/payslips/**"}]}},
		"role": {"holders": {"nodes": [{"id": "bo@acme.test", "kind": "USER"}, {"id": "cy", "kind": "USER"}, {"id": "people-team", "kind": "GROUP"}]}},
		"none": null, "subjects": {"nodes": [{"id": "people-team"}]}}`
	s.Query(read).Get("system").Is(want)
	const write = `{"subject": "cy", "action": "write", "resource": "/payslips/ana"}`
	s.allowed("employee-portal", write).Is(`true`)

	// The same model, now as Rego that depends on the request.
	users := s.Query(`{ system(id: "employee-portal") { data(path: "object/users") } }`).Get("system.data").String()
	s.Must(`applyChanges(changes: [{deleteData: {owner: "employee-portal", path: "object/users"}},
		{putModules: {owner: "employee-portal", put: [{path: "object/u.rego", source: ` + quote(`users := object.remove(`+users+`, [object.get(input, "hide", "")])`) + `}]}}])`)
	s.Query(read).Get("system").Is(want)
	s.allowed("employee-portal", write).Is(`true`)
	s.allowed("employee-portal", `{"subject": "cy", "action": "write", "resource": "/payslips/ana", "hide": "cy"}`).Is(`false`)
}

func TestEverySnippetRendersARuleThatRuns(t *testing.T) {
	s := start(t)
	files := guarded("")
	files["systems/app/object/data.json"] = `{"users": {"ana": {}}, "resources": {"r": {}}, "role_bindings": {"x": {"subjects": {"ids": ["ana"]}}},
		"roles": {"x": {"allow": {"include": [{"actions": ["*"], "resources": ["*"]}]}, "deny": {"include": [{"actions": ["*"], "resources": ["*"]}]}}}}`
	s.Apply(files)
	samples := map[string]any{"days": []string{"Saturday"}, "months": []string{"jan"}, "STRING_LIST": []string{"Oslo"}, "OBJECT": Vars{}, "TIME": "", "TIME_ZONE": "Europe/Oslo"}
	snippets := s.Query(`{ snippets { id title description parameters { name type required description choices } } }`).Get("snippets").Items()
	if len(snippets) != 20 {
		t.Errorf("there are %d snippets", len(snippets))
	}
	for _, snippet := range snippets {
		snippet.Lacks(`"description":""`, `"title":""`)
		parameters := Vars{}
		id := snippet.Get("id").String()
		for _, p := range snippet.Get("parameters").Items() {
			if p.Get("required").Value != true {
				continue
			}
			name := p.Get("name").String()
			if sample, found := samples[name]; found {
				parameters[name] = sample
			} else if sample, found := samples[p.Get("type").String()]; found {
				parameters[name] = sample
			} else {
				parameters[name] = p.Get("choices.0").Value
			}
		}
		source := s.Query(`query($in: RenderSnippetInput!) { renderSnippet(input: $in) }`, Vars{"in": Vars{"snippet": id, "parameters": parameters, "verdict": "DENY"}})
		s.Must(putModule("guard", "policy/rules.rego", source.Get("renderSnippet").String())).Get("warnings").Is(`[]`)
		subject := "ana"
		if id == "general.v1.user_is_not_valid" {
			subject = "bo"
		}
		d := s.Query(`{ decide(system: "app", at: "2030-01-05T12:00:00Z", input: {subject: "` + subject + `", action: "a", resource: "r", context: {location: "Oslo"}}) { reason } }`)
		if d.Get("decide.reason").String() != "DENIED_BY_RULE" {
			t.Errorf("%s did not fire: %s", id, source)
		}
	}
}

func TestRenderedValuesAreQuoted(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	const hostile = "\"] }\nenforce contains {\"allowed\": true} # `\\ \u2028 $\"{x}\""
	render := func(in Vars) apitest.JSON {
		return s.Try(`query($in: RenderSnippetInput!) { renderSnippet(input: $in) }`, Vars{"in": in})
	}
	source := render(Vars{
		"snippet": "locations.v1.match_exact", "parameters": Vars{"regions": []string{hostile}}, "verdict": "DENY",
		"exception": hostile, "title": "A: " + hostile[:40], "filters": Vars{"actions": []string{"re*"}},
	}).Get("data.renderSnippet").String()
	s.Must(putModule("guard", "policy/rules.rego", source))
	s.Query(`{ stack(id: "guard") { exceptionNames } }`).Get("stack.exceptionNames").Is(`[` + quote(hostile) + `]`)
	s.Decide("app", `{"action": "read", "context": {"location": `+quote(hostile)+`}}`, `explanation { stacks { rules(status: null) { title status } } }`).
		Get("explanation.stacks.0.rules").Is(`[{"title": ` + quote("A: "+hostile[:40]) + `, "status": "FIRED"}]`)
	s.allowed("app", `{"action": "write", "context": {"location": `+quote(hostile)+`}}`).Is(`true`)

	for says, parameters := range map[string]Vars{
		`needs the parameter`: {}, `did you mean \"days\"`: {"day": []string{}}, "a list of strings": {"days": "Monday"},
		"IANA time zone": {"days": []string{}, "timezone": "Mars/Olympus"},
	} {
		render(Vars{"snippet": "calendar.v1.match_day_of_week", "parameters": parameters, "verdict": "DENY"}).Get("errors").Has(says)
	}
	for says, request := range map[string]Vars{
		"such as Monday": {"snippet": "calendar.v1.match_day_of_week", "parameters": Vars{"days": []string{"Sun"}}},
		"such as July":   {"snippet": "calendar.v1.match_month", "parameters": Vars{"months": []string{"Yule"}}},
		"1678 to 2261":   {"snippet": "calendar.v1.match_time_range", "parameters": Vars{"end_time": "9999-12-31T23:59:59Z"}},
		"valid globs":    {"snippet": "general.v1.match_glob_action_subject_resource", "parameters": Vars{"actions": []string{"[a"}}},
		"a valid glob":   {"snippet": "general.v1.match_requests", "filters": Vars{"actions": []string{"[a"}}},
	} {
		request["verdict"] = "DENY"
		render(request).Get("errors").Has(says)
	}
	render(Vars{"snippet": "calendar.v1.match_month", "parameters": Vars{"months": []any{12, "JUL", "01"}}, "verdict": "DENY"}).Get("data").Has("match_month")
}

func TestRunTests(t *testing.T) {
	s := start(t, impatient)
	s.Apply(Files{
		"systems/app/policy/rules.rego": allowIf("not test_mode") + "\ntest_mode if not input.subject\ntest_inline if data.limit == 3",
		"systems/app/limit.json":        "3",
		"systems/app/policy/rules_test.rego": `enforce contains {"denied": true} if input.subject == "qa"
test_fails if { print("seen", data.metadata.app.labels.labels); false }
test_errs if { x }
x := 1 if true
x := 2 if true
todo_test_later if true
test_slow if { ` + runaway + ` }`,
	})
	s.allowed("app", `{"subject": "qa"}`).Is(`true`)
	s.allowed("app", `{}`).Is(`false`)
	const fields = `passed tests { name status output error location { path line } } userErrors { code location { line } }`
	report := s.Query(`{ runTests(owner: "app") { ` + fields + ` } }`).Get("runTests")
	report.Get("passed").Is(`false`)
	report.Get("tests.*.name").Is(`["test_mode", "test_inline", "test_fails", "test_errs", "todo_test_later", "test_slow"]`)
	report.Get("tests.*.status").Is(`["PASSED", "PASSED", "FAILED", "ERROR", "SKIPPED", "ERROR"]`)
	report.Get("tests.2").Is(`{"name": "test_fails", "status": "FAILED", "error": null,
		"output": "seen {\"system-type\": \"entitlements\"}\n", "location": {"path": "policy/rules_test.rego", "line": 2}}`)
	report.Get("tests.5.error").Has("deadline")

	s.Query(`{ runTests(owner: "app", put: [{path: "policy/rules_test.rego", source: "test_draft if true"}]) { passed tests { name } } revision }`).
		Is(`{"runTests": {"passed": true, "tests": [{"name": "test_mode"}, {"name": "test_inline"}, {"name": "test_draft"}]}, "revision": 1}`)
	s.Query(`{ runTests(owner: "app", put: [{path: "policy/rules_test.rego", source: "\ntest_x if y"}]) { ` + fields + ` } }`).Get("runTests").
		Is(`{"passed": false, "tests": [], "userErrors": [{"code": "INVALID_REGO", "location": {"line": 2}}]}`)
}

func TestASystemsTestsCanAskForTheWholeDecision(t *testing.T) {
	s := start(t)
	files := guarded(denyIf(`input.subject == "mal"`))
	files["systems/app/policy/main_test.rego"] = `test_ana { data.main.main.allowed with input as {"subject": "ana"} }
test_mal { data.main.main.allowed with input as {"subject": "mal"} }`
	s.Apply(files)
	s.Query(`{ runTests(owner: "app") { tests { status } } }`).Get("runTests.tests.*.status").Is(`["PASSED", "FAILED"]`)
}
