package server_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/console"
)

const anaRules = `features := data.metadata[data.self.metadata.system_id].features

enforce[decision] {
  not features.exceptions["allow.ana@acme.test"]
  input.subject == "ana@acme.test"
  data.global.systemtypes["entitlements:0.1"].library.policy.general.v1.match_requests[message]
  decision := {"denied": true, "entz": set(), "message": message}
}
`

const ana = `{"subject": "ana@acme.test"}`

func TestStackAndFeaturesAsTyped(t *testing.T) {
	s := start(t)
	for _, id := range []string{"one", "two"} {
		s.Must(`createSystem(input: {id: "` + id + `", modules: [{path: "rules.rego", source: ` + quote(allowAll) + `}]})`)
	}
	s.Must(`createStack(input: {id: "iam", selectors: [{include: [{key: "system-type"}]}], modules: [{path: "rules.rego", source: ` + quote(anaRules) + `}]})`)
	const fields = `allowed reason explanation {
		system { verdict decisive overruled }
		stacks { verdict decisive matchedLabels { key value } rules { status location { path line column } results { verdict message } waivedBy { name grantedBy } } } }`
	const denied = `{"allowed": false, "reason": "DENIED_BY_RULE", "explanation": {
		"system": {"verdict": "ALLOW", "decisive": false, "overruled": true},
		"stacks": [{"verdict": "DENY", "decisive": true, "matchedLabels": [{"key": "system-type", "value": "entitlements"}], "rules": [{
			"status": "FIRED", "location": {"path": "rules.rego", "line": 3, "column": 1},
			"results": [{"verdict": "DENY", "message": "Match all requests snippet"}], "waivedBy": []}]}]}}`
	s.Decide("one", ana, fields).Is(denied)

	s.Must(`setFeatures(system: "one", source: "exceptions := {\"allow.ana@acme.test\"}")`).Get("warnings").Is(`[]`)
	waived := s.Decide("one", ana, fields)
	waived.Get("allowed").Is(`true`)
	waived.Get("explanation.stacks.0.rules.0.status").Is(`"WAIVED"`)
	waived.Get("explanation.stacks.0.rules.0.waivedBy").Is(`[{"name": "allow.ana@acme.test", "grantedBy": null}]`)
	s.Decide("two", ana, fields).Is(denied)
	s.Decide("one", `{"subject": "bo"}`, `explanation { stacks { rules(status: [NOT_FIRED]) { stoppedAt { source location { line } } } } }`).
		Get("explanation.stacks.0.rules.0.stoppedAt.source").Has("features.exceptions")

	s.Must(`setFeatures(system: "one")`)
	s.allowed("one", ana).Is(`true`)
	s.Must(`setFeatures(system: "one", source: null)`)
	s.allowed("one", ana).Is(`false`)
}

func TestGrantExpiresWithNoWrite(t *testing.T) {
	features := map[string]string{
		"none": "", "set": `exceptions := {"other"}`, "object": `exceptions := {"other": true}`,
		"of the request": `exceptions contains "other" if input.urgent`, "undefined": `exceptions := {"other"} if false`,
	}
	for name, source := range features {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.Apply(guarded(anaRules))
			s.Must(`setFeatures(system: "app", source: ` + quote(source) + `)`)
			granted := s.Must(`grantException(system: "app", input: {name: "allow.ana@acme.test", reason: "audit", expiresAt: ` + s.in(time.Hour) + `})`)
			s.Decide("app", ana, `allowed explanation { stacks { rules { waivedBy { grantedBy reason } } } }`).
				Is(`{"allowed": true, "explanation": {"stacks": [{"rules": [{"waivedBy": [{"grantedBy": "anonymous", "reason": "audit"}]}]}]}}`)
			s.skip(time.Hour + time.Second)
			s.Decide("app", ana, "allowed revision").Is(`{"allowed": false, "revision": ` + granted.Get("revision").String() + `}`)
			s.Query(`{ node(id: "app/allow.ana@acme.test") { ... on Exception { active } } }`).Get("node.active").Is(`false`)
		})
	}
}

