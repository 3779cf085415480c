package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
)

// The wording of summaries and steps is tested by the examples of packages steps and why. These tests are of the API around them.

const (
	whyFields = `fragment why on Outcome { closestRules { location { line } } rules(status: null) {
		status summary steps { depth held summary expression { source location { line } } values { name defined value } } } }`
	exceptionsOfSystem = `data.metadata[data.self.metadata.system_id].features.exceptions`
)

func explainWhy(api apitest.API, input string) apitest.JSON {
	api.T.Helper()
	return api.Query(`{ decide(system: "app", input: ` + input + `) {
		remedies { summary changes } explanation { system { ...why } stacks { ...why } skippedStacks { summary } } } } ` + whyFields).Get("decide")
}

func TestStepsLeadToTheComparisonThatDecided(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/data.json": `{"users": {"ana": {"level": 2}}}`, "systems/app/policy/r.rego": `is_senior if {
	user := data.users[input.subject]
	user.level >= 5
}
` + allowIf("is_senior")})
	rule := explainWhy(s.API, `{subject: "ana"}`).Get("explanation.system.rules.0")
	rule.Get("summary").Is(`"is_senior needs user.level >= 5, and it is 2."`)
	rule.Get("steps.*.depth").Is(`[0, 1, 1]`)
	rule.Get("steps.*.held").Is(`[false, true, false]`)
	rule.Get("steps.0.values").Is(`[{"name": "is_senior", "defined": false, "value": null}]`)
	rule.Get("steps.2.expression").Is(`{"source": "user.level >= 5", "location": {"line": 3}}`)
	rule.Get("steps.2.values").Is(`[{"name": "user.level", "defined": true, "value": 2}]`)
}

func TestAnExplanationIsBoundedWhateverThePolicyAndTheValues(t *testing.T) {
	s := start(t)
	var rego strings.Builder
	for i := range 200 {
		fmt.Fprintf(&rego, "deep%d if deep%d\n", i, i+1)
	}
	rego.WriteString("deep200 if input.missing\n" + allowIf("deep0") + "\n")
	rego.WriteString(allowIf(strings.Repeat("input.text != \"\"\n", 250)+"input.text == 1") + "\n")
	rego.WriteString(allowIf(`some i in numbers.range(1, 5000); print(input.text); input.list == i`))
	s.Apply(Files{"systems/app/policy/r.rego": rego.String()})
	input := `{text: "` + strings.Repeat("é", 20_000) + `", list: [` + strings.Repeat(`"item",`, 5000) + `]}`
	rules := explainWhy(s.API, input).Get("explanation.system.rules")
	rules.Get("0.summary").Has("too many helpers deep")
	rules.Get("1.summary").Has("needs input.text == 1")
	rules.Get("1.steps").Has("steps are left out", "Needs input.text == 1")
	rules.Get("2.steps").Has("More was printed")
	for i, rule := range rules.Items() {
		if steps, size := len(rule.Get("steps").Items()), len(rule.String()); steps > 121 || size > 200_000 {
			t.Errorf("rule %d has %d steps, in %d bytes", i, steps, size)
		}
	}
}

func TestARuleWithManyDecisionsShowsThemAll(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": `enforce contains {"denied": true, "message": n} if some n in numbers.range(1, 20)` + "\n" + allowAll})
	results := s.Decide("app", `{}`, "explanation { system { rules { results { verdict } } } }").Get("explanation.system.rules.0.results")
	if count := len(results.Items()); count != 20 {
		t.Errorf("it shows %d decisions", count)
	}
}

func TestARuleThatRunsAwayIsNotRunAgainForItsSteps(t *testing.T) {
	s := start(t, impatient)
	s.Apply(Files{"systems/app/policy/r.rego": allowIf(runaway)})
	decision := explainWhy(s.API, `{}`)
	decision.Get("explanation.system.rules.0.summary").Has("It failed", "deadline")
	decision.Get("remedies").Is(`[]`)
}

func TestTheClosestRulesAreThoseThatCouldHaveAllowed(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": strings.Join([]string{
		allowIf(`input.action == "a"`), denyIf(`input.subject == "ana"; input.action == "read"; input.no`), allowIf(`input.action == "b"`),
		allowIf(`input.subject == "ana"; input.action == "read"; input.resource == "/b"`), allowIf(`input.action == "READ"`), allowIf(`input.action == "yes"`),
	}, "\n")})
	explainWhy(s.API, `{subject: "ana", action: "read", resource: "/a"}`).Get("explanation.system.closestRules.*.location.line").Is(`[5, 4, 1]`)
	explainWhy(s.API, `{action: "yes"}`).Get("explanation.system.closestRules").Is(`[]`)
}

func TestTheRuleForTheActionAskedIsTheClosest(t *testing.T) {
	for _, body := range []string{`%q in input.roles; input.action == %q`, `input.roles; %q in input.roles; input.action in {%q}`, `input.roles; input.action == %[2]q; %[1]q in input.roles`, `input.roles; is_%[2]s; %[1]q in input.roles`} {
		rules := allowIf(`input.roles; count(input.roles) == 0; startswith(input.resource, "/wiki/")`)
		for _, grant := range [][2]string{{"admin", "delete"}, {"editor", "write"}, {"owner", "share"}, {"reader", "read"}} {
			rules += "\n" + allowIf(fmt.Sprintf(body, grant[0], grant[1])) + fmt.Sprintf("\nis_%s if input.action == %[1]q", grant[1])
		}
		s := start(t)
		s.Apply(Files{"systems/app/policy/r.rego": rules})
		decision := s.Decide("app", `{"action": "read", "resource": "/docs/1", "roles": []}`, "explanation { system { closestRules { summary } } }")
		decision.Get("explanation.system.closestRules.0.summary").Has(`needs "reader" in input.roles`)
	}
}

func TestTheRuleThatGotFurthestIsAmongTheClosestWhateverItsAction(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": strings.Repeat(allowIf(`input.subject == "root"`)+"\n", 3) + allowIf(`input.subject == "ana"; input.action == "write"`)})
	explainWhy(s.API, `{subject: "ana", action: "read"}`).Get("explanation.system.closestRules.*.location.line").Is(`[1, 2, 4]`)
}

func TestASummarySaysThatTheTransformGaveNothing(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/policy/r.rego":             allowIf(`input.subject == "ana"`),
		"systems/app/transform/newinput/t.rego": "package transform.newinput\n" + `newinput := {"subject": input.headers["x-user"]}`,
	})
	const selection = "explanation { system { closestRules { summary } } }"
	s.Decide("app", `{"headers": {"X-User": "ana"}}`, selection).Has("the system's transform gave nothing", "differs only in case")
	s.Decide("app", `{"headers": {"x-user": "bo"}}`, selection).Lacks("gave nothing")
}

func TestRulesThatCannotAllowAreNeverTheClosest(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": `enforce contains {"allowed": false} if { input.a; input.no }
enforce contains {"allowed": true, "denied": true} if { input.a; input.no }
enforce contains refusal("m") if { input.a; input.no }
enforce contains decision if { input.a; input.no; decision := constant }
enforce contains permit("m") if input.no
enforce contains {"allowed": input.a == 2}
enforce contains {"allowed": false}
refusal(message) := {"denied": true, "message": message}
permit(message) := {"allowed": true, "message": message}
constant := {"denied": true}
enforce contains decision if { input.a; denials[decision] }
enforce contains decision if { input.a; some decision in denials }
denials contains {"denied": true} if input.no`})
	explainWhy(s.API, `{a: 1}`).Get("explanation.system.closestRules.*.location.line").Is(`[5, 6]`)
}

func TestTheSummarySaysWhenNoRuleCouldDecide(t *testing.T) {
	const plain = "Denied because no rule allowed the request"
	const stray = plain + `: system \"app\" has no rule that decides, since only enforce in package policy does`
	for rego, want := range map[string]string{
		"default allow := false\nallow if input.x": stray,
		"package authz\n" + allowAll:               stray,
		"allow if input.x\n" + allowIf("allow"):    plain,
		"limit := 3":                               plain,
	} {
		s := start(t)
		s.Apply(Files{"systems/app/policy/r.rego": rego})
		s.Decide("app", `{}`, "summary").Get("summary").Is(`"` + want + `."`)
	}
}

