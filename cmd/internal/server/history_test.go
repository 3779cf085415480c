package server_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/citest"
)

func TestHistory(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		s := start(t, store, secured)
		s.Apply(guarded(""))
		s.Must(`applyChanges(message: "Deny all", changes: [{putModules: {owner: "guard", put: [{path: "policy/rules.rego", source: ` + quote(denyIf("true")+"\n") + `}]}}])`)
		s.Must(`putData(owner: "app", path: "users/a~1b", value: {n: 1})`)
		s.Must(`deleteStack(id: "guard")`)
		s = s.restart()

		page := s.Query(`{ revisions(first: 2) { totalCount pageInfo { endCursor } nodes { number changes { id action edits { part path after } } } } }`).Get("revisions")
		page.Get("totalCount").Is(`4`)
		page.Get("nodes.1").Is(`{"number": 3, "changes": [{"id": "app", "action": "UPDATED", "edits": [{"part": "DATA", "path": "users", "after": {"a/b": {"n": 1}}}]}]}`)
		s.Must(`createLibrary(input: {id: "later"})`)
		s.Query(`{ revisions(after: "` + page.Get("pageInfo.endCursor").String() + `") { nodes { number } } }`).Get("revisions.nodes.*.number").Is(`[2, 1]`)
		gone := s.Query(`{ revisions(owner: "guard") { nodes { number author message changes { id diff } } } }`).Get("revisions.nodes")
		gone.Get("*.number").Is(`[4, 2, 1]`)
		gone.Get("1").Has(`"author":"admin"`, "Deny all", `+enforce contains`)
		gone.Get("2.changes.*.id").Is(`["guard"]`)

		s.Query(`{ decide(system: "app", input: {}, atRevision: 2) { id allowed revision explanation { stacks { stack { id modules { path } } rules { status } } } } }`).Get("decide").
			Is(`{"id": null, "allowed": false, "revision": 2, "explanation": {"stacks": [{"stack": {"id": "guard", "modules": [{"path": "policy/rules.rego"}]}, "rules": [{"status": "FIRED"}]}]}}`)
		s.Query(`{ decide(system: "app", input: {}, atRevision: 0) { reason } }`).Get("decide.reason").Is(`"ERROR"`)
		s.Try(`{ decide(system: "app", input: {}, atRevision: 99) { reason } }`).Get("errors.0.extensions.code").Is(`"NOT_FOUND"`)

		s.Must(`rollback(toRevision: 2, owner: "guard")`).Get("revision").Is(`6`)
		s.allowed("app", `{}`).Is(`false`)
		s.Query(`{ system(id: "app") { data } }`).Get("system.data").Is(`{"users": {"a/b": {"n": 1}}}`)
		s.Must(`rollback(toRevision: 1)`)
		s.Query(`{ system(id: "app") { data revision } libraries { totalCount } }`).Is(`{"system": {"data": {}, "revision": 7}, "libraries": {"totalCount": 0}}`)
		s.Mutate(`rollback(toRevision: 8)`).Get("userErrors.0.code").Is(`"NOT_FOUND"`)
	})
}

func TestDecisionLog(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		s := start(t, store)
		files := guarded(denyIf(`input.subject == "mal"`))
		files["systems/other/system.yaml"] = "labels: {a: b}"
		files["stacks/guard/stack.yaml"] = "selectors: {include: {system-type: []}}"
		s.Apply(files)
		first := s.Decide("app", `{"subject": "ana", "n": 9007199254740993}`, "id").Get("id").String()
		second := s.Post("/systems/app/v1/data/main/main/allowed", `{"input": {"subject": "mal"}}`).JSON().Get("decision_id").String()
		s.skip(time.Hour)
		s.Post("/systems/other/access/v1/evaluation", `{`+authzenDefaults+`}`)
		s.Query(`{ decideBatch(requests: [{system: "other", input: {subject: "bo"}}]) { id } decide(system: "app", input: {}, atRevision: 1) { id } }`)
		s = s.restart()

		s.Query(`{ loggedDecision(id: "` + first + `") { systemId allowed revision input stacks { stack verdict } } }`).Get("loggedDecision").
			Is(`{"systemId": "app", "allowed": true, "revision": 1, "input": {"subject": "ana", "n": 9007199254740993}, "stacks": [{"stack": "guard", "verdict": "ABSTAIN"}]}`)
		s.Query(`{ loggedDecision(id: "` + second + `") { response } }`).Get("loggedDecision.response.outcome.decision_type").Is(`"DENIED"`)
		for filter, want := range map[string]string{
			`first: 9`: `["bo", "ana", "mal", "ana"]`, `system: "app"`: `["mal", "ana"]`, `stack: "guard"`: `["mal", "ana"]`, `allowed: true`: `["ana"]`,
			`reason: NO_RULE_MATCHED`: `["bo", "ana"]`, `stackVerdict: DENY`: `["mal"]`, `subject: "ana"`: `["ana", "ana"]`, `subject: "ana", system: "other"`: `["ana"]`,
			`since: ` + s.in(-time.Minute): `["bo", "ana"]`, `until: ` + s.in(-time.Minute): `["mal", "ana"]`, `subject: "nobody"`: `[]`,
		} {
			s.Query(`{ decisions(` + filter + `) { nodes { subject } } }`).Get("decisions.nodes.*.subject").Is(want)
		}

		// Enough for several blocks, and several scans of them.
		padding := strings.Repeat("x", 100_000)
		for i := range 60 {
			s.allowed("app", fmt.Sprintf(`{"subject": "bulk", "i": %d, "padding": %q}`, i, padding))
		}
		next := 59
		var after any
		for {
			page := s.Query(`query($after: String) { decisions(subject: "bulk", first: 7, after: $after) { totalCount nodes { input } pageInfo { hasNextPage endCursor } } }`, Vars{"after": after}).Get("decisions")
			page.Get("totalCount").Is(`60`)
			for _, i := range page.Get("nodes.*.input.i").Items() {
				i.Is(fmt.Sprint(next))
				next--
			}
			if page.Get("pageInfo.hasNextPage").Value != true {
				break
			}
			after = page.Get("pageInfo.endCursor").Value
		}
		if next != -1 {
			t.Errorf("paging stopped before %d", next)
		}
	})
}

