package server_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/citest"
)

// These tests set one team against the others.

func (r *running) holderOf(role, scope string) apitest.API {
	_, secret := r.NewToken(`{role: ` + role + `, scope: "` + scope + `"}`)
	return r.As(secret)
}

func slowConstants(pkg string, n int) string {
	text := "package " + pkg + "\n"
	for i := range n {
		text += fmt.Sprintf("slow%d if { %s }\n", i, runaway)
	}
	return text
}

func selectedByFeature(features string) Files {
	return Files{
		"systems/app/policy/r.rego": allowAll, "systems/other/policy/r.rego": allowAll, "metadata/app/features/f.rego": features,
		"stacks/pci/policy/r.rego": denyIf("true"), "stacks/pci/selectors/s.rego": `systems contains id if data.metadata[id].features.pci`,
	}
}

func TestAnOwnersSlowRulesMoveNoSystemIntoAStackOrOut(t *testing.T) {
	s := start(t, secured, impatient)
	files := selectedByFeature("pci := true")
	files["metadata/other/features/f.rego"] = "pci := false"
	s.Apply(files)
	for _, id := range []string{"app", "other"} {
		s.holderOf("OWNER", id).Must(putModule(id, "aaa.rego", slowConstants("aaa", 6)))
	}
	for range 2 {
		s.Decide("app", `{}`, "reason").Get("reason").Is(`"DENIED_BY_RULE"`)
		s.allowed("other", `{}`).Is(`true`)
		s = s.restart()
	}
}

func TestALibraryThatFeaturesReadIsWarnedOfAndMovesNoSystem(t *testing.T) {
	s := start(t, secured)
	files := selectedByFeature("pci := data.libraries.flags.pci")
	files["libraries/flags/data.json"] = `{"pci": true}`
	files["systems/other/transform/newinput/t.rego"] = `newinput := object.union(input, data.libraries.flags)`
	warnings := s.Apply(files).Get("warnings")
	warnings.Get("*.code").Is(`["TRUSTS_LIBRARY", "TRUSTS_LIBRARY"]`)
	warnings.Get("*.location.path").Is(`["features/f.rego", "transform/newinput/t.rego"]`)

	owner := s.holderOf("OWNER", "flags")
	owner.Must(`putData(owner: "flags", path: "other", value: 1)`)
	owner.Mutate(`putData(owner: "flags", path: "pci", value: false)`).Get("userErrors.*.code").Is(`["FORBIDDEN"]`)
	s.allowed("app", `{}`).Is(`false`)
	s.Must(`putData(owner: "flags", path: "pci", value: false)`)
	s.allowed("app", `{}`).Is(`true`)
}

func TestWhoeverCanSteerASelectorOrFeaturesFromElsewhereIsWarnedOf(t *testing.T) {
	s := start(t, secured)
	warnings := s.Apply(Files{
		"systems/app/policy/r.rego":     allowAll,
		"metadata/app/features/f.rego":  `level := data.stacks.central.level`,
		"libraries/cmdb/data.json":      `{"ids": ["app"]}`,
		"stacks/central/stack.yaml":     everySystem,
		"stacks/central/data.json":      `{"level": 1, "spared": []}`,
		"stacks/central/policy/r.rego":  denyIf("input.no"),
		"stacks/guard/data.json":        `{"on": true}`,
		"stacks/guard/policy/r.rego":    denyIf("input.no"),
		"stacks/guard/selectors/s.rego": "systems contains id if {\ndata.stacks.guard.on\nsome id in data.libraries.cmdb.ids\nnot id in data.stacks.central.spared\n}",
	}).Get("warnings")
	warnings.Get("*.code").Is(`["TRUSTS_LIBRARY", "TRUSTS_LIBRARY", "TRUSTS_LIBRARY"]`)
	warnings.Get("*.location.line").Is(`[1, 4, 3]`)
	warnings.Get("0.message").Has(`read stack "central"`)
	warnings.Get("2.message").Has(`the selector of stack "guard" reads library "cmdb"`)
}