func TestAnExceptionIsNamedUntilItIsGrantedAndAfterItLapses(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`input.action == "export"; not ` + exceptionsOfSystem + `.exports`)))
	summary := func() apitest.JSON {
		return explainWhy(s.API, `{action: "export"}`).Get("explanation.stacks.0.rules.0.summary")
	}
	summary().Has(`input.action is "export"`, `the exception "exports" would waive it, and the system does not hold that`)
	expiry := s.config.Now().Add(time.Hour).UTC()
	s.Must(`grantException(system: "app", input: {name: "exports", reason: "audit", expiresAt: ` + quote(expiry.Format(time.RFC3339)) + `})`)
	summary().Has(`would have fired, but the system holds the exception "exports" until ` + expiry.Format("2006-01-02 15:04"))
	s.skip(24 * time.Hour)
	summary().Has(`"exports" would waive it`, "lapsed on "+expiry.Format("2006-01-02 15:04"))
}

func TestAnExceptionWhoseNameHasTheWordInputIsNamedOnce(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`input.action == "export"; not ` + exceptionsOfSystem + `.raw_input`)))
	explainWhy(s.API, `{action: "export"}`).Get("explanation.stacks.0.rules.0.summary").Has(`It fired because input.action is "export"; the exception "raw_input" would waive it`)
}