func TestWaysToLookForAnException(t *testing.T) {
	const features = "features := data.metadata[data.self.metadata.system_id].features\n"
	for name, c := range map[string]struct{ rules, names string }{
		"key":        {features + denyIf(`not features.exceptions.x`), `["x"]`},
		"in":         {features + denyIf(`not "x" in features.exceptions`), `["x"]`},
		"object.get": {features + denyIf(`not "x" in object.get(features, "exceptions", set())`), `["x"]`},
		"alias":      {features + "held := features.exceptions\n" + denyIf(`name := "x"; not held[name]`), `["x"]`},
		"local":      {denyIf(`f := data.metadata[data.self.metadata.system_id].features; not f.exceptions["x"]`), `["x"]`},
		"function":   {features + "has(name) if features.exceptions[name]\n" + denyIf(`not has("x")`), `["x"]`},
		"library":    {denyIf(`not data.libraries.common.excepted("x")`), `["x"]`},
		"with else":  {features + "held := e if { e := features.exceptions } else := set()\n" + denyIf(`not held.x`), `["x"]`},
		"by a path":  {features + denyIf(`not object.get(features, ["exceptions", "x"], false)`), `[]`},
		"by a key":   {features + denyIf(`k := lower("EXCEPTIONS"); not features[k].x`), `[]`},
		"handed on":  {"has(m, n) if m.features.exceptions[n]\n" + denyIf(`not has(data.metadata[data.self.metadata.system_id], "x")`), `[]`},
		"computed":   {features + denyIf(`not features.exceptions[input.subject]`), `[]`},
		"either":     {features + "ok if features.exceptions.x\nok if features.exceptions.y\n" + denyIf(`not ok`), `["x", "y"]`},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			files := guarded(c.rules)
			files["libraries/common/common.rego"] = `excepted(name) if data.metadata[data.self.metadata.system_id].features.exceptions[name]`
			s.Apply(files)
			s.Query(`{ stack(id: "guard") { exceptionNames } }`).Get("stack.exceptionNames").Is(c.names)
			s.allowed("app", `{"subject": "x"}`).Is(`false`)
			s.Must(`setFeatures(system: "app", source: "exceptions := {\"x\", \"y\"}")`)
			waivers := `["x"]`
			if name == "either" {
				waivers = c.names
			}
			s.Decide("app", `{"subject": "x"}`, `explanation { stacks { rules { waivedBy { name } } } }`).Get("explanation.stacks.0.rules.0.waivedBy.*.name").Is(waivers)
		})
	}
}

const conflict = "x := 1 if input.subject\nx := 2 if input.subject\n"

func TestFailuresDenyAndSayWhere(t *testing.T) {
	for name, c := range map[string]struct{ path, source, code, place string }{
		"conflict":      {"stacks/guard/policy/rules.rego", conflict + denyIf("x == 3"), "EVALUATION_ERROR", "stacks/guard/policy/rules.rego:2"},
		"not a Boolean": {"stacks/guard/policy/rules.rego", allowAll + "\n\nenforce contains {\"denied\": \"yes\"}", "BAD_DECISION", "stacks/guard/policy/rules.rego:3"},
		"null":          {"systems/app/policy/more.rego", `enforce contains {"allowed": null}`, "BAD_DECISION", "systems/app/policy/more.rego:1"},
		"not a set":     {"stacks/guard/policy/rules.rego", `enforce := [{"denied": true}]`, "BAD_DECISION", "stacks/guard/policy/rules.rego:1"},
		"time-out":      {"stacks/guard/policy/rules.rego", "\n" + denyIf(runaway), "TIMEOUT", "stacks/guard/policy/rules.rego:2"},
		"huge text":     {"stacks/guard/policy/rules.rego", denyIf(`a := sprintf("%9999d", [1]); b := replace(a, " ", a); count(b) < 0`), "EVALUATION_ERROR", "stacks/guard/policy/rules.rego:1"},
		"huge number":   {"stacks/guard/policy/rules.rego", denyIf(`bits.lsh(1, 30000000) < 0`), "EVALUATION_ERROR", "stacks/guard/policy/rules.rego:1"},
		"transform":     {"systems/app/transform/newinput/t.rego", conflict + `newinput := {"x": x}`, "EVALUATION_ERROR", "systems/app/transform/newinput/t.rego:2"},
		"schema's $ref": {"stacks/guard/policy/rules.rego", denyIf(`json.match_schema({}, {concat("", ["$", "ref"]): "file:///nowhere.json"})[0]`), "EVALUATION_ERROR", "stacks/guard/policy/rules.rego:1"},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, impatient)
			files := guarded("")
			files[c.path] = c.source
			s.Apply(files)
			d := s.Decide("app", ana, `allowed reason summary response explanation {
				system { verdict problems { code } rules { status } } stacks { verdict problems { code } rules { status } } }`)
			d.Get("allowed").Is(`false`)
			d.Get("reason").Is(`"ERROR"`)
			d.Get("summary").Has(c.place + ":")
			d.Get("response.outcome.errors.0.code").Is(`"` + c.code + `"`)
			d.Get("explanation").Has(`"verdict":"ERROR"`, c.code)
			s.Post("/systems/app/v1/data/main/main/allowed", `{"input": `+ana+`}`).Expect(200).JSON().Get("result").Is(`false`)
		})
	}
}