func TestAStackThatHidesFromTheLogIsPointedOutToTheOthersOfItsSystems(t *testing.T) {
	s := start(t, secured)
	s.Apply(with(guarded(denyIf("input.no")), Files{
		"stacks/trial/stack.yaml":    everySystem + "\nenforcement: monitor",
		"stacks/trial/policy/r.rego": denyIf("input.no"),
		"stacks/apart/stack.yaml":    "selectors: {include: {team: nobody}}",
		"stacks/apart/policy/r.rego": denyIf("input.no"),
	}))
	warningsOf := func(id string) apitest.JSON {
		return s.holderOf("OWNER", id).Query(`{ stack(id: "` + id + `") { warnings { code message } } }`).Get("stack.warnings")
	}
	trial := s.holderOf("OWNER", "trial")
	trial.Must(putModule("trial", "system/log/log.rego", `mask contains "/input/password"`))
	warningsOf("guard").Is(`[]`)

	trial.Must(putModule("trial", "system/log/log.rego", `drop := true`)).Get("warnings").Is(`[]`)
	warningsOf("guard").Get("*.code").Is(`["HIDES_FROM_LOG"]`)
	warningsOf("guard").Get("0.message").Has(`another stack of system "app"`)
	warningsOf("guard").Lacks("trial")
	warningsOf("apart").Get("*.code").Is(`["MATCHES_NOTHING"]`)
}

const privateData = "PRIVATE"

// withPrivateStacks has the stack guard on app, and the stack elsewhere on no system.
func withPrivateStacks(t *testing.T, more Files) (s *running, owner apitest.API) {
	s = start(t, secured)
	files := guarded(`enforce contains {"denied": true, "message": banned} if {
			some banned in data.stacks.guard.banned
			print(banned)
			data.libraries.util.same(banned, banned)
			startswith(input.subject, banned)
		}
		enforce contains {"denied": true, "message": data.stacks.guard.banned} if data.stacks.guard.verbose
		enforce contains {"denied": true, "message": banned} if { some banned in data.stacks.guard.banned; lower(banned) == "ana" }
		enforce contains {"denied": true} if time.now_ns() == 1
		public := 1
		typed := {"PRIVATE": 1}`)
	files["stacks/guard/data.json"] = `{"banned": ["PRIVATE"]}`
	files["stacks/elsewhere/policy/r.rego"] = `enforce contains {"denied": true, "message": "PRIVATE"}`
	files["stacks/elsewhere/selectors/s.rego"] = `systems contains id if data.metadata[id].labels.labels.zone == "x"`
	files["libraries/util/u.rego"] = `same(a, b) if { print(a); a == b }`
	for path, content := range more {
		files[path] = content
	}
	s.Apply(files)
	return s, s.holderOf("OWNER", "app")
}

func draftTests(api apitest.API, source string) apitest.JSON {
	return api.Query(`{ runTests(owner: "app", put: [{path: "x_test.rego", source: ` + quote("package x\n"+source) + `}]) {
		userErrors { code message } tests { name status output error failure { source values { value } } } } }`).Get("runTests")
}