func TestASkippedStackShowsTheLabelsThatTheSystemHas(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/system.yaml": "labels: {environment: staging, Region: eu, team: a}", "systems/app/policy/r.rego": allowAll,
		"stacks/a/stack.yaml":       "selectors: [{include: [{key: environment, values: [production]}, {key: region}, {key: tier}]}]",
		"stacks/b/selectors/s.rego": `systems contains id if startswith(data.metadata[id].labels.labels.environment, "prod")`,
		"stacks/c/stack.yaml":       "selectors: [{include: [{key: env, values: [staging]}]}]",
	})
	explainWhy(s.API, `{}`).Get("explanation.skippedStacks.*.summary").Is(`[
		"The system has no label that matches environment=production (its environment is \"staging\") and has no label that matches region (its Region is \"eu\", which differs only in case or spaces) and has no label that matches tier.",
		"The stack's selector Rego does not select the system: its environment is \"staging\".",
		"The system has no label that matches env=staging (its environment is \"staging\")."]`)
}

func TestEachViewerSeesValuesOnlyOfWhatTheyMayRead(t *testing.T) {
	s := start(t, secured)
	s.Apply(Files{
		"libraries/lib/data.json":   `{"boss": "LIBRARY-DATA"}`,
		"libraries/lib/lib.rego":    `is_boss(id) if { print("LIBRARY-PRINT"); id in {"LIBRARY-REGO", data.libraries.lib.boss} }`,
		"systems/app/data.json":     `{"object": {"groups": {"STACK-GROUP": {"users": []}}}}`,
		"systems/app/policy/r.rego": allowAll + "\n" + allowIf(`data.libraries.lib.is_boss(input.subject)`) + "\n" + allowIf(`input.subject == data.libraries.lib.boss`) + "\n" + allowIf(`data.policy.limit == 0`) + "\n" + `limit := data.stacks.guard.limit`,
		"stacks/guard/stack.yaml":   everySystem,
		"stacks/guard/data.json":    `{"limit": "STACK-DATA"}`,
		"stacks/guard/policy/r.rego": denyIf(`print("STACK-PRINT"); data.stacks.guard.limit != "STACK-REGO"; not input.subject in data.object.groups["STACK-GROUP"].users`) + "\n" +
			denyIf(`data.libraries.lib.is_boss(input.subject)`),
	})
	ofLibrary := []string{"LIBRARY-DATA", "LIBRARY-PRINT", "LIBRARY-REGO"}
	ofStack := []string{"STACK-DATA", "STACK-PRINT", "STACK-REGO", "STACK-GROUP"}
	seenBy := func(scopes ...string) apitest.JSON {
		grants := ""
		for _, scope := range scopes {
			grants += `{role: VIEWER, scope: "` + scope + `"}`
		}
		_, secret := s.NewToken(grants)
		return explainWhy(s.As(secret), `{subject: "ana"}`)
	}
	seenBy("app", "guard", "lib").Has(append(ofLibrary, ofStack...)...)

	ofSystemAlone := seenBy("app")
	ofSystemAlone.Lacks(append(ofLibrary, ofStack...)...)
	ofSystemAlone.Get("explanation.stacks.0.rules.*.steps").Is(`[[], []]`)
	ofSystemAlone.Get("explanation.stacks.0.rules.0.summary").Is(`"It fired; those who may read stack \"guard\" are shown why."`)

	withStack := seenBy("app", "guard")
	withStack.Has(ofStack...)
	withStack.Lacks(ofLibrary...)

	withLibrary := seenBy("app", "lib")
	withLibrary.Has(ofLibrary...)
	withLibrary.Lacks(ofStack...)

	s.holderOf("DECIDER", "app").Decide("app", `{"subject": "ana"}`, "remedies { summary }").Get("remedies").Is(`[]`)
}

