package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
)

// These test what an admin frontend's screens ask for.

func TestSourceCanBeAskedForWithoutLosingTheRest(t *testing.T) {
	s := startCompany(t)
	tokenFor(s, "app-viewer").Query(`{ system(id: "app") { createdBy contents { modules { path } } stacks { nodes { id createdBy contents { modules { path } data } } } } }`).Get("system").
		Is(`{"createdBy": "admin", "contents": {"modules": [{"path": "policy/rules.rego"}, {"path": "transform/newinput/t.rego"}]},
			"stacks": {"nodes": [{"id": "guard", "createdBy": null, "contents": null}]}}`)
}

// everyID pages through a list two at a time.
func everyID(api apitest.API, list, arguments string) string {
	api.T.Helper()
	var ids []string
	for after := "null"; ; {
		page := api.Query(fmt.Sprintf(`{ it: %s(%s, first: 2, after: %s) { nodes { id } pageInfo { hasNextPage endCursor } } }`, list, arguments, after)).Get("it")
		for _, id := range page.Get("nodes.*.id").Items() {
			ids = append(ids, id.String())
		}
		if page.Get("pageInfo.hasNextPage").Value != true {
			return strings.Join(ids, " ")
		}
		after = quote(page.Get("pageInfo.endCursor").String())
	}
}

func TestListsCanBeOrderedAndFiltered(t *testing.T) {
	s := start(t, secured)
	s.Must(`createSystem(input: {id: "c", name: "alpha"})`)
	s.Must(`createSystem(input: {id: "a", name: "Zulu"})`)
	s.Must(`createSystem(input: {id: "b", name: "Alpha one"})`)
	manager := tokenFor(s, "manager")
	s.Must(`grantException(system: "b", input: {name: "y", reason: "For the Audit", expiresAt: ` + s.in(90*time.Hour) + `})`)
	s.Must(`grantException(system: "a", input: {name: "z", reason: "r"})`)
	s.skip(48 * time.Hour)
	manager.Must(`grantException(system: "c", input: {name: "x", reason: "r", expiresAt: ` + s.in(time.Hour) + `})`)
	for _, c := range []struct{ list, arguments, want string }{
		{"systems", `orderBy: {field: ID, direction: DESC}`, "c b a"},
		{"systems", `orderBy: {field: NAME}`, "c b a"},
		{"systems", `orderBy: {field: NAME, direction: DESC}`, "a b c"},
		{"systems", `orderBy: {field: CREATED_AT}`, "c a b"},
		{"systems", `orderBy: {field: UPDATED_AT, direction: DESC}`, "c a b"},
		{"exceptions", `orderBy: {field: SYSTEM, direction: DESC}`, "c/x b/y a/z"},
		{"exceptions", `orderBy: {field: NAME}`, "c/x b/y a/z"},
		{"exceptions", `orderBy: {field: GRANTED_AT}`, "b/y a/z c/x"},
		{"exceptions", `orderBy: {field: EXPIRES_AT, direction: DESC}`, "a/z b/y c/x"},
		{"exceptions", `system: "b"`, "b/y"},
		{"exceptions", `grantedBy: "token:manager"`, "c/x"},
		{"exceptions", `search: "audit"`, "b/y"},
		{"exceptions", `unusedSince: ` + s.in(-24*time.Hour), "a/z b/y"},
	} {
		if got := everyID(s.API, c.list, c.arguments); got != c.want {
			t.Errorf("%s(%s) gives %q, want %q", c.list, c.arguments, got, c.want)
		}
	}
	s.Query(`{ systems(orderBy: {field: NAME, direction: DESC}, last: 1) { nodes { id createdBy updatedBy } } }`).Get("systems.nodes").
		Is(`[{"id": "c", "createdBy": "admin", "updatedBy": "token:manager"}]`)

	orders := []string{"{field: ID}", "{field: NAME}", "{field: UPDATED_AT}"}
	for i, order := range orders {
		cursor := s.Query(`{ systems(first: 1, orderBy: ` + order + `) { pageInfo { endCursor } } }`).Get("systems.pageInfo.endCursor").String()
		s.Try(`{ systems(after: "` + cursor + `", orderBy: ` + orders[(i+1)%len(orders)] + `) { totalCount } }`).Get("errors.0.message").Has("is not a cursor of this list")
	}
}