func TestMaskedValuesReachNeitherDiskNorAPI(t *testing.T) {
	s := start(t)
	files := guarded(`enforce contains {"message": sprintf("saw %v", [input.ssn]), "entz": {input.headers.Authorization}}`)
	files["systems/app/system/log/mask.rego"] = `mask["/input/ssn"] { true }
mask[{"op": "upsert", "path": "/input/card/number", "value": "****"}] { input.input.card }
mask["/input/list/0"] { true }`
	files["stacks/guard/system/log/mask.rego"] = `mask contains "/input/a%2Fb" if input.result.allowed`
	files["systems/broken/system/log/mask.rego"] = "x := 1 if input.input\nx := 2 if input.input\nmask contains x"
	s.Apply(files)
	s.allowed("app", `{"subject": "ana", "jwt": "SECRET-jwt", "headers": {"Authorization": "Bearer SECRET-bearer"}, "url": "/x?t=SECRET-bearer", "ssn": "SECRET-ssn",
		"card": {"number": "SECRET-card"}, "list": ["SECRET-item", "kept"], "a/b": {"deep": ["SECRET-deep"]}, "raw": [{"name": "authorization", "value": "SECRET-raw"}]}`)
	s.allowed("broken", `{"subject": "SECRET-all"}`)

	logged := s.Query(`{ decisions { nodes { subject input response entz masked asItWas { decision { response } } asItWouldBe { decision { response } } } }
		previewChanges(changes: [{deleteStack: {id: "guard"}}]) { impact { samples { input } } } }`)
	logged.Lacks("SECRET")
	logged.Get("decisions.nodes.0.masked").Is(`["/input", "/result"]`)
	logged.Get("decisions.nodes.1.input").Is(`{"subject": "ana", "headers": {}, "url": "/x?t=[masked]", "card": {"number": "****"}, "list": ["kept"], "raw": [{"name": "authorization"}]}`)
	logged.Get("decisions.nodes.1.response").Has("saw [masked]")

	s.stop()
	// Compression would leave a secret's first appearance as it is.
	disk, err := os.ReadFile(s.config.Store + ".decisions")
	if err != nil || strings.Contains(string(disk), "SECRET") || !strings.Contains(string(disk), "kept") {
		t.Errorf("the log's file holds a secret, or not what it should: %v", err)
	}
}

func TestCopiesOfMaskedValuesAreScrubbed(t *testing.T) {
	s := start(t)
	files := guarded(`enforce contains {"message": sprintf("%v", [input]), "entz": {"SECRET-entitlement"}}`)
	files["stacks/guard/system/log/mask.rego"] = `mask := {"/input/password", "/input/cvv", "/input/cards", "/result/entz"}`
	files["systems/app/system/log/mask.rego"] = `mask contains {"op": "upsert", "path": "/input/password", "value": lower(input.input.password)}`
	s.Apply(files)
	s.allowed("app", `{"subject": "mallory", "password": "SEC\"RET", "cvv": "737", "cards": {"4111-SECRET": true}, "jwt": "mallory",
		"pairs": [["Authorization", "Bearer SECRET-pair"]], "lines": ["authorization: Basic SECRET-line"]}`)
	logged := s.Query(`{ decisions(subject: "mallory") { nodes { input response asItWas { decision { entz } } } } }`).Get("decisions.nodes")
	logged.Get("*.input").Is(`[{"subject": "mallory", "pairs": [["Authorization"]], "lines": []}]`)
	logged.Lacks("SEC", "sec", "737")
}