func TestAnErrorWithinALibraryIsShownToThoseWhoReadIt(t *testing.T) {
	s := start(t, secured)
	s.Apply(Files{
		"libraries/lib/lib.rego":    "boss := \"LIBRARY-REGO\"\nboss := input.subject",
		"systems/app/policy/r.rego": allowIf(`data.libraries.lib.boss == input.subject`),
	})
	const selection = "summary explanation { system { problems { message } rules { summary } } }"
	s.Decide("app", `{"subject": "ana"}`, selection).Get("summary").Has("LIBRARY-REGO")

	seen := s.holderOf("VIEWER", "app").Decide("app", `{"subject": "ana"}`, selection)
	seen.Lacks("LIBRARY-REGO")
	seen.Get("summary").Has(`those who may read library "lib" are shown why`)
}

func TestAnErrorThatMayQuoteALibraryIsShownToThoseWhoReadIt(t *testing.T) {
	const boss = "data.libraries.lib.boss"
	for rules, isShown := range map[string]bool{
		allowIf(`to_number(` + boss + `) > 1`):                                     false,
		allowIf("name := " + boss + "\nto_number(name) > 1"):                       false,
		"size(x) := to_number(x)\n" + allowIf(`size(`+boss+`) > 1`):                false,
		"size := to_number(input.n)\n" + allowIf(`size > 1 with input.n as `+boss): false,
		"name := " + boss + "\nname := input.subject\n" + allowIf(`name`):          false,
		"name := input.subject\nname := " + boss + "\n" + allowIf(`name`):          false,
		allowIf(boss + "\nto_number(input.subject) > 1"):                           true,
		"name := input.subject\nname := 1\n" + allowIf(boss+"; name"):              true,
	} {
		s := start(t, secured)
		s.Apply(Files{"libraries/lib/data.json": `{"boss": "LIBRARY-DATA"}`, "systems/app/policy/r.rego": rules})
		const selection = "summary response explanation { system { problems { message } rules { summary } } }"
		seen := s.holderOf("VIEWER", "app").Decide("app", `{"subject": "ana"}`, selection)
		seen.Lacks("LIBRARY-DATA")
		if isShown {
			seen.Get("explanation.system.problems.0.message").Has("ana")
		} else {
			s.Decide("app", `{"subject": "ana"}`, selection).Get("explanation.system.problems").Has("LIBRARY-DATA")
		}
	}
}

func TestARoleOverAnIdShowsNothingOfAnEarlierOwnerOfIt(t *testing.T) {
	s := start(t, secured)
	s.Apply(Files{
		"libraries/lib/data.json":    `{"boss": "SECRET-LIBRARY"}`,
		"systems/app/policy/r.rego":  allowAll,
		"stacks/guard/stack.yaml":    everySystem,
		"stacks/guard/policy/r.rego": denyIf(`"SECRET-STACK" != data.libraries.lib.boss`),
	})
	id := s.Decide("app", `{}`, "id").Get("id").String()
	s.Must(`deleteStack(id: "guard")`)
	s.Must(`deleteLibrary(id: "lib")`)
	s.Must(`createStack(input: {id: "guard"})`)
	s.Must(`createLibrary(input: {id: "lib"})`)
	_, secret := s.NewToken(`{role: VIEWER, scope: "app"} {role: VIEWER, scope: "guard"} {role: VIEWER, scope: "lib"}`)
	const fields = `{ explanation { stacks { ...why } } }`
	for _, query := range []string{`decide(system: "app", input: {}, atRevision: 1) ` + fields, `loggedDecision(id: "` + id + `") { asItWas { decision ` + fields + ` } }`} {
		s.Query(`{ `+query+` } `+whyFields).Has("SECRET-STACK", "SECRET-LIBRARY")
		past := s.As(secret).Query(`{ ` + query + ` } ` + whyFields)
		past.Has("are shown why")
		past.Lacks("SECRET")
	}
}

