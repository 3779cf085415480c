package server_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
)

const (
	byRoles = `enforce contains {"allowed": true} if ` + lib + `.policy.rbac.v1.any_role_allows_access[_]
enforce contains {"denied": true} if ` + lib + `.policy.rbac.v1.any_role_denies_access[_]`

	ordersModel = `
users: {ana: {}, bo: {}}
groups: {admins: {users: [root]}, "sales/eu": {users: [cy]}, interns: {users: [bo]}}
roles:
  admin: {allow: {include: [{actions: ["**"], resources: ["**"]}]}}
  clerk: {allow: {include: [{actions: [read, write], resources: ["/orders/*"]}]}}
  one: {allow: {include: [{actions: [read], resources: [/orders/1]}]}}
  other: {allow: {include: [{actions: [read], resources: [/invoices]}]}}
  intern: {deny: {include: [{actions: [write], resources: ["**"]}]}}
role_bindings:
  admin: {subjects: {ids: [admins]}}
  clerk: {subjects: {ids: ["sales/eu", bo]}}
  intern: {subjects: {ids: [interns]}}
`
	anaReads = `{"subject": "ana", "action": "read", "resource": "/orders/1"}`
)

func orders(stackRules ...string) Files {
	files := guarded(strings.Join(stackRules, "\n"))
	files["systems/app/policy/rules.rego"] = byRoles
	files["systems/app/object/data.yaml"] = ordersModel
	return files
}

func unless(exception string) string {
	return denyIf(`not ` + exceptionsOfSystem + `["` + exception + `"]`)
}

// provenRemedies also checks that each allows the request, and that it does not with any one change left out.
func provenRemedies(api apitest.API, input string) apitest.JSON {
	api.T.Helper()
	remedies := api.Decide("app", input, "remedies { summary changes viewerCanApply }").Get("remedies")
	allowedWith := func(changes []json.RawMessage) apitest.JSON {
		return api.Query(`query($input: JSON!, $draft: [ChangeInput!]) { decide(system: "app", input: $input, draft: $draft) { allowed } }`,
			Vars{"input": json.RawMessage(input), "draft": changes}).Get("decide.allowed")
	}
	for _, remedy := range remedies.Items() {
		var changes []json.RawMessage
		for _, change := range remedy.Get("changes").Items() {
			changes = append(changes, json.RawMessage(change.String()))
		}
		allowedWith(changes).Is(`true`)
		for i := range changes {
			allowedWith(append(changes[:i:i], changes[i+1:]...)).Is(`false`)
		}
	}
	return remedies
}

func (r *running) applyRemedy(remedy apitest.JSON) apitest.JSON {
	r.T.Helper()
	changes := Vars{"changes": json.RawMessage(remedy.Get("changes").String())}
	return r.Query(`mutation($changes: [ChangeInput!]!) { applyChanges(changes: $changes) { userErrors { code } } }`, changes).Get("applyChanges.userErrors")
}

func TestRemediesGiveTheLeastPrivilegeFirst(t *testing.T) {
	s := start(t)
	s.Apply(orders())
	remedies := provenRemedies(s.API, anaReads)
	remedies.Get("*.summary").Is(`[
		"Bind the role \"one\" to \"ana\".",
		"Add \"ana\" to the group \"sales/eu\", which holds the role \"clerk\".",
		"Bind the role \"clerk\" to \"ana\".",
		"Add \"ana\" to the group \"admins\", which holds the role \"admin\".",
		"Bind the role \"admin\" to \"ana\"."]`)
	remedies.Get("1.changes").Is(`[{"putData": {"owner": "app", "path": "object/groups/sales~1eu/users", "value": ["cy", "ana"], "ifRevision": 1}}]`)
	s.Query(`{ revision }`).Get("revision").Is(`1`)

	s.applyRemedy(remedies.Get("1")).Is(`[]`)
	s.Decide("app", anaReads, "allowed remedies { summary }").Is(`{"allowed": true, "remedies": []}`)
	s.applyRemedy(remedies.Get("0")).Is(`[{"code": "STALE_REVISION"}]`)
}