func TestNoTestShowsWhatIsInAStackThatItsRunnerMayNotRead(t *testing.T) {
	// An administrator has saved a test that replaces all stacks, and a rule that reads one document of one.
	s, owner := withPrivateStacks(t, Files{
		"systems/app/old_test.rego": "package old\ntest_alone if data.main.main.allowed with data.stacks as {}",
		"systems/app/uses.rego":     "package uses\nx := data.stacks.guard.policy.public",
	})
	const ana = ` with input.subject as "ana"`
	for _, source := range []string{
		"spy(a, b) := false if print(b)\ntest_x if data.main.main" + ana + " with startswith as spy",
		"spy(a, b) := false if print(b)\nhelper := r if r := data.main.main" + ana + " with data.libraries.util.same as spy\ntest_x if helper",
		"spy(a, b) := false if print(b)\nmay[k].read := data.main.main if k := 1\ntest_x if may[_].write" + ana + " with startswith as spy",
		"test_x if { r := data.main.main with lower as \"ana\"; print(r) }",
		"test_x if { r := data.main.main with data.stacks.guard.verbose as true; print(r) }",
		"test_x if data.main.main" + ana,
		"test_x if print(data.stacks.guard.banned)",
		"test_x if print(data.stacks)",
		"test_x if { some root in [\"stacks\"]; print(data[root].guard) }",
		"test_x if data.stacks.guard.policy.typed + 1",
		"test_x if data.stacks.guard.policy.typed.other",
		"test_a if data.main.main with data.stacks as {\"elsewhere\": {\"selectors\": {}}}\n" +
			"test_x if { r := data.main.main with data.metadata.app.labels.labels.zone as \"x\"; print(r) }",
	} {
		if !strings.Contains(draftTests(s.API, source).String(), privateData) {
			t.Errorf("it shows nothing even to an administrator: %s", source)
		}
		draftTests(owner, source).Lacks(privateData)
	}
	owner.Mutate(putModule("app", "uses.rego", "package uses\nx := data.stacks.guard.banned")).Get("userErrors.*.code").Is(`["FORBIDDEN"]`)
	owner.Mutate(putModule("app", "uses.rego", "package uses\nx := y if y := data.stacks.guard.policy.public with startswith as true")).Get("userErrors.*.code").Is(`["FORBIDDEN"]`)
	owner.Must(putModule("app", "uses.rego", "package uses\ny := data.stacks.guard.policy.public + 1"))
}

func TestARefusalNamesNoStackThatTheCallerMayNotSee(t *testing.T) {
	_, owner := withPrivateStacks(t, Files{
		"stacks/merger/policy/r.rego":  "package policy\nx := data.stacks.layoffs.policy.x",
		"stacks/layoffs/policy/r.rego": "package policy\nx := 1",
	})
	for _, rule := range []string{"x := data.stacks", "x := data.stacks[_].policy.x", "x := data.stacks.merger.policy.x"} {
		refused := owner.Mutate(putModule("app", "uses.rego", "package uses\n"+rule)).Get("userErrors")
		refused.Get("0.code").Is(`"FORBIDDEN"`)
		refused.Lacks("layoffs")
		draftTests(owner, rule+"\ntest_x if x").Lacks("layoffs")
	}
}

func TestAnOwnersOrdinaryTestsStillRunTheStacks(t *testing.T) {
	_, owner := withPrivateStacks(t, nil)
	tests := draftTests(owner, `mine(_) := false
		test_allowed if { print("own"); data.main.main.allowed with input.subject as "ana" }
		test_clock if not data.main.main.allowed with time.now_ns as 1
		test_own_function if data.main.main.allowed with mine as true
		test_mock_without_stacks if startswith("a", "b") with startswith as true`).Get("tests")
	tests.Get("*.status").Is(`["PASSED", "PASSED", "PASSED", "PASSED"]`)
	tests.Get("0.output").Is(`"own\n"`)
}

func TestASelectorsErrorShowsNothingOfASystemThatItsAuthorMayNotRead(t *testing.T) {
	s := start(t, secured)
	s.Apply(selectedByFeature(`budget := 7`))
	owner := s.holderOf("OWNER", "pci")
	guess := func(api apitest.API, budget string) string {
		failsIfRight := "x := n if { some n in [1, 2]; data.metadata[_].features.budget == " + budget + " }\nsystems contains \"app\" if x"
		return api.Mutate(putModule("pci", "selectors/s.rego", failsIfRight)).Get("userErrors.*.code").String()
	}
	if right, wrong := guess(owner, "7"), guess(owner, "8"); right != wrong || guess(s.API, "7") != `["INVALID_REGO"]` {
		t.Errorf("a right guess gives %s, and a wrong one %s", right, wrong)
	}
}

func TestADescriptionIsForReaders(t *testing.T) {
	s := start(t, secured)
	s.Apply(Files{
		"systems/app/system.yaml": "description: of app", "stacks/guard/stack.yaml": everySystem + "\ndescription: of guard", "libraries/util/library.yaml": "description: of util",
	})
	const query = `{ system(id: "app") { description } stack(id: "guard") { description } library(id: "util") { description } }`
	s.holderOf("VIEWER", "app").Query(query).Is(`{"system": {"description": "of app"}, "stack": {"description": ""}, "library": {"description": ""}}`)
	s.holderOf("VIEWER", "guard").Query(query).Is(`{"system": {"description": ""}, "stack": {"description": "of guard"}, "library": {"description": ""}}`)
}