func TestAReplayShowsNoValueThatTheLogMasked(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/system/log/mask.rego": `mask contains "/input/context/pin"`,
		"systems/app/policy/r.rego":        allowIf(`print(input); input.context.pins == 1`),
		"systems/reads/system/log/m.rego":  `mask contains "/input/context/pin"`,
		"systems/reads/policy/r.rego":      allowIf(`input.context.pin == 1`),
	})
	const fields = `{ remedies { summary changes } explanation { system { ...why } } }`
	for _, system := range []string{"app", "reads"} {
		live := s.Query(`{ decide(system: "` + system + `", input: {context: {pin: "SECRET"}}) { id explanation { system { ...why } } } } ` + whyFields).Get("decide")
		live.Has("SECRET")
		s.server.Workspace.Log.Flush(t.Context())
		replays := s.Query(`{ loggedDecision(id: "` + live.Get("id").String() + `") {
			asItWas { needsMaskedInput decision ` + fields + ` } asItWouldBe { decision ` + fields + ` } } } ` + whyFields)
		replays.Lacks("SECRET")
		replays.Get("loggedDecision.asItWas.needsMaskedInput").Is(fmt.Sprint(system == "reads"))
	}
	samples := s.Query(`{ previewChanges(changes: [{putModules: {owner: "app", put: [{path: "policy/all.rego", source: ` + quote(allowAll) + `}]}}]) {
		impact { samples { before ` + fields + ` } } } } ` + whyFields).Get("previewChanges.impact.samples")
	samples.Has("print: ")
	samples.Lacks("SECRET")
}

func TestWhatIfsAreNotLoggedAndCommitNothing(t *testing.T) {
	s := start(t, secured)
	s.Apply(guarded(denyIf(`input.action == "export"`)))
	decide := func(api apitest.API, arguments string) apitest.JSON {
		return api.Try(`{ decide(system: "app", input: {action: "export"}, ` + arguments + `) { id allowed } }`)
	}
	const disable = `draft: [{updateStack: {id: "guard", input: {enforcement: DISABLED}}}]`
	decide(s.API, disable).Get("data.decide").Is(`{"id": null, "allowed": true}`)
	decide(s.API, `draft: []`).Get("data.decide").Is(`{"id": null, "allowed": false}`)
	decide(s.API, `log: false`).Get("data.decide").Is(`{"id": null, "allowed": false}`)
	decide(s.API, `draft: [{deleteSystem: {id: "app"}}]`).Get("data.decide.allowed").Is(`false`)
	s.Query(`{ decide(system: "new", input: {}, draft: [{createSystem: {id: "new", modules: [{path: "r.rego", source: ` + quote(allowAll) + `}]}}]) { allowed } }`).
		Get("decide.allowed").Is(`true`)

	broken := decide(s.API, `draft: [{putModules: {owner: "app", put: [{path: "b.rego", source: "x if {"}]}}]`).Get("errors.0")
	broken.Has("the draft is refused", "systems/app/b.rego:1", "INVALID_REGO")
	decide(s.API, disable+`, atRevision: 1`).Get("errors.0.message").Has("not both")

	// Whoever may only decide cannot keep a request out of the log, and nobody may draft what they could not commit.
	decide(s.holderOf("DECIDER", "app"), `log: false`).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
	decide(s.holderOf("OWNER", "app"), disable).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)

	decide(s.API, `draft: null, log: true`).Get("data.decide.allowed").Is(`false`)
	s.server.Workspace.Log.Flush(t.Context())
	s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is(`1`)
}