func TestARemedyClearsEveryObstacle(t *testing.T) {
	s := start(t)
	s.Apply(orders(unless("a"), unless("b"), denyIf(`count(`+exceptionsOfSystem+` & {"c", "d"}) < 2`), denyIf(`input.no; not `+exceptionsOfSystem+`.unused`)))
	best := provenRemedies(s.API, anaReads).Get("0")
	best.Get("summary").Has(`"a"`, `"b"`, `"c"`, `"d"`, `bind the role "one"`)
	s.applyRemedy(best).Is(`[]`)
	s.allowed("app", anaReads).Is(`true`)
}

func TestALapsedExceptionIsRenewedWithItsReason(t *testing.T) {
	s := start(t)
	s.Apply(guarded(unless("exports")))
	s.Must(`grantException(system: "app", input: {name: "exports", reason: "the audit", expiresAt: ` + s.in(time.Hour) + `})`)
	s.skip(100 * 24 * time.Hour)
	remedies := provenRemedies(s.API, `{}`)
	remedies.Get("0.summary").Has(`Renew the exception "exports"`)
	remedies.Get("*.changes.0.grantException.input.reason").Is(`["the audit"]`)
	s.applyRemedy(remedies.Get("0")).Is(`[]`)
	s.allowed("app", `{}`).Is(`true`)
	s.skip(31 * 24 * time.Hour)
	s.allowed("app", `{}`).Is(`false`)
}

func TestRemediesForRulesThatPeopleWrite(t *testing.T) {
	var groups strings.Builder
	for i := range 50 {
		fmt.Fprintf(&groups, "  g%02d: {users: [], kind: team, site: s%[1]d}\n", i)
	}
	for rules, want := range map[string]string{
		allowIf(`input.subject in data.object.groups["g42"].users`):                                                              `Add "ana" to the group "g42".`,
		allowIf(`"g43" in ` + lib + `.policy.rbac.v1.groups_for_subject(input.subject)`):                                         `Add "ana" to the group "g43".`,
		allowAll + "\n" + denyIf(`not input.subject in data.object.groups.g44.users`):                                            `Add "ana" to the group "g44".`,
		allowAll + "\n" + denyIf(`input.subject in data.object.groups.contractors.users`):                                        `Take "ana" out of the group "contractors".`,
		allowIf(`input.subject in data.object.groups[sprintf("g%d", [40 + count(input.action)])].users`):                         `Add "ana" to the group "g44"`,
		allowAll + "\n" + denyIf(`g := concat("", ["g4", "5"]); not input.subject in data.object.groups[g].users`):               `Add "ana" to the group "g45".`,
		allowIf(`input.subject in data.object.groups.g46.users; input.subject in data.object.groups.g47.users`):                  `Add "ana" to the group "g46"; and add "ana" to the group "g47".`,
		allowIf(exceptionsOfSystem + `.p; ` + exceptionsOfSystem + `.q`):                                                         `"p" for 30 days; and grant system "app" the exception "q"`,
		allowIf(`not input.subject in data.object.groups.contractors.users`):                                                     `Take "ana" out of the group "contractors"`,
		allowIf(`some id, group in data.object.groups; input.subject in group.users; id == "g49"`):                               `Add "ana" to the group "g49".`,
		allowIf(`some g in data.object.groups; input.subject in g.users; g.kind == "team"; g.site == "s48"`):                     `Add "ana" to the group "g48".`,
		allowIf(`some name in ` + exceptionsOfSystem + `; name == "gamma"`):                                                      `Grant system "app" the exception "gamma"`,
		"waived if { some name in " + exceptionsOfSystem + `; name == "delta" }` + "\n" + allowAll + "\n" + denyIf("not waived"): `Grant system "app" the exception "delta"`,
		allowIf(`every g in ["g10", "g11"] { input.subject in data.object.groups[g].users }`):                                    `Add "ana" to the group "g10"; and add "ana" to the group "g11".`,
		allowIf(`{"g12", "g13"} - ` + lib + `.policy.rbac.v1.groups_for_subject(input.subject) == set()`):                        `Add "ana" to the group "g12"; and add "ana" to the group "g13".`,
		allowIf(exceptionsOfSystem + `.beta`):                                                                                    `Grant system "app" the exception "beta"`,
		allowAll + "\n" + denyIf(`not `+exceptionsOfSystem+`[concat("-", [input.action, "ok"])]`):                                `Grant system "app" the exception "read-ok"`,
	} {
		t.Run(want, func(t *testing.T) {
			s := start(t)
			s.Apply(Files{"systems/app/policy/r.rego": rules, "systems/app/object/data.yaml": "users: {ana: {}}\ngroups:\n  contractors: {users: [ana]}\n" + groups.String()})
			provenRemedies(s.API, anaReads).Get("0.summary").Has(want)
		})
	}
}