func TestWhatIsOnlySeenIsNotOrderedByWhenItWasMade(t *testing.T) {
	s := start(t, secured)
	s.Must(`createSystem(input: {id: "app"})`)
	s.Must(`createStack(input: {id: "z", selectors: [{allSystems: true}]})`)
	s.Must(`createStack(input: {id: "a", selectors: [{allSystems: true}]})`)
	for want, caller := range map[string]apitest.API{"z a": s.API, "a z": tokenFor(s, "app-viewer")} {
		if got := everyID(caller, "stacks", `orderBy: {field: CREATED_AT}`); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAStacksRulesAreCountedFromTheLog(t *testing.T) {
	const (
		exports = "#title: No exports\n" + `enforce contains {"denied": true, "message": "no"} if { input.action == "export"; not features.exceptions.exports }` + "\n"
		nights  = `enforce contains {"denied": true, "message": "no"} if { count([1 | input.hours[_] > 20]) > 0 }` + "\n"
		watched = `monitor contains {"denied": true, "message": sprintf("%v", [input.action])} if input.action` + "\n"
		counts  = `{ stack(id: "guard") { rules { title enforced fired waived } } }`
	)
	s := start(t, secured)
	s.Apply(with(guarded(looksFor+exports+nights+watched), Files{"systems/other/policy/rules.rego": allowAll, "systems/other/system.yaml": "exceptions: [exports]"}))
	owner := tokenFor(s, "guard-owner")
	s.Decide("app", `{"action": "export", "hours": [23], "jwt": "masked"}`, "allowed")
	s.Decide("app", `{"action": "export"}`, "allowed")
	s.Decide("other", `{"action": "export", "subject": "ana"}`, "allowed")
	s.Decide("other", `{}`, "allowed")
	s.Query(`{ decide(system: "app", input: {action: "export"}, log: false) { allowed } }`)
	owner.Query(counts).Get("stack.rules").Is(`[{"title": "No exports", "enforced": true, "fired": 2, "waived": 1},
		{"title": null, "enforced": true, "fired": 1, "waived": 0}, {"title": null, "enforced": false, "fired": 3, "waived": 0}]`)
	owner.Query(`{ stack(id: "guard") { rules(since: ` + s.in(time.Hour) + `) { exceptionNames fired lastFiredAt } } }`).Get("stack.rules.0").
		Is(`{"exceptionNames": ["exports"], "fired": 0, "lastFiredAt": null}`)

	// Its owner may count the decisions of systems that they cannot read, but not single any out.
	owner.Query(`{ all: decisions(stack: "guard") { totalCount nodes { id } } denied: decisions(stack: "guard", stackVerdict: DENY) { totalCount }
		a: decisions(stack: "guard", subject: "ana") { totalCount } b: decisions(stack: "guard", system: "app") { totalCount } }`).
		Is(`{"all": {"totalCount": 4, "nodes": []}, "denied": {"totalCount": 2}, "a": {"totalCount": 0}, "b": {"totalCount": 0}}`)
	tokenFor(s, "app-viewer").Try(counts).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)

	// Counts follow a rule that moves, and one that is edited under its title. A new rule on an old line has none.
	s.Apply(guarded(looksFor + denyIf("input.never") + "\n" + strings.ReplaceAll(nights, "if {", "if { # late\n") + strings.ReplaceAll(exports, `"no"`, `"not now"`)))
	s = s.restart()
	s.Query(counts).Get("stack.rules.*.fired").Is(`[0, 1, 2]`)
	s.Must(`deleteStack(id: "guard")`)
	s.Apply(guarded(looksFor + exports))
	s.Query(counts).Get("stack.rules.*.fired").Is(`[0]`)
}

func TestARuleIsCountedThoughAnotherHasAConflict(t *testing.T) {
	s := start(t)
	s.Apply(guarded(`enforce contains {"denied": true, "message": m} if input.bad` + "\nm := 1 if input.bad\nm := 2 if input.bad\n" + denyIf("input.good")))
	s.Decide("app", `{"bad": true, "good": true}`, "reason").Is(`{"reason": "ERROR"}`)
	s.Query(`{ stack(id: "guard") { rules { fired } } }`).Get("stack.rules.*.fired").Is(`[0, 1]`)
}

func TestASummarySaysThatAnOwnerIsReplaced(t *testing.T) {
	s := start(t)
	s.Must(`createSystem(input: {id: "k"})`)
	s.Must(`applyChanges(changes: [{deleteSystem: {id: "k"}}, {createStack: {id: "k"}}])`)
	s.Query(`{ revisions(first: 1) { nodes { summary } } }`).Get("revisions.nodes.0.summary").Is(quote(`Delete system "k" and create stack "k"`))
}

func TestAStackSaysWhichSystemsItMisses(t *testing.T) {
	s := startCompany(t)
	const missed = `{ stack(id: "guard") { missedSystems { totalCount nodes { system { id } summary unmet { key } } } } }`
	s.Query(missed).Get("stack.missedSystems.nodes.0").Has("secret-system", "has no label that matches env")
	tokenFor(s, "guard-owner").Query(missed).Get("stack.missedSystems").Is(`{"totalCount": 0, "nodes": []}`)
	tokenFor(s, "app-owner").Try(missed).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
}

func TestAnEditorIsRefusedOnlyForItsOwnModule(t *testing.T) {
	s := startCompany(t)
	version := s.Query(`{ system(id: "app") { modules { version } } }`).Get("system.modules.0.version").String()
	save := func(path, version string) apitest.JSON {
		return s.Mutate(fmt.Sprintf(`putModules(owner: "app", put: [{path: %q, source: "x := 1"}], expect: [{path: %[1]q, version: %s}], message: "Tidy")`, path, version))
	}
	s.Must(`putData(owner: "app", path: "object/users/ana", value: {})`)
	save("policy/rules.rego", quote(version)).Get("userErrors").Is(`[]`)
	s.Query(`{ revisions(first: 1) { nodes { message } } }`).Get("revisions.nodes.0.message").Is(`"Tidy"`)
	save("policy/rules.rego", quote(version)).Get("userErrors.0").Has("STALE_REVISION", "has been changed", `["expect","0"]`)
	save("policy/rules.rego", "null").Get("userErrors.0.message").Has("has been created")
	s.Mutate(`putModules(owner: "app", put: [{path: "policy/rules.rego", source: "x := 2"}], expect: [{path: "./policy/rules.rego"}])`).
		Get("userErrors.0").Has("INVALID", `["expect","0","path"]`)
	save("gone.rego", quote(version)).Get("userErrors.0.message").Has("has been removed")
}

func TestAMistakeInRegoHasAnEnd(t *testing.T) {
	s := startCompany(t)
	for source, want := range map[string]string{
		"x if {\n\t\"é\" == nope(1,\n 2)\n}": `{"line": 2, "column": 9, "endLine": 3, "endColumn": 4}`,
		"package policy\nx := nope(\"é\")":   `{"line": 2, "column": 6, "endLine": 2, "endColumn": 15}`,
	} {
		s.Query(`mutation { it: ` + putModule("app", "x.rego", source) + ` { userErrors { location { line column endLine endColumn } } } }`).Get("it.userErrors.0.location").Is(want)
	}
}

func TestFormattingKeepsAModulesVersionAndPackage(t *testing.T) {
	s := start(t)
	format := func(source string) apitest.JSON {
		return s.Query(`query($source: String!) { formatRego(source: $source) { source userErrors { code location { line } } } }`, Vars{"source": source}).Get("formatRego")
	}
	for source, want := range map[string]string{
		"\ufeff#title: A\r\nenforce contains d if {  d:=1 }\r\n": "#title: A\nenforce contains d if d := 1\n",
		"package policy\nenforce[d] {\n  d=1;true }":             "package policy\n\nenforce[d] {\n\td = 1\n\ttrue\n}\n",
		"import data.x\ny:=x":                                    "import data.x\n\ny := x\n",
		"":                                                       "",
	} {
		format(source).Is(`{"source": ` + quote(want) + `, "userErrors": []}`)
	}
	format("x := 1\ny := ]").Get("userErrors.0").Is(`{"code": "INVALID_REGO", "location": {"line": 2}}`)
}

func TestTheRuleFormGetsChoicesAndEveryError(t *testing.T) {
	s := start(t)
	s.Query(`{ snippets { parameters { choices } } }`).Has(`["Monday","Tuesday"`, `"November","December"]`)
	const input = `(input: {snippet: "calendar.v1.match_day_of_week", verdict: DENY, parameters: {days: ["Mon"], timezone: "Mars", dayz: 1}, filters: {actions: ["a", "["]}})`
	const fields = `[["input", "parameters", "dayz"], ["input", "parameters", "days"], ["input", "parameters", "timezone"], ["input", "filters", "actions", "1"]]`
	s.Query(`{ buildRule` + input + ` { userErrors { field } } }`).Get("buildRule.userErrors.*.field").Is(fields)
	s.Try(`{ renderSnippet` + input + ` }`).Get("errors.*.extensions.field").Is(fields)
}

func TestOneMemberOrBindingCanBeAddedAndRemoved(t *testing.T) {
	s := start(t)
	s.Apply(office)
	s.Must(`putData(owner: "app", path: "object/groups/ops", value: {users: ["cy"], attributes: {team: "ops"}})`)
	s.Must(`putData(owner: "app", path: "object/groups/ops/membership-attributes", value: {team: "ops"})`)
	s.Must(`putData(owner: "app", path: "object/users/cy/team", value: "ops")`)
	members := func(group string) apitest.JSON {
		return s.Query(`{ system(id: "app") { subject(id: "` + group + `") { members { nodes { name } } } } }`).Get("system.subject.members.nodes.*.name")
	}
	const request = `{"subject": "cy", "action": "read", "resource": "/a"}`

	s.Must(`addGroupMember(system: "app", group: "staff", subject: "cy")`).Get("warnings").Is(`[]`)
	s.allowed("app", request).Is(`true`)
	s.Must(`applyChanges(changes: [{removeGroupMember: {system: "app", group: "staff", subject: "cy"}}, {removeGroupMember: {system: "app", group: "staff", subject: "ana"}}])`)
	members("staff").Is(`["bo"]`)
	members("bo").Is(`[]`)
	s.allowed("app", request).Is(`false`)
	s.Must(`bindRole(system: "app", role: "reader", subject: "ops")`)
	s.allowed("app", request).Is(`true`)
	s.Query(`{ system(id: "app") { role(id: "reader") { name bound { nodes { name } } } } }`).Get("system.role.bound.nodes.*.name").Is(`["ops", "staff"]`)

	s.Must(`removeGroupMember(system: "app", group: "ops", subject: "cy")`).Get("warnings.*.code").Has("STILL_A_MEMBER")
	members("ops").Is(`["cy"]`)
	s.Must(`unbindRole(system: "app", role: "reader", subject: "ops")`)
	s.allowed("app", request).Is(`false`)

	summaryOf := func(call string) apitest.JSON {
		s.Must(call)
		return s.Query(`{ revisions(first: 1) { nodes { summary } } }`).Get("revisions.nodes.0.summary")
	}
	s.Must(`putData(owner: "app", path: "object/roles/unbound", value: {})`)
	summaryOf(`bindRole(system: "app", role: "unbound", subject: "cy")`).Has(`add "cy" to "object/role_bindings/unbound/subjects/ids"`)
	s.Must(`putData(owner: "app", path: "object/groups/twice", value: {users: ["cy", "bo", "cy"]})`)
	summaryOf(`removeGroupMember(system: "app", group: "twice", subject: "cy")`).Has(`remove "cy" from`)

	s.Must(`addGroupMember(system: "app", group: "staff", subject: "anna")`).Get("warnings.0.message").Has(`did you mean "ana"`)
	s.Mutate(`addGroupMember(system: "app", group: "staf", subject: "cy")`).Get("userErrors.0").Has("NOT_FOUND", `did you mean \"staff\"`, `["group"]`)
	s.Mutate(`unbindRole(system: "app", role: "all", subject: "Bo")`).Get("userErrors.0").Has("NOT_FOUND", `did you mean \"bo\"`, `["subject"]`)
}

func TestHistoryComparesRevisionsAndSaysWhatEachDid(t *testing.T) {
	s := start(t, secured)
	s.Must(`createSystem(input: {id: "app", modules: [{path: "a.rego", source: "secret := 1"}]})`)
	s.Must(`deleteSystem(id: "app")`)
	s.Must(`createSystem(input: {id: "app", modules: [{path: "a.rego", source: "x := 1"}], data: {list: ["a"]}})`)
	s.Must(putModule("app", "a.rego", "x := 2"))
	s.Must(`createStack(input: {id: "guard"})`)
	s.Must(`applyChanges(changes: [` + changeFor(putModule("app", "a.rego", "x := 3")) + `{putData: {owner: "app", path: "list", value: ["b"]}}
		{setLabels: {system: "app", set: [{key: "env", value: "prod"}]}} {updateStack: {id: "guard", input: {enforcement: MONITOR}}}])`)

	s.Query(`{ revisions(first: 2) { nodes { summary } } }`).Get("revisions.nodes.*.summary").Is(`[` + quote(
		`In system "app", add "b" to "list" and remove "a" from "list"; set the label "env" to "prod"; change the module "a.rego". `+
			`In stack "guard", change its enforcement from ENFORCE to MONITOR`) + `, "Create stack \"guard\""]`)
	s.Query(`{ compareRevisions(from: 3, to: 5) { ownerId action edits { before after } } }`).Get("compareRevisions.0").
		Is(`{"ownerId": "app", "action": "UPDATED", "edits": [{"before": "x := 1", "after": "x := 2"}]}`)
	s.Query(`{ back: compareRevisions(from: 6, to: 0, owner: "guard") { action } same: compareRevisions(from: 4, to: 4) { action }
		old: contentsAt(owner: "app", revision: 1) { modules { source } } gone: contentsAt(owner: "app", revision: 2) { revision } }`).
		Is(`{"back": [{"action": "DELETED"}], "same": [], "old": {"modules": [{"source": "secret := 1"}]}, "gone": null}`)
	s.Try(`{ compareRevisions(from: 1, to: 99) { action } }`).Get("errors.0.extensions.code").Is(`"NOT_FOUND"`)

	// A role over today's system reaches neither the earlier one of its id, nor any other owner.
	tokenFor(s, "app-viewer").Query(`{ compareRevisions(from: 1, to: 6) { ownerId action } contentsAt(owner: "app", revision: 1) { revision } revisions { nodes { summary } } }`).
		Lacks("secret", "guard", `"revision"`, "UPDATED")
}