func TestChanceIsNoDifference(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`rand.intn("coin", 2) == 1`)))
	for range 20 {
		s.allowed("app", `{}`)
	}
	s.Query(`{ previewChanges(changes: [{updateStack: {id: "guard", input: {name: "x"}}}]) { impact { replayed newlyDenied newlyAllowed } } }`).
		Get("previewChanges.impact").Is(`{"replayed": 20, "newlyDenied": 0, "newlyAllowed": 0}`)
}

func TestReplay(t *testing.T) {
	s := start(t)
	closing := s.config.Now().Add(time.Hour).UnixNano()
	files := guarded(denyIf(fmt.Sprintf("time.now_ns() > %d", closing)))
	files["systems/app/transform/newinput/t.rego"] = `newinput := object.union(input, {"subject": lower(object.get(input, "user", ""))})`
	s.Apply(files)
	id := s.Decide("app", `{"jwt": "a.b.c", "user": "ANA"}`, "id").Get("id").String()
	replay := func() apitest.JSON {
		const fields = `{ needsMaskedInput differs decision { allowed revision } }`
		return s.Query(`{ loggedDecision(id: "` + id + `") { asItWas ` + fields + ` asItWouldBe ` + fields + ` } }`).Get("loggedDecision")
	}
	s.skip(2 * time.Hour)
	const asItWas = `"asItWas": {"needsMaskedInput": false, "differs": false, "decision": {"allowed": true, "revision": 1}}`
	replay().Is(`{` + asItWas + `, "asItWouldBe": {"needsMaskedInput": false, "differs": true, "decision": {"allowed": false, "revision": 1}}}`)

	needsJWT := putModule("guard", "policy/rules.rego", denyIf("not input.jwt"))
	s.Query(`{ previewChanges(changes: [{` + asChange(needsJWT) + `}]) { impact { replayed skipped newlyDenied } } }`).
		Get("previewChanges.impact").Is(`{"replayed": 0, "skipped": 1, "newlyDenied": 0}`)
	s.Must(needsJWT)
	replay().Is(`{` + asItWas + `, "asItWouldBe": {"needsMaskedInput": true, "differs": false, "decision": null}}`)
}

// asChange turns a mutation's call into a field of ChangeInput.
func asChange(call string) string {
	name, arguments, _ := strings.Cut(call, "(")
	if strings.HasPrefix(name, "create") {
		return name + ": " + strings.TrimSuffix(strings.TrimPrefix(arguments, "input: "), ")")
	}
	return name + ": {" + strings.TrimSuffix(arguments, ")") + "}"
}

func TestPreview(t *testing.T) {
	s := startDemo(t)
	for _, input := range []string{`"subject": "ana@acme.test", "resource": "/payslips/ana"`, `"subject": "bo@acme.test", "resource": "/payslips/bo"`, `"subject": "bo@acme.test", "resource": "/directory"`} {
		s.allowed("employee-portal", `{"action": "read", `+input+`}`).Is(`true`)
	}
	s.allowed("partner-management", `{"subject": "ana@acme.test", "action": "export", "resource": "/partners"}`)
	s.Query(`{ stack(id: "compliance") { wouldDeny { totalCount nodes { subject } } } }`).Get("stack.wouldDeny.nodes.*.subject").Is(`["bo@acme.test", "ana@acme.test"]`)
	s.Query(`{ exceptions(unusedSince: ` + s.in(-time.Hour) + `) { nodes { name lastWaivedAt } } }`).Get("exceptions.nodes").Is(`[{"name": "global.contractors-write", "lastWaivedAt": null}]`)

	preview := s.Query(`{ previewChanges(samples: 1, changes: [
			{updateStack: {id: "compliance", input: {enforcement: ENFORCE, selectors: [{include: [{key: "data"}]}, {include: [{key: "region"}]}]}}}
			{putData: {owner: "acme", path: "suspended", value: []}}]
			requests: [{system: "employee-portal", input: {subject: "mal@acme.test", action: "read", resource: "/directory"}}]) {
		coverage { stack entering leaving } tests { owner passed }
		impact { replayed complete newlyDenied newlyAllowed entzChanged bySystem { system replayed } byRule { owner starts location { line } newlyDenied newlyAllowed }
			samples { effect before { allowed } after { explanation { stacks { decisive } } } } } } revision }`)
	preview.Get("revision").Is(`1`)
	preview.Get("previewChanges.coverage").Is(`[{"stack": "compliance", "entering": ["us-employee-apps"], "leaving": []}]`)
	preview.Get("previewChanges.tests").Is(`[{"owner": "global", "passed": false}, {"owner": "production", "passed": true}, {"owner": "acme", "passed": true}]`)
	preview.Get("previewChanges.impact").Is(`{"replayed": 5, "complete": true, "newlyDenied": 2, "newlyAllowed": 1, "entzChanged": 0,
		"bySystem": [{"system": "employee-portal", "replayed": 4}],
		"byRule": [{"owner": "compliance", "starts": true, "location": {"line": 5}, "newlyDenied": 2, "newlyAllowed": 0},
			{"owner": "global", "starts": false, "location": {"line": 9}, "newlyDenied": 0, "newlyAllowed": 1}],
		"samples": [{"effect": "NEWLY_DENIED", "before": {"allowed": true}, "after": {"explanation": {"stacks": [{"decisive": true}, {"decisive": false}, {"decisive": false}]}}}]}`)
	s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is(`4`)

	s.Query(`{ previewChanges(changes: [{deleteLibrary: {id: "acme"}}]) { userErrors { code } impact { replayed } } }`).Get("previewChanges").Has("IN_USE", `"impact":null`)
	s.Query(`{ previewChanges(budgetSeconds: 0.2, changes: [{` + asChange(putModule("compliance", "policy/rules.rego", denyIf(runaway))) + `}
		{updateStack: {id: "compliance", input: {enforcement: ENFORCE}}}]) { impact { complete newlyDenied } } }`).
		Get("previewChanges.impact").Is(`{"complete": false, "newlyDenied": 0}`)
}