func TestADenyingRoleIsTakenAway(t *testing.T) {
	s := start(t)
	s.Apply(orders())
	provenRemedies(s.API, `{"subject": "bo", "action": "write", "resource": "/orders/1"}`).Get("*.summary").Is(`["Take \"bo\" out of the group \"interns\"."]`)
}

func TestEveryWayToADenyingRoleIsTakenAway(t *testing.T) {
	s := start(t)
	files := orders()
	model := strings.Replace(ordersModel, "interns: {users: [bo]}", "interns: {users: [bo]}, temps: {users: [bo]}", 1)
	files["systems/app/object/data.yaml"] = strings.Replace(model, "[interns]", "[interns, temps, bo]", 1)
	s.Apply(files)
	provenRemedies(s.API, `{"subject": "bo", "action": "write", "resource": "/orders/1"}`).Get("0.summary").Has(`"interns"`, `"temps"`, `unbind the role "intern"`)
}

func TestRolesThatTheRegoNamesDoNotCrowdOutOneThatAllows(t *testing.T) {
	var roles, names strings.Builder
	for i := range 60 {
		fmt.Fprintf(&roles, "  r%02d: {}\n", i)
		fmt.Fprintf(&names, `"r%02d", `, i)
	}
	s := start(t)
	files := orders()
	files["systems/app/policy/rules.rego"] += "\nknown := [" + names.String() + "]"
	files["systems/app/object/data.yaml"] = strings.Replace(ordersModel, "roles:\n", "roles:\n"+roles.String(), 1)
	s.Apply(files)
	provenRemedies(s.API, anaReads).Get("0.summary").Is(`"Bind the role \"one\" to \"ana\"."`)
}

func TestManyRolesThatAllowLeaveDraftsForAGroupThatIsNeededToo(t *testing.T) {
	model := "users: {ana: {}}\ngroups: {g: {users: []}}\nroles:\n"
	for i := range 60 {
		model += fmt.Sprintf("  r%02d: {allow: {include: [{actions: [read], resources: [/orders/1]}]}}\n", i)
	}
	s := start(t)
	s.Apply(Files{
		"systems/app/policy/r.rego":    allowIf(lib + `.policy.rbac.v1.any_role_allows_access[_]; input.subject in data.object.groups.g.users`),
		"systems/app/object/data.yaml": model,
	})
	provenRemedies(s.API, anaReads).Get("0.summary").Is(`"Bind the role \"r00\" to \"ana\"; and add \"ana\" to the group \"g\"."`)
}

func TestAGroupThatRegoAllowsComesAfterANarrowRole(t *testing.T) {
	files := orders()
	files["systems/app/policy/rules.rego"] += "\n" + allowIf(`input.subject in data.object.groups.interns.users`)
	s := start(t)
	s.Apply(files)
	remedies := provenRemedies(s.API, anaReads)
	remedies.Get("0.summary").Has(`the role "one"`)
	remedies.Get("3.summary").Has(`the group "interns"`)
}

func TestAGroupThatAllowsIsKeptWhileThoseThatDenyAreLeft(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/policy/r.rego":    allowIf(`input.subject in data.object.groups.staff.users`) + "\n" + denyIf(`some g in ["temps", "interns"]; input.subject in data.object.groups[g].users`),
		"systems/app/object/data.yaml": "groups: {staff: {users: [ana]}, temps: {users: [ana]}, interns: {users: [ana]}}",
	})
	provenRemedies(s.API, anaReads).Get("*.summary").Is(`["Take \"ana\" out of the group \"interns\"; and take \"ana\" out of the group \"temps\"."]`)
}

