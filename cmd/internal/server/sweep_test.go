package server_test

import (
	"maps"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
)

func previewOf(api apitest.API, changes, arguments, fields string) apitest.JSON {
	api.T.Helper()
	return api.Query(`{ previewChanges(changes: [` + changes + `]` + arguments + `) { ` + fields + ` } }`).Get("previewChanges")
}

func putting(path, value string) string {
	return `{putData: {owner: "app", path: "object/` + path + `", value: ` + value + `}}`
}

const (
	liftingTheBan = `{updateStack: {id: "guard", input: {enforcement: DISABLED}}}`
	counts        = `{ complete replayed newlyAllowed newlyDenied }`
)

func TestASweepShowsWhoGainsAndByWhichRule(t *testing.T) {
	s := start(t)
	s.Apply(with(office, Files{"systems/bare/policy/rules.rego": allowAll}))
	preview := previewOf(s.API, liftingTheBan, ", samples: 1", `impact { replayed } sweep {
		complete gaps replayed skipped newlyAllowed systemsWithoutEvidence changedSubjects bySystem { system replayed newlyAllowed }
		bySubject { system subject newlyAllowed } first: bySubject(first: 1) { subject } byRule { owner title starts newlyAllowed }
		samples { input effect decisionId before { allowed } after { allowed } } }`)
	preview.Is(`{"impact": {"replayed": 0}, "sweep": {
		"complete": true, "gaps": [], "replayed": 16, "skipped": 0, "newlyAllowed": 2, "systemsWithoutEvidence": ["bare"], "changedSubjects": 2,
		"bySystem": [{"system": "app", "replayed": 16, "newlyAllowed": 2}], "first": [{"subject": "bo"}],
		"bySubject": [{"system": "app", "subject": "bo", "newlyAllowed": 1}, {"system": "app", "subject": "cron", "newlyAllowed": 1}],
		"byRule": [{"owner": "guard", "title": "No exports", "starts": false, "newlyAllowed": 2}],
		"samples": [{"input": {"subject": "bo", "action": "export", "resource": "/a"}, "effect": "NEWLY_ALLOWED", "decisionId": null, "before": {"allowed": false}, "after": {"allowed": true}}]}}`)
	previewOf(s.API, liftingTheBan, "", `sweep(context: {approved: true}) { newlyAllowed }`).Get("sweep.newlyAllowed").Is("0")
	previewOf(s.API, `{deleteSystem: {id: "nobody"}}`, "", `sweep `+counts).Get("sweep").Is("null")
	s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is("0")
}

func TestASweepCoversTheNamesOfBothModels(t *testing.T) {
	s := start(t)
	s.Apply(office)
	for changes, want := range map[string]string{
		putting("users/di", "{}") + putting("groups/staff/users", `["bo", "di"]`):                            "20 2 2, 16 0 0",
		`{deleteData: {owner: "app", path: "object/users/bo"}}` + putting("groups/staff", `{}`):              "16 0 3, 14 0 0",
		putting("groups/staff/users", `["ana", "bo", "ghost"]`):                                              "16 0 0, 20 2 0",
		putting("roles/reader/allow/include", `[{actions: ["read"], resources: ["/a", "/b/*", "/secret"]}]`): "16 0 0, 29 2 0",
		`{deleteSystem: {id: "app"}}`: "16 0 5, 44 0 6", // with a name for each of its two globs
		`{createSystem: {id: "new", modules: [{path: "policy/a.rego", source: ` + quote(allowAll) + `}], data: {object: {users: {a: {}}, actions: ["x", "export"], resources: {r: {}}}}}}`: "2 1 0, 2 1 0",
	} {
		preview := previewOf(s.API, changes, "", `sweep `+counts+` sweepBeyond `+counts)
		var got []string
		for _, sweep := range []apitest.JSON{preview.Get("sweep"), preview.Get("sweepBeyond")} {
			sweep.Get("complete").Is("true")
			got = append(got, sweep.Get("replayed").String()+" "+sweep.Get("newlyAllowed").String()+" "+sweep.Get("newlyDenied").String())
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%s: got %q, want %s", changes, got, want)
		}
	}
}

func TestASweepWithAGapIsNotComplete(t *testing.T) {
	s := start(t, secured, impatient)
	s.Apply(with(office, Files{"libraries/hr/leavers.json": `["bo"]`, "systems/app/policy/hr.rego": denyIf(`input.subject in data.libraries.hr.leavers`)}))
	wantGap := func(api apitest.API, changes, arguments, gap string) {
		t.Helper()
		sweep := previewOf(api, changes, arguments, `sweep { complete gaps }`).Get("sweep")
		sweep.Get("complete").Is("false")
		sweep.Get("gaps").Has(gap)
	}
	module := func(path, source string) string {
		return `{putModules: {owner: "app", put: [{path: "` + path + `", source: ` + quote(source) + `}]}}`
	}
	wantGap(s.API, liftingTheBan, ", budgetSeconds: 0.000000001", `before the end of the system \"app\"`)
	wantGap(s.API, module("policy/slow.rego", allowIf(`input == {"subject": "cy", "action": "read", "resource": "/a"}; `+runaway)), "", "--eval-timeout")
	wantGap(s.API, module("object/x.rego", "package object\nx := u if { some u in [1, 2]; not input.subject }"), "", "object model fails")
	_, librarian := s.NewToken(`{role: OWNER, scope: "hr"}`)
	wantGap(s.As(librarian), `{putData: {owner: "hr", path: "leavers", value: []}}`, "", "do not let you see")
}