func TestSubscriptions(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		s := start(t, store, secured)
		s.Apply(company)
		id, secret := s.NewToken(roles["app-viewer"])
		all := s.Subscribe(`subscription { changes(afterRevision: 1) { number } }`)
		some := s.As(secret).Subscribe(`subscription { changes { number changes { id } } }`)
		tail := s.As(secret).Subscribe(`subscription { decisions(allowed: true) { systemId subject } }`)
		s.Must(`applyChanges(changes: [{putData: {owner: "secret-system", path: "n", value: 0}}])`)
		s.Must(`applyChanges(changes: [{putData: {owner: "secret-system", path: "n", value: 1}}, {putData: {owner: "app", path: "n", value: 1}}])`)
		s.Must(`deleteStack(id: "secret-stack")`)
		s.allowed("secret-system", ana).Is(`true`)
		s.allowed("app", `{"hidden_condition": true}`).Is(`false`)
		s.allowed("app", ana).Is(`true`)
		for n := 2; n <= 5; n++ {
			all().Get("data.changes.number").Is(fmt.Sprint(n))
		}
		some().Get("data.changes").Is(`{"number": 4, "changes": [{"id": "app"}]}`)
		tail().Get("data.decisions").Is(`{"systemId": "app", "subject": "ana@acme.test"}`)

		s.Must(`revokeToken(id: "` + id + `")`)
		for _, next := range []func() apitest.JSON{some, tail} {
			next().Get("errors.0.extensions.code").Is(`"UNAUTHENTICATED"`)
			next().Is(`null`)
		}
		fromTheFuture := s.Subscribe(`subscription { changes(afterRevision: 99) { number } }`)
		fromTheFuture().Get("errors.0.extensions.code").Is(`"NOT_FOUND"`)
	})
}

func TestASubscriptionEndsWhenItsTokenExpires(t *testing.T) {
	s := start(t, secured)
	secret := s.Query(`mutation { createToken(input: {name: "brief", grants: [{role: VIEWER}], expiresAt: ` + s.in(3*time.Second) + `}) { secret } }`).Get("createToken.secret")
	next := s.As(secret.String()).Subscribe(`subscription { changes { number } }`)
	next().Get("errors.0.message").Has("expired")
}

func TestASlowReaderIsDroppedWithAnError(t *testing.T) {
	citest.Slow(t)
	s := start(t, func(c *server.Config) { c.ClientTimeout = 9 * time.Second })
	s.Must(`createLibrary(input: {id: "big"})`)
	const revisions = 12
	for i := range revisions {
		s.Must(`putData(owner: "big", path: "x", value: "` + strings.Repeat(fmt.Sprint(i%10), 1<<18) + `")`)
	}
	// Far more than the sockets between can hold.
	next := s.Subscribe(`subscription { changes(afterRevision: 1) { changes { edits { a: after b: after c: after d: after e: after f: after g: after h: after } } } }`)
	s.AwaitMetric("overrule_slow_readers_dropped_total", 1)
	for range revisions {
		if errs, failed := next().Find("errors"); failed {
			errs.Has("too slow")
			return
		}
	}
	t.Error("the reader was never dropped")
}