func TestTheNarrowerOfTwoRolesComesFirst(t *testing.T) {
	reads := func(resource string) string { return `include: [{actions: [read], resources: ["` + resource + `"]}]` }
	for wide, narrow := range map[string]string{
		reads("/*"):         reads("/orders/**"),
		reads("/orders/**"): reads("/orders/**") + `, exclude: [{actions: [read], resources: ["/orders/hr/**"]}]`,
	} {
		files := orders()
		files["systems/app/object/data.yaml"] = "users: {ana: {}}\nroles: {a: {allow: {" + wide + "}}, b: {allow: {" + narrow + "}}}"
		s := start(t)
		s.Apply(files)
		provenRemedies(s.API, anaReads).Get("0.summary").Has(`the role "b"`)
	}
}

func TestWhatTheSubjectMayDoAlreadyIsNoPartOfARolesReach(t *testing.T) {
	files := orders()
	files["systems/app/object/data.yaml"] = `
roles:
  held: {allow: {include: [{actions: [read], resources: [/x, /y]}]}}
  a: {allow: {include: [{actions: [read], resources: [/orders/1, /z]}]}}
  b: {allow: {include: [{actions: [read], resources: [/orders/1, /x, /y]}]}}
role_bindings: {held: {subjects: {ids: [ana]}}}`
	s := start(t)
	s.Apply(files)
	provenRemedies(s.API, anaReads).Get("0.summary").Has(`the role "b"`)
}

func TestAnExceptionThatWaivesManyRulesComesLast(t *testing.T) {
	unlessEither := func(action string) string {
		return denyIf(`input.action == "` + action + `"; not ` + exceptionsOfSystem + `.all; not ` + exceptionsOfSystem + `.` + action)
	}
	files := guarded(unlessEither("read") + "\n" + unlessEither("write"))
	files["systems/app/policy/rules.rego"] = allowAll
	s := start(t)
	s.Apply(files)
	provenRemedies(s.API, anaReads).Get("0.summary").Has(`the exception "read"`)
}

func TestARemedyForALaterInstantSaysWhenItsExceptionEnds(t *testing.T) {
	s := start(t)
	s.Apply(guarded(unless("exports")))
	remedy := s.Query(`{ decide(system: "app", input: {}, at: "2200-01-01T00:00:00Z") { remedies { summary } } }`).Get("decide.remedies.0")
	remedy.Get("summary").Is(`"Grant system \"app\" the exception \"exports\" until 2200-01-31 00:00 UTC."`)
}

func TestRemediesWhereRolesBothAllowAndDeny(t *testing.T) {
	const covers = `{include: [{actions: [read], resources: [/orders/1]}]}`
	const roles = "users: {ana: {}}\nroles: {r: {allow: " + covers + "}, d: {deny: " + covers + "}, both: {allow: " + covers + ", deny: " + covers + "}}\n"
	waivable := strings.Replace(byRoles, "if "+lib+".policy.rbac.v1.any_role_denies_access[_]", "if { "+lib+".policy.rbac.v1.any_role_denies_access[_]; not "+exceptionsOfSystem+".e }", 1)
	for name, c := range map[string]struct{ rules, model, best string }{
		"one group gives both": {byRoles, `groups: {g: {users: [ana]}}
role_bindings: {r: {subjects: {ids: [g]}}, d: {subjects: {ids: [g]}}}`, `"Take \"ana\" out of the group \"g\"; and bind the role \"r\" to \"ana\"."`},
		"many groups would give both": {byRoles, `groups: {a: {users: []}, b: {users: []}, c: {users: []}, e: {users: []}, f: {users: []}, g: {users: []}}
role_bindings: {r: {subjects: {ids: [a, b, c, e, f, g]}}, d: {subjects: {ids: [a, b, c, e, f, g]}}}`, `"Bind the role \"r\" to \"ana\"."`},
		"a move is spare only once another is dropped": {waivable, `groups: {g: {users: [ana]}, h: {users: []}}
role_bindings: {both: {subjects: {ids: [g, h]}}}`, `"Grant system \"app\" the exception \"e\" for 30 days."`},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.Apply(Files{"systems/app/policy/r.rego": c.rules, "systems/app/object/data.yaml": roles + c.model})
			provenRemedies(s.API, anaReads).Get("0.summary").Is(c.best)
		})
	}
}