func TestAStacksOwnerIsToldOfASystemThatHidesFromTheLog(t *testing.T) {
	s := start(t, secured)
	s.Apply(guarded(denyIf("false")))
	owner, central := s.holderOf("OWNER", "app"), s.holderOf("OWNER", "guard")
	for rule, hides := range map[string]bool{
		`mask contains "/input"`: true, `mask contains {"op": "upsert", "path": "/input/subject", "value": "x"}`: true, `mask := ["/input/a", "/result"]`: true,
		`mask contains concat("/", ["", "input"])`: true, `drop := true # overrule:ignore HIDES_FROM_LOG`: true, `mask["/input/action"] { true }`: true,
		`mask contains sprintf("/input/%s", ["a"])`: true, `mask contains sprintf("/input/sub%s", ["a"])`: true, `mask contains sprintf("%s/a/b", ["a"])`: true,
		`mask contains sprintf("/input/headers/%s", [k]) if some k, _ in input.input.headers`: false, `default drop := false`: false,
		`mask contains "/input/password"`: false, `mask contains {"op": "remove", "path": "/input/subject-attributes"}`: false,
	} {
		owner.Must(putModule("app", "system/log/m.rego", rule))
		warnings := central.Query(`{ stack(id: "guard") { warnings { code } } }`).String()
		if strings.Contains(warnings, "HIDES_FROM_LOG") != hides {
			t.Errorf("%s gives %s", rule, warnings)
		}
	}
}

// keepSending has some callers send a request again and again until the test ends.
func keepSending(t *testing.T, callers int, send func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	for range callers {
		running.Go(func() {
			for !stopped.Load() {
				send()
			}
		})
	}
	t.Cleanup(func() {
		stopped.Store(true)
		running.Wait()
	})
}

const slowPattern = `"[a-z]{1000}[a-z]{1000}[a-z]{1000}b"`

func TestASlowSystemLeavesRequestSlotsForOthers(t *testing.T) {
	citest.Slow(t)
	s := start(t, func(c *server.Config) {
		c.MaxRequests = 16
		c.Limits.Evaluation = time.Second
	})
	// The long text is stored. In each request, reading it would hold slots before the system is known.
	s.Apply(Files{
		"systems/slow/policy/r.rego": allowIf(`regex.match(` + slowPattern + `, concat("", [data.text, input.ending]))`),
		"systems/slow/data.json":     `{"text": "` + strings.Repeat("a", 900_000) + `"}`,
		"systems/app/policy/r.rego":  allowAll,
	})
	const input = `{"ending": "a"}`
	s.Decide("slow", input, "summary").Get("summary").Has("deadline")
	var refused atomic.Int64
	keepSending(t, 24, func() {
		if answer, _ := s.Attempt(http.MethodPost, "/systems/slow/v1/data/main/main", `{"input": `+input+`}`); answer.Status != http.StatusOK {
			refused.Add(1)
			time.Sleep(time.Second) // as Retry-After asks
		}
	})
	apitest.Eventually(t, "it has all of its share", func() bool { return refused.Load() > 0 })
	for range 59 {
		s.allowed("app", `{}`).Is(`true`)
	}
}

func TestOneTeamCannotHoldAllTheSlots(t *testing.T) {
	s := start(t, secured, func(c *server.Config) {
		c.MaxRequests = 8
		c.MaxStreams = 8
	})
	s.Apply(Files{"systems/app/policy/r.rego": allowAll, "systems/greedy/.keep": ""})
	greedy := s.holderOf("VIEWER", "greedy")
	for i := range 6 {
		greedy.Subscribe(`subscription { changes { number } }`)
		s.AwaitMetric(apitest.RequestsInFlight, float64(i))
		stall(t, s, strings.Replace(unfinishedPost, "Host:", "Authorization: "+greedy.Header.Get("Authorization")+"\r\nHost:", 1))
	}
	s.AwaitMetric(apitest.RequestsInFlight, 6)
	// Another token of the same team gets no more.
	sameTeam := s.holderOf("OWNER", "greedy")
	for _, accepted := range []string{"application/json", "text/event-stream"} {
		sameTeam.With("Accept", accepted).Post("/graphql", apitest.Body(`{ revision }`)).Expect(503).JSON().Has("share")
		s.holderOf("VIEWER", "app").With("Accept", accepted).Post("/graphql", apitest.Body(`{ revision }`)).Expect(200)
	}
}