func TestWhatIsOnlyMonitoredCannotChangeADecision(t *testing.T) {
	for name, extra := range map[string]Files{
		"monitor rule":   {"stacks/guard/policy/rules.rego": conflict + `monitor contains {"denied": true} if x`},
		"runaway":        {"stacks/guard/policy/rules.rego": `monitor contains {"denied": true} if { ` + runaway + ` }`},
		"monitor stack":  {"stacks/guard/stack.yaml": everySystem + "\nenforcement: monitor", "stacks/guard/policy/rules.rego": conflict + denyIf("x")},
		"a notification": {"stacks/guard/notifications/n.rego": conflict + `notify contains x`},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, impatient)
			files := guarded("")
			for path, content := range extra {
				files[path] = content
			}
			s.Apply(files)
			d := s.Decide("app", ana, `allowed explanation { stacks { verdict decisive problems { location { owner } } } }`)
			d.Is(`{"allowed": true, "explanation": {"stacks": [{"verdict": "ABSTAIN", "decisive": false, "problems": [{"location": {"owner": "guard"}}]}]}}`)
		})
	}
}

func TestEnforcement(t *testing.T) {
	s := start(t)
	s.Apply(guarded(`enforce contains {"denied": true, "entz": {"e"}}`))
	const fields = `allowed entz response explanation { stacks { verdict monitoredVerdict rules { enforced status } } skippedStacks { summary } }`
	s.Decide("app", `{}`, fields).Get("entz").Is(`["e"]`)

	s.Must(`updateStack(id: "guard", input: {enforcement: MONITOR})`)
	d := s.Decide("app", `{}`, fields)
	d.Get("allowed").Is(`true`)
	d.Get("entz").Is(`[]`)
	d.Get("response.outcome.stacks.guard").Is(`{"enforced": [], "monitored": [{"denied": true, "entz": ["e"]}]}`)
	d.Get("explanation.stacks").Is(`[{"verdict": "ABSTAIN", "monitoredVerdict": "DENY", "rules": [{"enforced": false, "status": "FIRED"}]}]`)

	s.Must(`updateStack(id: "guard", input: {enforcement: DISABLED})`)
	s.Decide("app", `{}`, fields).Get("explanation").Is(`{"stacks": [], "skippedStacks": [{"summary": "The stack is disabled."}]}`)
}