func TestARoleReachesEachPairOnceAndNotWhatItExcludes(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/policy/r.rego": byRoles, "systems/app/object/data.yaml": `roles:
  a-three: {allow: {include: [{actions: [read], resources: [/orders/1, /x, /y]}]}}
  b-two: {allow: {include: [{actions: [read], resources: [/orders/1, /x]}, {actions: [read], resources: [/orders/1, /x]}]}}
  c-one: {allow: {include: [{actions: [read], resources: [/orders/1, /x, /y, /z]}], exclude: [{actions: [read], resources: ["/?"]}]}}
groups: {g: {users: []}}
role_bindings: {b-two: {subjects: {ids: [g]}}, c-one: {subjects: {ids: [g]}}}
users: {ana: {}}`})
	provenRemedies(s.API, anaReads).Get("*.summary").Is(`["Bind the role \"c-one\" to \"ana\".",
		"Bind the role \"b-two\" to \"ana\".", "Add \"ana\" to the group \"g\", which holds the roles \"b-two\" and \"c-one\".", "Bind the role \"a-three\" to \"ana\"."]`)
}

func TestARemedyForAPastRevisionCannotReplaceALaterGrant(t *testing.T) {
	s := start(t)
	s.Apply(guarded(unless("exports")))
	past := func() apitest.JSON {
		return s.Query(`{ decide(system: "app", input: {}, atRevision: 1) { remedies { changes viewerCanApply } } }`).Get("decide.remedies.0")
	}
	s.Must(`grantException(system: "app", input: {name: "other", reason: "r"})`)
	past().Get("viewerCanApply").Is(`true`)
	s.Must(`grantException(system: "app", input: {name: "exports", reason: "for good"})`)
	past().Get("viewerCanApply").Is(`false`)
	s.applyRemedy(past()).Is(`[{"code": "STALE_REVISION"}]`)
}

func TestThereIsNoRemedyWhereOnlyRegoOrLabelsWouldHelp(t *testing.T) {
	for name, files := range map[string]Files{
		"a denial with no exception": orders(denyIf("true"), unless("a")),
		"an error":                   orders(`enforce contains {"denied": "yes"}`),
		"a model that Rego makes":    {"systems/app/policy/r.rego": byRoles, "systems/app/object/m.rego": `roles := {"r": {"allow": {"include": [{"actions": ["*"], "resources": ["**"]}]}}}` + "\nrole_bindings := {}"},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.Apply(files)
			provenRemedies(s.API, anaReads).Is(`[]`)
			s.Decide("nowhere", anaReads, "remedies { summary }").Get("remedies").Is(`[]`)
		})
	}
}

func TestViewerCanApplyIsWhatApplyingWouldDo(t *testing.T) {
	s := start(t, secured)
	s.Apply(orders(denyIf(`input.action == "write"; not ` + exceptionsOfSystem + `.writes`)))
	const cyWrites = `{"subject": "cy", "action": "write", "resource": "/orders/1"}`
	for grants, want := range map[string]string{
		`{role: VIEWER, scope: "app"}`:                               `[false, false]`,
		`{role: OWNER, scope: "app"}`:                                `[true, false]`,
		`{role: METADATA_MANAGER, scope: "app"}`:                     `[false, true]`,
		`{role: VIEWER, scope: "app"} {role: OWNER, scope: "guard"}`: `[false, true]`,
	} {
		_, secret := s.NewToken(grants)
		canApply := func(input string) string {
			return s.As(secret).Decide("app", input, "remedies { viewerCanApply }").Get("remedies.0.viewerCanApply").String()
		}
		if got := "[" + canApply(anaReads) + ", " + canApply(cyWrites) + "]"; got != want {
			t.Errorf("%s can apply %s, want %s", grants, got, want)
		}
	}
}

func TestARemedyForAPastRevisionCannotUndoLaterEdits(t *testing.T) {
	s := start(t)
	s.Apply(orders())
	s.Must(`putData(owner: "app", path: "object/role_bindings/one/subjects/ids", value: ["dee"])`)
	past := s.Query(`query($input: JSON!) { decide(system: "app", input: $input, atRevision: 1) { remedies { changes viewerCanApply } } }`,
		Vars{"input": json.RawMessage(anaReads)}).Get("decide.remedies.0")
	past.Get("viewerCanApply").Is(`false`)
	s.applyRemedy(past).Is(`[{"code": "STALE_REVISION"}]`)
}