func TestASweepNamesNobodyInASystemThatIsOnlySeen(t *testing.T) {
	s := start(t, secured)
	s.Apply(office)
	_, token := s.NewToken(`{role: ADMINISTRATOR, scope: "guard"}`)
	previewOf(s.As(token), liftingTheBan, "", `sweep { complete newlyAllowed changedSubjects bySubject { subject } samples { input } }`).Get("sweep").Is(
		`{"complete": true, "newlyAllowed": 2, "changedSubjects": 0, "bySubject": [], "samples": []}`)
}

// In each, no stored data and no constant changes where the stack reads.
func TestASweepSeesWhatReachesAStackOnlyThroughASystemsRego(t *testing.T) {
	const own, notifications = "systems/app/own.rego", "metadata/app/notifications/n.rego"
	for condition, c := range map[string]struct{ before, change Files }{
		`data.own.flag`: {
			Files{own: "package own\nflag if input.subject in data.watched", "systems/app/watched.json": `["ana"]`}, Files{"systems/app/watched.json": `[]`},
		},
		`data.own`:                        {Files{own: "package own\nflag if false"}, Files{own: "package other"}},
		`data.own == {}`:                  {Files{own: "package own\nf(x) := x"}, Files{own: "package other"}},
		`data.own.inner`:                  {Files{own: "package own.inner", "systems/app/live.rego": "package own\nx := input.x"}, Files{own: "package other"}},
		`data.metadata.app.notifications`: {Files{notifications: "x if false", "metadata/app/features/f.rego": "x := 1"}, Files{notifications: ""}},
	} {
		s := start(t)
		before := with(with(office, c.before), Files{guardsRules: denyIf(condition)})
		s.Apply(before)
		was, _, _ := allAccess(s.API, "first: 50")
		after := with(before, c.change)
		maps.DeleteFunc(after, func(_, content string) bool { return content == "" })
		swept := s.Query(`query($c: [ChangeInput!]!) { previewChanges(changes: $c) { sweep { newlyAllowed } } }`, Vars{"c": after.Changes()})
		s.Apply(after)
		is, _, _ := allAccess(s.API, "first: 50")
		if got := swept.Get("previewChanges.sweep.newlyAllowed").Int(); got == 0 || got != len(is)-len(was) {
			t.Errorf("%s: the sweep finds %d, from %q to %q", condition, got, was, is)
		}
	}
}

func TestASweepSeesWhatAGlobGrantsBeyondItsOwnText(t *testing.T) {
	role := func(include, exclude string) string {
		return putting("roles/reader/allow", `{include: [{actions: ["read"], resources: [`+include+`]}], exclude: [{actions: ["read"], resources: [`+exclude+`]}]}`)
	}
	s := start(t)
	s.Apply(office)
	for before, after := range map[string]string{
		role(``, ``): role(`"/{x,y}"`, ``), role(`"/a"`, ``): role(`"/pay/[0-9]*"`, ``), role(`"/f/*"`, ``): role(`"/f/**"`, ``), role(`"/f/?"`, ``): role(`"/f/*"`, ``),
		role(`"/f/*"`, `"/f/{ceo,cfo}"`): role(`"/f/*"`, `"/f/ceo"`), role(`"/docs/*"`, `"*/secret"`): role(`"/docs/*"`, ``),
	} {
		s.Must(`applyChanges(changes: [` + before + `])`)
		if previewOf(s.API, after, "", `sweepBeyond { newlyAllowed }`).Get("sweepBeyond.newlyAllowed").Int() == 0 {
			t.Errorf("nothing is new from %s to %s", before, after)
		}
	}
}

func TestAModelThatDependsOnTheContextIsReadWithIt(t *testing.T) {
	s := start(t)
	s.Apply(Files{appRules: allowAll, "systems/app/object/m.rego": "package object\nusers[input.context.tenant] := {}\nactions := [\"a\"]\nresources := {\"r\": {}}"})
	wantAccess(s.API, `context: {tenant: "t"}`, "t r a")
	wantAccess(s.API, `context: {tenant: "u"}`, "u r a")
	previewOf(s.API, `{deleteSystem: {id: "app"}}`, "", `sweep(context: {tenant: "t"}) { newlyDenied }`).Get("sweep.newlyDenied").Is("1")
}

func TestASweepAsksAboutAStrangerAndAResourceThatDoesNotFitItself(t *testing.T) {
	for before, after := range map[string]string{
		allowIf(`data.object.users[input.subject]`):                              allowAll,
		allowIf(`input.subject == "ana"; input.resource == "/f/x"; input.never`): allowIf(`input.subject == "ana"; input.resource == "/f/x"`),
	} {
		s := start(t)
		s.Apply(Files{appRules: before, officeModel: `{"users": {"ana": {}}, "actions": ["read"], "resources": {"/f/{x,y}": {}}}`})
		preview := previewOf(s.API, `{putModules: {owner: "app", put: [{path: "policy/rules.rego", source: `+quote(after)+`}]}}`, "", `sweep { newlyAllowed } sweepBeyond { newlyAllowed }`)
		if preview.Get("sweep.newlyAllowed").Int() != 0 || preview.Get("sweepBeyond.newlyAllowed").Int() == 0 {
			t.Errorf("from %s: got %s", before, preview)
		}
	}
}