func TestDepartures(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`to_number(input.subject) > 1`) + "\nenforce contains {\"entz\": [\"b\", \"a\", \"b\"]}"))
	d := s.Decide("app", ana, `allowed entz explanation { stacks { verdict problems { code message location { line } } rules { status } } }`)
	d.Get("allowed").Is(`true`)
	d.Get("entz").Is(`["a", "b"]`)
	d.Get("explanation.stacks.0.rules.*.status").Is(`["ERROR", "FIRED"]`)
	d.Get("explanation.stacks.0.problems.0").Has("BUILTIN_ERROR", "to_number", `"line":1`)

	s.Must(putModule("guard", "policy/rules.rego", denyIf(lib+`.utils.v1.input_includes_requirements({"subjects": {"ana@*.test", "**"}})`)))
	s.allowed("app", ana).Is(`false`)

	const saturdayNight = `at: "2030-01-05T23:30:00Z"`
	day := func(parameters string) apitest.JSON {
		saved := s.Must(putModule("guard", "policy/rules.rego", denyIf(lib+`.policy.calendar.v1.match_day_of_week[_] with data.library.parameters as `+parameters)))
		decided := s.Query(`{ decide(system: "app", input: {}, ` + saturdayNight + `) { allowed explanation { stacks { problems { message } } } } }`)
		return apitest.Parse(t, fmt.Appendf(nil, `[%s, %s, %s]`, decided.Get("decide.allowed"), saved.Get("warnings.*.code"), decided.Get("decide.explanation.stacks.0.problems")))
	}
	day(`{"days": ["saturday"]}`).Is(`[false, [], []]`)
	day(`{"days": ["Sunday"], "timezone": "Asia/Tokyo"}`).Is(`[false, [], []]`)
	day(`{"days": ["Saturday"], "timezone": "Mars/Olympus"}`).Has("true", "UNKNOWN_TIME_ZONE", "unknown time zone Mars/Olympus")
}

func TestThreeSpellingsOfASetCountTogether(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/policy/a.rego":     `enforce[d] { d := {"entz": {"v0"}} }`,
		"systems/app/policy/b.rego":     `enforce contains d if d := {"entz": {"contains"}}`,
		"systems/app/policy/c.rego":     `enforce[d] if d := {"entz": {"if"}}`,
		"systems/app/policy/one/a.rego": `enforce[d] if d := {"entz": {"below"}, "allowed": true}`,
		"systems/app/policy/x/y/a.rego": `enforce contains {"denied": true}`,
		"systems/app/policy/d.rego":     `ignore contains {"denied": true}`,
	})
	d := s.Decide("app", `{}`, `allowed entz explanation { system { rules { status } } }`)
	d.Get("allowed").Is(`true`)
	d.Get("entz").Is(`["below", "contains", "if", "v0"]`)
	d.Get("explanation.system.rules.*.status").Is(`["FIRED", "FIRED", "FIRED", "FIRED"]`)
}

// A stack is compiled apart from its systems, which must never show.
func TestAPackageMayBeNamedLikeADecisionSet(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/enforce/r.rego": allowAll, "systems/app/policy/monitor/r.rego": denyIf("input.a")})
	s.Decide("app", `{}`, "response").Get("response.outcome.enforced").Is(`[{"allowed": true}]`)
	s.Decide("app", `{"a": true}`, "reason").Is(`{"reason": "DENIED_BY_RULE"}`)
}

func TestV0ThatAlsoParsesAsV1(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"libraries/mail/m.rego":     `is_email(s) = re_match(".+@.+", s)`,
		"systems/app/policy/r.rego": "import future.keywords\n" + allowIf(`data := input.subject; any([data != ""])`),
		"systems/app/policy/s.rego": denyIf(`not data.libraries.mail.is_email(input.subject)`),
	})
	s.allowed("app", ana).Is(`true`)
	s.allowed("app", `{"subject": "ana"}`).Is(`false`)
}

func TestADefaultThatIsNotUsedDoesNotFire(t *testing.T) {
	s := start(t)
	s.Apply(guarded("default enforce := set()\nenforce := {{\"denied\": true}} if input.a"))
	s.Decide("app", `{"a": true}`, "explanation { stacks { rules(status: null) { status } } }").Get("explanation.stacks.0.rules.*.status").Is(`["NOT_FIRED", "FIRED"]`)
}