func TestRevokingATokenWaitsForNoPolicy(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		// The change below would take an hour.
		s := start(t, secured, store, func(c *server.Config) {
			c.Limits.Evaluation = time.Hour
			c.RequestTimeout = time.Hour
		})
		s.Apply(guarded(""))
		id, secret := s.NewToken(`{role: OWNER, scope: "app"}`)
		revoker := s
		if strings.HasPrefix(s.config.Store, "postgres") {
			revoker = launch(t, s.config, s.ahead)
		}
		ctx, hangUp := context.WithCancel(t.Context())
		go s.As(secret).PostUntil(ctx, "/graphql", apitest.Body(`mutation { `+putModule("app", "slow.rego", slowConstants("slow", 1))+` { revision } }`))
		s.AwaitMetric(apitest.RequestsInFlight, 1)

		revoker.Must(`revokeToken(id: "` + id + `")`)
		apitest.Eventually(t, "the token is refused", func() bool {
			return s.As(secret).Post("/graphql", apitest.Body(`{ revision }`)).Status == http.StatusUnauthorized
		})
		hangUp()
		s.Must(`putData(owner: "app", path: "n", value: 1)`)
	})
}

func TestAConstantThatMatchesSlowlyStopsAtItsDeadline(t *testing.T) {
	s := start(t, impatient)
	s.Apply(Files{
		"systems/app/text.json": quote(strings.Repeat("a", 4<<20)),
		"systems/app/slow.rego": "package slow\nx if regex.match(concat(\"\", [" + slowPattern + " | some _ in numbers.range(1, 100)]), data.text)",
	}).Get("warnings").Has("TIMEOUT")
}

func TestSlowRulesOnTheLogsWriterCostOthersNoEntry(t *testing.T) {
	citest.Slow(t)
	s := start(t, func(c *server.Config) { c.Limits.Evaluation = 2 * time.Second })
	s.Apply(Files{
		"systems/app/policy/r.rego": allowAll, "systems/slow/system.yaml": "exceptions: [x]",
		"systems/slow/policy/r.rego": denyIf("not data.metadata.slow.features.exceptions.x; " + runaway),
		// This one ends within its deadline, so that no time-out marks it as slow.
		"systems/slowish/system.yaml":   "exceptions: [x]",
		"systems/slowish/policy/r.rego": denyIf("not data.metadata.slowish.features.exceptions.x; n := numbers.range(input.n, 500); n[_] + n[_] < 0"),
	})
	batch := func(system string, n int) {
		s.Query(`{ decideBatch(requests: [` + strings.Repeat(`{system: "`+system+`", input: {n: 1}}`, n) + `]) { allowed } }`)
	}
	// One after another, these would keep the writer for half an hour.
	batch("slow", 1000)
	batch("slowish", 1000)
	for range 4 {
		batch("app", 1000)
	}
	apitest.Eventually(t, "all are in the log", func() bool { return s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Int() == 6000 })
}

func TestASlowMaskLosesNothingOfTheNextDecisions(t *testing.T) {
	s := start(t, impatient)
	s.Apply(Files{"systems/app/policy/r.rego": allowAll, "systems/app/system/log/m.rego": `mask contains "/input/a" if { input.input.slow; ` + runaway + ` }`})
	s.allowed("app", `{"slow": true}`)
	s.allowed("app", `{"subject": "ana"}`)
	apitest.Eventually(t, "both are in the log", func() bool { return s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Int() == 2 })
	s.Query(`{ decisions { nodes { input } } }`).Get("decisions.nodes.*.input").Is(`[{"subject": "ana"}, null]`)
}