func TestStacksSeeWhatEvaluatingTogetherWould(t *testing.T) {
	for name, c := range map[string]struct {
		system    Files
		condition string
	}{
		"a constant rule":    {Files{"limits/l.rego": `max := data.base * 2`, "base.json": `5`}, `input.n > data.limits.max`},
		"a rule of input":    {Files{"limits/l.rego": `over if input.n > 10`}, `data.limits.over`},
		"a function":         {Files{"limits/l.rego": `over(n) if n > 10`}, `data.limits.over(input.n)`},
		"its policy":         {Files{"policy/p.rego": `over if input.n > 10`}, `data.policy.over`},
		"with input":         {Files{"limits/l.rego": `over if input.m > 10`}, `data.limits.over with input.m as input.n`},
		"with data":          {Files{"limits/l.rego": `max := data.base * 2`, "base.json": `500`}, `input.n > data.limits.max with data.base as 5`},
		"with a function":    {Files{"limits/l.rego": `max := count([1])`}, `input.n > data.limits.max with count as 10`},
		"the transform":      {Files{"transform/newinput/t.rego": `newinput := {"over": input.n > 10}`}, `input.over`},
		"a whole package":    {Files{"limits/l.rego": "max := 10\nnever if false", "limits/more.json": `1`}, `input.n > 10; data.limits == {"max": 10, "more": 1}`},
		"an empty package":   {Files{"limits/l.rego": ""}, `input.n > 10; data.limits == {}`},
		"a number for a key": {Files{"over.json": `{"11": true}`}, `count([1 | data.over[input.n]]) == 1`},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			files := guarded(denyIf(c.condition))
			for path, content := range c.system {
				files["systems/app/"+path] = content
			}
			s.Apply(files)
			s.Decide("app", `{"n": 11}`, "reason").Get("reason").Is(`"DENIED_BY_RULE"`)
			s.Decide("app", `{"n": 10}`, "reason").Get("reason").Is(`"ALLOWED_BY_RULE"`)
		})
	}
}

func TestAStackSeesOnlyTheSystemBeingDecided(t *testing.T) {
	s := start(t)
	files := guarded(`enforce contains {"entz": {object.keys(data.metadata), data.self.metadata, data.secret}}`)
	files["systems/app/secret.json"] = `"mine"`
	files["systems/other/secret.json"] = `"theirs"`
	s.Apply(files)
	s.Decide("app", `{}`, "entz").Get("entz").Is(`["mine", {"system_id": "app", "system_type": "template.entitlements:1.0"}, ["app"]]`)
}

func TestExplanationAgreesAboutChance(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`rand.intn("coin", 2) == 1`)))
	for range 30 {
		d := s.Decide("app", `{}`, `allowed explanation { stacks { rules { status } } }`)
		if fired := len(d.Get("explanation.stacks.0.rules").Items()) == 1; fired == d.Get("allowed").Value {
			t.Fatalf("the explanation disagrees: %s", d)
		}
	}
}

func TestNumbersKeepEveryDigit(t *testing.T) {
	const numbers = `[9007199254740993, 123456789012345678901234567890, 0.1000000000000000000001, 1.50, -1e3]`
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": `enforce contains {"entz": {{"input": input.n, "data": data.n, "rego": [9007199254740993, .5]}}}`})
	s.Must(`putData(owner: "app", path: "n", value: ` + numbers + `)`)
	s = s.restart()
	want := `[{"input": ` + numbers + `, "data": ` + numbers + `, "rego": [9007199254740993, 0.5]}]`
	s.Decide("app", `{"n": `+numbers+`}`, "entz").Get("entz").Is(want)
	s.Query(`{ decideBatch(requests: [{system: "app", input: {n: ` + numbers + `}}]) { entz } }`).Get("decideBatch.0.entz").Is(want)
	s.Query(`query($in: JSON! = {n: ` + numbers + `}) { decide(system: "app", input: $in) { entz } }`).Get("decide.entz").Is(want)
	s.Post("/systems/app/v1/data/main/main/entz", `{"input": {"n": `+numbers+`}}`).JSON().Get("result").Is(want)
}

func TestBatchKeepsOrderAndDeniesUnknownSystems(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`input.bad`)))
	s.Query(`{ decideBatch(requests: [{system: "app", input: {bad: true}}, {system: "nope", input: {}}, {system: "app", input: {}}, {system: "guard", input: {}}]) {
		reason system { id } explanation { input } } }`).Get("decideBatch").Is(`[
		{"reason": "DENIED_BY_RULE", "system": {"id": "app"}, "explanation": {"input": {"bad": true}}},
		{"reason": "ERROR", "system": null, "explanation": null},
		{"reason": "ALLOWED_BY_RULE", "system": {"id": "app"}, "explanation": {"input": {}}},
		{"reason": "ERROR", "system": null, "explanation": null}]`)
	s.Decide("apq", `{}`, "summary").Get("summary").Has(`did you mean "app"?`)
}

func TestEvaluationStopsWhenTheCallerLeaves(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(runaway)))
	s.AwaitMetric(apitest.RequestsInFlight, 0)
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, s.URL+"/systems/app/v1/data/main/main", strings.NewReader(`{}`))
	failed := make(chan error, 1)
	go func() {
		response, err := http.DefaultClient.Do(request)
		if err == nil {
			response.Body.Close()
		}
		failed <- err
	}()
	s.AwaitMetric(apitest.RequestsInFlight, 1)
	leave()
	if err := <-failed; err == nil {
		t.Fatal("the runaway rule answered")
	}
	apitest.Eventually(t, "the evaluation is cancelled", func() bool {
		return strings.Contains(string(s.Get("/metrics").Body), `overrule_evaluation_errors_total{code="cancelled"} 1`)
	})
}

func TestDataAPI(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`input.bad`)))
	const root = "/systems/app/v1/data"
	result := func(path, body string) apitest.JSON { return s.Post(root+path, body).Expect(200).JSON().Get("result") }
	result("/main/main/outcome/allow", `{"input": {}}`).Is(`true`)
	result("/main/main/outcome/enforced/0/allowed/", `{"input": {}}`).Is(`true`)
	result("/main/main/outcome/decision_type", `{"input": {"bad": true}}`).Is(`"DENIED"`)
	result("/main", `{"input": {}}`).Get("main.allowed").Is(`true`)
	s.Post(root+"/main/main/nothing", `{"input": {}}`).Expect(200).JSON().Omits("result")
	s.Post(root+"/policy/enforce", `{"input": {}}`).Expect(200).JSON().Omits("result")
	s.Get(root + `/main/main/allowed?input={"bad":true}`).JSON().Get("result").Is(`false`)
	s.With("Content-Type", "application/x-yaml").Post(root+"/main/main/allowed", "input:\n  bad: true").JSON().Get("result").Is(`false`)
	s.With("Content-Encoding", "gzip").Post(root+"/main/main/allowed", gzipped(`{"input": {"bad": true}}`)).JSON().Get("result").Is(`false`)
	s.Post(root+"/main/main/allowed", ``).JSON().Get("warning.code").Is(`"api_usage_warning"`)
	for _, body := range []string{`{"input": `, `[1]`, `{"input": {}} x`} {
		s.Post(root+"/main/main", body).Expect(400).JSON().Get("code").Is(`"invalid_parameter"`)
	}
	s.Post("/systems/nope/v1/data/main/main", `{}`).Expect(404).JSON().Get("code").Is(`"resource_not_found"`)
	s.Send(http.MethodPut, root+"/main/main", `{}`).Expect(405)
}

func TestPlaygroundExamplesWorkOnTheDemo(t *testing.T) {
	s := startDemo(t)
	examples := console.Examples()
	for _, example := range examples {
		s.Query(example.Query).Lacks(`"userErrors":[{`, `"passed":false`)
	}
	s.Query(`{ systems { nodes { warnings { message } } } stacks { nodes { warnings { message } } } }`).Lacks("message")
	s.skip(5 * 365 * 24 * time.Hour)
	s.Query(examples[0].Query).Get("decide.summary").
		Is(`"Denied by stack \"production\" (the token has expired), overruling system \"employee-portal\", which allowed it."`)
}
