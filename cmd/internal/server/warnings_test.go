package server_test

import (
	"maps"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
)

// warningsOf applies a folder, and returns each warning as "CODE file:line", with the messages apart.
func warningsOf(s *running, files Files) (found []string, messages apitest.JSON) {
	s.T.Helper()
	payload := s.Query(`mutation($changes: [ChangeInput!]!) { applyChanges(changes: $changes) {
		userErrors { message } warnings { code message location { file line } } } }`, Vars{"changes": files.Changes()}).Get("applyChanges")
	payload.Get("userErrors").Is(`[]`)
	for _, warning := range payload.Get("warnings").Items() {
		text := warning.Get("code").String()
		if place := warning.Get("location"); place.Value != nil {
			text += " " + place.Get("file").String() + ":" + place.Get("line").String()
		}
		found = append(found, text)
	}
	return found, payload.Get("warnings.*.message")
}

func with(files Files, more Files) Files {
	all := maps.Clone(files)
	maps.Copy(all, more)
	return all
}

const (
	modelFile    = "systems/app/object/data.yaml"
	settingsFile = "systems/app/system.yaml"
	stackFile    = "stacks/guard/stack.yaml"
	soundModel   = `actions: [read, write]
users:
  ana: {manager: true}
  "1001": {}
groups:
  support:
    users: [ana]
roles:
  helper:
    allow:
      include:
        - actions: [read]
          resources: ["**"]
role_bindings:
  helper:
    subjects:
      ids: [support]
`
)

func modelWith(old, replacement string) Files {
	return Files{modelFile: strings.Replace(soundModel, old, replacement, 1)}
}

func TestAFolderIsWarnedOfWithFileAndLine(t *testing.T) {
	const production = "selectors:\n  - include:\n      environment: [production]\n"
	const custom = `systems contains id if { l := data.metadata[id].labels.labels; l.environment == "production"; not l.exempt }`
	labelled := func(labels, selectors string) Files {
		return Files{settingsFile: "name: App\nlabels:\n  " + labels, stackFile: selectors, "systems/other/system.yaml": "labels: {environment: production, team: a}"}
	}
	selectedByRego := func(labels string) Files {
		return with(labelled(labels, "name: Guard"), Files{"stacks/guard/selectors/s.rego": custom})
	}
	selectedIf := func(condition, labels string) Files {
		rego := "systems contains id if { labels := data.metadata[id].labels.labels; " + condition + " }"
		return with(labelled(labels, "name: Guard"), Files{"stacks/guard/selectors/s.rego": rego, "systems/b/system.yaml": "labels: {env: prod, app: shop}"})
	}
	const comparingFile = "systems/app/policy/r.rego"
	comparing := func(conditions ...string) Files {
		files := Files{modelFile: "users: {ana: {manager: true, unit: Sales, level: 3, state: locked}, bo: {unit: hr}}", settingsFile: "labels: {pci: true}"}
		for _, condition := range conditions {
			files[comparingFile] += denyIf("user := data.object.users[input.subject]; "+condition) + "\n"
		}
		return files
	}
	const hasAttributes = lib + ".policy.abac.v1.user_has_attributes[_] with data.library.parameters as "
	for name, c := range map[string]struct {
		files      Files
		want, says string
	}{
		"text for a Boolean":    {comparing(`user.manager == "true"`), "NEAR_MISS " + comparingFile + ":1", `did you mean true?`},
		"a value's case":        {comparing(`"sales" != user.unit`), "NEAR_MISS " + comparingFile + ":1", `did you mean \"Sales\"?`},
		"text for a number":     {comparing(`user.level in {"3", "4"}`), "NEAR_MISS " + comparingFile + ":1", `did you mean 3?`},
		"a Boolean for a label": {comparing(`data.metadata.app.labels.labels.pci == true`), "NEAR_MISS " + comparingFile + ":1", `did you mean \"true\"?`},
		"an attribute's value":  {comparing(hasAttributes + `{"attributes": {"unit": "HR"}}`), "NEAR_MISS " + comparingFile + ":1", `did you mean \"hr\"?`},
		"values that are held":  {files: comparing(`user.manager == true`, `user.level == 3.0`, hasAttributes+`{"attributes": {"unit": "hr"}}`)},
		"values not yet held":   {files: comparing(`user.manager == false`, `user.state == "blocked"`, `user.level == 4`)},
		"both spellings":        {files: comparing(`user.unit == "Sales"`, `user.unit == "sales"`, `user.manager in {true, "true"}`)},
		"an empty module":       {Files{"stacks/guard/policy/more.rego": "\n"}, "EMPTY_FILE stacks/guard/policy/more.rego:1", "no rules"},
		"yes for true":          {labelled("pci: yes", production+"  - include: {pci: true}"), "NEAR_MISS " + settingsFile + ":3", "compared as text"},
		"no for true":           {files: labelled("pci: no", production+"  - include: {pci: true}")},
		"a sound model":         {files: Files{modelFile: soundModel}},
		"a misspelt group":      {modelWith("[support]", "[supprt]"), "UNKNOWN_SUBJECT " + modelFile + ":17", `ids/0: there is no user, group or service account \"supprt\"; did you mean \"support\"?`},
		"a misspelt action":     {modelWith("[read]\n", "[raed]\n"), "UNKNOWN_ACTION " + modelFile + ":12", `did you mean \"read\"?`},
		"a number for an id":    {modelWith("[support]", "[1001]"), "WRONG_TYPE " + modelFile + ":17", `write \"1001\"`},
		"a user who has gone":   {modelWith("[ana]", "[ana, cy]"), "UNKNOWN_SUBJECT " + modelFile + ":7", "object/groups/support/users/1"},
		"no for false":          {modelWith(`"1001": {}`, `"1001": {manager: no}`), "TEXT_FOR_BOOLEAN " + modelFile + ":4", "write false"},
		"a part as a list":      {Files{"systems/app/object/users.json": "\n[\"ana\"]"}, "WRONG_TYPE systems/app/object/users.json:2", "expected an object"},
		"a line of JSON": {
			Files{"systems/app/object/data.json": "{\"users\": {\"a\": {}},\n\"groups\": {\"g\": {\"users\": [\"a\",\n\"b\"]}}}"},
			"UNKNOWN_SUBJECT systems/app/object/data.json:3", `\"b\"`,
		},
		"a group's own keys":   {files: modelWith("users: [ana]", "users: [ana]\n    owner: ana\n    dn: cn=a\n    schemas: []")},
		"a part that is read":  {files: Files{modelFile: "rules: {a: 1}", "systems/app/policy/r.rego": denyIf("data.object.rules[input.a]")}},
		"a misplaced key":      {modelWith("    allow:\n", "    exclude: []\n    allow:\n"), "UNKNOWN_KEY " + modelFile + ":10", "only allow and deny"},
		"a model at the top":   {Files{"systems/app/data.yaml": soundModel}, "UNREAD_DATA systems/app/data.yaml:8", "move it to object/"},
		"denied for deny":      {modelWith("    allow:\n", "    denied:\n"), "UNKNOWN_KEY " + modelFile + ":10", "only allow and deny"},
		"bindings misnamed":    {modelWith("role_bindings:", "bindings:"), "UNKNOWN_KEY " + modelFile + ":14", `\"role_bindings\"?`},
		"a team's own parts":   {files: Files{modelFile: "rules: {a: 1}\nsources: [a]"}},
		"a model misnamed":     {Files{"systems/app/objects/data.yaml": soundModel}, "UNREAD_DATA systems/app/objects/data.yaml:2", "move it to object/"},
		"a model under data":   {Files{"systems/app/data/object/data.yaml": soundModel}, "UNREAD_DATA systems/app/data/object/data.yaml:2", "move it to object/"},
		"a model by any name":  {Files{"systems/app/model.yaml": soundModel}, "UNREAD_DATA systems/app/model.yaml:8", "move it to object/"},
		"a model in policy":    {Files{"systems/app/policy/object/data.yaml": soundModel}, "UNREAD_DATA systems/app/policy/object/data.yaml:8", "move it to object/"},
		"a model put in place": {files: Files{"systems/app/model.yaml": soundModel, "systems/app/policy/r.rego": denyIf("data.object.users.ana with data.object as data.model")}},
		"a test's own model":   {files: Files{"systems/app/fixtures/data.yaml": soundModel, "systems/app/policy/r_test.rego": "test_a if { true with data.object as data.fixtures }"}},
		"a denied glob with a slip": {
			Files{modelFile: "resources: {/invoices/*: {}, /*: {}}\nroles: {r: {deny: {include: [{actions: ['*'], resources: ['invoices/*', '*', /invoices/**]}]}}}"},
			"NEAR_MISS " + modelFile + ":2", `did you mean \"/invoices/*\"?`,
		},
		"by way of a merge": {Files{modelFile: "users: {a: {}}\nbase: &base\n  users: [b]\ngroups: {g: {<<: *base}}"}, "UNKNOWN_SUBJECT " + modelFile + ":3", "groups/g/users/0"},
		"a library's data": {
			Files{"libraries/l/data.yaml": "banned: [eve]", "systems/app/policy/r.rego": denyIf("data.global.l.banned[input.subject]")},
			"WRONG_TYPE systems/app/policy/r.rego:1", "input.subject in",
		},
		"a used library's test": {
			Files{"libraries/l/a.rego": `enforce contains {"denied": true}`, "libraries/l/a_test.rego": "tets_a if false", "systems/app/policy/r.rego": "enforce contains d if some d in data.libraries.l.enforce"},
			"UNREAD_RULE libraries/l/a_test.rego:1", "never runs",
		},
		"a rule that a stack reads": {files: Files{"systems/app/policy/r.rego": `deny contains "no" if input.x`, "stacks/guard/policy/rules.rego": denyIf("data.policy.deny[_]")}},
		"a disabled stack's exception": {files: Files{
			stackFile: everySystem + "\nenforcement: disabled", settingsFile: "exceptions: [a]", "stacks/guard/policy/rules.rego": denyIf("not data.metadata.app.features.exceptions.a"),
		}},
		"exceptions in an object": {
			Files{"metadata/app/features/f.rego": "exceptions := {}", settingsFile: "exceptions: [a]", "stacks/guard/policy/rules.rego": denyIf(`not "a" in data.metadata.app.features.exceptions`)},
			"WRONG_TYPE metadata/app/features/f.rego:1", "set()",
		},
		"an object asked by key": {files: Files{
			"metadata/app/features/f.rego": "exceptions := {}", settingsFile: "exceptions: [a]", "stacks/guard/policy/rules.rego": denyIf("not data.metadata.app.features.exceptions.a"),
		}},
		"no space after a colon": {Files{settingsFile: "labels: {environment:prod}"}, "STRAY_CHARACTER " + settingsFile + ":1", "space after the colon"},
		"a colon in a key":       {files: Files{"systems/app/d.yaml": "scopes: {read:all: true, 'a:b'}\nread:all:"}},
		"a denied resource misspelt": {
			Files{modelFile: "resources: {/invoices: {}}\nroles: {r: {deny: {include: [{actions: ['*'], resources: [/invioces, /invoice, /other]}]}}}"},
			"NEAR_MISS " + modelFile + ":2", `resources/0: object/resources has no \"/invioces\"; did you mean \"/invoices\"?`,
		},
		"a choice of attributes": {modelWith("users: [ana]", "membership-attributes: {manager: [true, false]}"), "WRONG_TYPE " + modelFile + ":7", "not a choice"},
		"another real value":     {files: Files{modelFile: "users: {a: {role: employee}}\ngroups: {g: {membership-attributes: {role: employer}}}"}},
		"a label as a condition": {
			Files{settingsFile: "labels: {approved: false}", "stacks/guard/policy/rules.rego": denyIf("not data.metadata[data.self.metadata.system_id].labels.labels.approved")},
			"TEXT_FOR_BOOLEAN stacks/guard/policy/rules.rego:1", "compare it",
		},
		"a deny with a hole": {
			Files{modelFile: "resources: {a.pdf: {}}\nroles: {r: {deny: {include: [{actions: ['*'], resources: ['*']}]}}}"}, "LONE_STAR " + modelFile + ":2", "a.pdf",
		},
		"a stack's own data": {
			Files{"stacks/guard/banned.json": "{}", "stacks/guard/policy/rules.rego": denyIf("data.banned[input.subject]")},
			"UNKNOWN_NAME stacks/guard/policy/rules.rego:1", "data.stacks.guard.banned?",
		},
		"a comment in a string": {Files{"systems/app/policy/r.rego": `enforce contains {"deny": "# overrule:ignore IGNORED_KEY"}`}, "IGNORED_KEY systems/app/policy/r.rego:1", "denied"},
		"a model in Rego":       {Files{"systems/app/object/o.rego": "\nrole_bindings := {\"r\": {}}"}, "UNKNOWN_ROLE systems/app/object/o.rego:2", "no role"},
		"silenced in YAML":      {files: modelWith("[support]", "[supprt] # overrule:ignore UNKNOWN_SUBJECT")},
		"silenced in Rego":      {files: Files{"systems/app/policy/r.rego": "# overrule:ignore IGNORED_KEY\nenforce contains {\"deneid\": true}"}},
		"another code silenced": {Files{"systems/app/policy/r.rego": "enforce contains {\"deneid\": true} # overrule:ignore UNKNOWN_NAME"}, "IGNORED_KEY systems/app/policy/r.rego:1", "denied"},

		"a key twice in JSON": {
			Files{"systems/app/d.json": "{\"users\": {\"ana\": {\"blocked\": true},\n\"ana\": {}}}"}, "REPEATED_KEY systems/app/d.json:2", `\"ana\" is given twice, so its value at line 1`,
		},
		"a setting twice":         {Files{stackFile: everySystem + "\nenforcement: enforce\nEnforcement: monitor"}, "REPEATED_KEY " + stackFile + ":3", "at line 2"},
		"misnamed settings":       {Files{"systems/app/sytem.yaml": "labels: {a: b}"}, "UNREAD_SETTINGS systems/app/sytem.yaml:1", "in system.yaml"},
		"curly quotes":            {Files{settingsFile: "labels:\n  team: “a”"}, "STRAY_CHARACTER " + settingsFile + ":2", "curly quote"},
		"a comma in YAML":         {Files{"systems/app/d.yaml": "a: 1\nblocked: true,"}, "STRAY_CHARACTER systems/app/d.yaml:2", "trailing comma"},
		"a misnamed module":       {Files{"stacks/guard/policy/more.rego.txt": ""}, "PASSED_OVER stacks/guard/policy/more.rego.txt:1", "rename it"},
		"an empty library":        {Files{"libraries/l/.keep": ""}, "EMPTY_FOLDER", "libraries/l/"},
		"an empty data file":      {Files{"systems/app/d.yaml": "\n"}, "EMPTY_FILE systems/app/d.yaml:1", "no data"},
		"empty settings":          {Files{settingsFile: ""}, "EMPTY_FILE " + settingsFile + ":1", "no settings"},
		"misspelt metadata":       {Files{"systems/shop/r.rego": allowAll, "metadata/shpo/.keep": ""}, "UNKNOWN_NAME", "metadata/shop?"},
		"a list with no brackets": {Files{stackFile: "selectors:\n  - allSystems: true\n    exclude:\n      a: b, c"}, "STRAY_CHARACTER " + stackFile + ":4", "[brackets]"},
		"quotes in prose":         {files: Files{settingsFile: "description: “Gold” is for “VIP”"}},
		"no rules":                {Files{"stacks/guard/policy/rules.rego": "# to do"}, "NO_RULES " + stackFile + ":1", `stack \"guard\"`},
		"two folders":             {Files{"global/l/a.rego": "a := 1", "libraries/l/b.rego": "b := 1"}, "TWO_FOLDERS", "global/l and libraries/l"},

		"a label's case":     {labelled("environment: Production", production), "NEAR_MISS " + settingsFile + ":3", `stack \"guard\" does not apply to system \"app\"`},
		"a label's space":    {labelled(`Environment: "production "`, production), "NEAR_MISS " + settingsFile + ":3", "letter case or spaces"},
		"a label's spelling": {labelled("environmnt: production", production), "NEAR_MISS " + settingsFile + ":3", "by one character"},
		"another real name":  {files: labelled("country: iceland", production+"  - include: {country: ireland}")},
		"two real teams": {files: with(labelled("team: scales", "selectors: {include: {team: sales}}"), Files{
			"systems/other/system.yaml": "labels: {team: sales}", "stacks/scales/stack.yaml": "selectors: {include: {team: scales}}", "stacks/scales/r.rego": allowAll,
		})},
		"a slip in one stack": {with(labelled("team: scales", "selectors: [{include: {team: sales}}, {include: {team: a}}]"), Files{
			"stacks/scales/stack.yaml": "selectors: {include: {team: scales}}", "stacks/scales/r.rego": allowAll,
		}), "NEAR_MISS " + settingsFile + ":3", "by one character"},
		"a star that stops":  {labelled("zone: us-east-1", production+"  - include: {zone: us-*}"), "LONE_STAR " + settingsFile + ":3", `\"**\"`},
		"another label":      {files: labelled("environment: preproduction", production)},
		"a miss for more":    {files: labelled("environment: Production", production+"      team: [a]")},
		"picked another way": {files: labelled("environment: Production", production+"  - allSystems: true")},
		"an exclude's case":  {labelled("team: B", "selectors: {allSystems: true, exclude: {team: b}}"), "NEAR_MISS " + settingsFile + ":3", "still applies"},
		"a lone star":        {labelled("team: b-c", `selectors: {include: {team: "*"}}`), "LONE_STAR " + settingsFile + ":3", `\"**\"`},
		"a custom selector":  {selectedByRego("environment: Production"), "NEAR_MISS " + settingsFile + ":3", "environment=production"},
		"custom, and exempt": {files: selectedByRego("environment: Production\n  exempt: a")},
		"a star in a key":    {labelled("acme.io/env: prod", `selectors: {allSystems: true, exclude: {"*/env": prod}}`), "LONE_STAR " + settingsFile + ":3", "still applies"},
		"a star in both":     {labelled("acme.io/env: us-1", `selectors: {allSystems: true, exclude: {"*/env": "*"}}`), "LONE_STAR " + settingsFile + ":3", "only since *"},
		"a star, and case":   {labelled("Zone: us-east-1", production+"  - include: {zone: us-*}"), "LONE_STAR " + settingsFile + ":3", "in letter case or spaces, and since *"},
		"a word, and case":   {labelled("PCI: yes", production+"  - include: {pci: true}"), "NEAR_MISS " + settingsFile + ":3", "in letter case or spaces, and in its word"},
		"a slip, and case":   {labelled("environmnt: Production", production), "NEAR_MISS " + settingsFile + ":3", "in letter case or spaces, and by one character"},
		"a ? that stops":     {files: labelled("zone: us-east", production+"  - include: {zone: 'us?*'}")},
		"a star as a letter": {files: labelled("zone: '*a.b'", production+`  - include: {zone: '\*'}`)},
		"a rule that adds": {
			with(selectedIf("false", "env: Prod"), Files{"stacks/guard/more.rego": "package stacks.guard\nselectors.systems contains id if data.metadata[id].labels.labels.env == \"prod\"\nselectors.systems contains \"other\"", "systems/other/.keep": ""}),
			"NEAR_MISS " + settingsFile + ":3", "env=Prod",
		},
		"the label at fault": {
			selectedIf(`labels.env == "prod"; lower(labels.app) == "shop"`, "env: Prod\n  app: Shop"), "NEAR_MISS " + settingsFile + ":3", "env=Prod",
		},
		"a value like a name":  {files: selectedIf(`startswith(labels.team, "D"); startswith(labels.unit, "M")`, "team: Data\n  unit: Metadata")},
		"a key spelt twice":    {files: selectedIf(`labels.env == "prod"`, "env: prod\n  \"env \": dev")},
		"a selector of no use": {Files{stackFile: "selectors:\n  - allSystems: true\n  - exclude: {a: b}"}, "EMPTY_SELECTOR " + stackFile + ":1", "selector 2"},
		"labels by a bad name": {Files{"metadata/app/labels/l.rego": `label := {"a": "b"}`}, "UNREAD_RULE metadata/app/labels/l.rego:1", "sets no label"},
		"a feature misspelt": {
			Files{"metadata/app/features/f.rego": `region := "eu"`, "stacks/guard/policy/rules.rego": denyIf(`data.metadata[_].features.regoin == "eu"`)},
			"UNKNOWN_NAME stacks/guard/policy/rules.rego:1", "features.region?",
		},
		"a transform by its head": {files: Files{"systems/app/transform/t.rego": `newinput.newinput := {"a": 1}`}},
		"exceptions misspelt":     {Files{"metadata/app/features/f.rego": `exception := {"a"}`}, "UNREAD_RULE metadata/app/features/f.rego:1", "did you mean exceptions?"},
		"a decision of main":      {Files{"systems/app/policy/r.rego": denyIf("data.main.main.allowed == true")}, "ONLY_IN_TESTS systems/app/policy/r.rego:1", "only tests"},
	} {
		t.Run(name, func(t *testing.T) {
			found, messages := warningsOf(start(t), with(guarded(denyIf("input.no")), c.files))
			if strings.Join(found, ", ") != c.want {
				t.Fatalf("got %q %s, want %q", found, messages, c.want)
			}
			if c.says != "" {
				messages.Has(c.says)
			}
		})
	}
}

func TestTheDemoDrawsNoWarning(t *testing.T) {
	const all = `{ nodes { warnings { message } } }`
	found := startDemo(t).Query(`{ systems ` + all + ` stacks ` + all + ` libraries ` + all + ` }`)
	found.Get("systems.nodes.*.warnings").Is(`[[], [], []]`)
	found.Get("stacks.nodes.*.warnings").Is(`[[], [], []]`)
	found.Get("libraries.nodes.*.warnings").Is(`[[]]`)
}

func TestANearMissIsFoundFromEitherSideByWhoSeesBoth(t *testing.T) {
	s := start(t, secured)
	s.Apply(with(guarded(denyIf("true")), Files{settingsFile: "labels: {pci: True, environment: Production}"}))
	s.Query(`{ system(id: "app") { labels { value } } }`).Get("system.labels.*.value").Is(`["Production", "true"]`)
	s.Must(`updateStack(id: "guard", input: {selectors: [{include: [{key: "environment", values: ["production"]}]}]})`).
		Get("warnings.*.code").Is(`["MATCHES_NOTHING", "NEAR_MISS"]`)
	s.Must(`setLabels(system: "app", set: [{key: "environment", value: "PRODUCTION"}])`).Get("warnings.*.code").Is(`["NEAR_MISS"]`)
	// An edit of the rules does not repeat it, and the system still has it.
	s.Must(putModule("app", "more.rego", "more := 1")).Get("warnings").Is(`[]`)
	s.Query(`{ system(id: "app") { warnings { code } } }`).Get("system.warnings.*.code").Is(`["NEAR_MISS"]`)
	// What was worked out for a label must not outlive the selector.
	s.Must(`setLabels(system: "app", set: [{key: "environment", value: "production"}])`).Get("warnings").Is(`[]`)
	s.Must(`updateStack(id: "guard", input: {selectors: [{include: [{key: "pci", values: ["TRUE"]}]}]})`)
	s.Query(`{ system(id: "app") { warnings { message } } }`).Get("system.warnings").Has("pci=true")
	_, token := s.NewToken(`{role: VIEWER, scope: "app"}`)
	s.As(token).Query(`{ system(id: "app") { warnings { message } } }`).Get("system.warnings").Is(`[]`)
}

func TestAStacksWarningsQuoteNoSystemThatTheCallerMayNotRead(t *testing.T) {
	s := start(t, secured)
	rules := denyIf(`data.object.users.ana.unit == "sales"`) + "\n" + denyIf(`data.projects.apolo`) + "\n" + denyIf(`data.object.user[input.subject]`) + "\n" +
		denyIf(lib+`.policy.calendar.v1.match_time_range[_] with data.library.parameters as data.launch`)
	s.Apply(with(guarded(rules), Files{
		modelFile:               "users: {ana: {unit: Sales}}",
		"systems/app/data.yaml": "projects: {apollo: 1}\nlaunch: {start_time: soon}",
	}))
	const query = `{ stack(id: "guard") { warnings { message } } }`
	s.Query(query).Get("stack.warnings").Has("Sales", "apollo", "soon", "object.users?")
	_, token := s.NewToken(`{role: OWNER, scope: "guard"}`)
	s.As(token).Query(query).Get("stack.warnings.*.message").Is(`["data.object.user is not defined; did you mean data.object.users?"]`)
}

func TestChangesThatMayNotDoWhatWasMeant(t *testing.T) {
	s := start(t)
	s.Apply(with(guarded(denyIf(`not data.metadata.app.features.exceptions.x`)), Files{modelFile: soundModel}))

	s.Must(`deleteData(owner: "app", path: "object/users/ana")`).Get("warnings.0.message").Has("object/groups/support/users/0", "no longer")
	s.Must(`putData(owner: "app", path: "object/resources//invoices/*", value: {})`).Get("warnings.0").Has("SLASH_IN_PATH", "object/resources/~1invoices~1*")
	s.Must(`putData(owner: "app", path: "/sites/https://a.test/b", value: {})`).Get("warnings.0").Has("sites/https:~1~1a.test~1b")
	s.Must(`putData(owner: "app", path: "/object/resources/~1a/", value: {})`).Get("warnings").Is(`[]`)
	s.Must(`putData(owner: "app", path: "object.users.cy", value: {})`).Get("warnings.0").Has("DOTS_IN_PATH", "object/users/cy")
	s.Must(`putData(owner: "app", path: "data.banned/a.b", value: {})`).Get("warnings.0").Has("DOTS_IN_PATH", `\"banned/a.b\"`)
	s.Must(`putData(owner: "app", path: "data.gov", value: 1)`).Get("warnings").Is(`[]`)
	s.Must(`putData(owner: "app", path: "acme.test/owner", value: 1)`).Get("warnings").Is(`[]`)
	s.Query(`{ previewChanges(changes: [], requests: [{system: "app", input: {}}, {system: "ap", input: {}}, {system: "ap", input: {}}]) { warnings { code message } } }`).
		Get("previewChanges.warnings").Is(`[{"code": "UNKNOWN_NAME", "message": "request 2 shows nothing, since there is no system \"ap\"; did you mean \"app\"?"}]`)

	grant := func(more, arguments string) apitest.JSON {
		return s.Mutate(`grantException(system: "app", input: {name: "x", reason: "r"` + more + `}` + arguments + `)`)
	}
	dated := grant(", expiresAt: "+s.in(time.Hour), "")
	dated.Get("warnings").Is(`[]`)
	grant("", ", ifRevision: 1").Get("userErrors.*.code").Is(`["STALE_REVISION"]`)
	s.Mutate(`revokeException(system: "app", name: "x", ifRevision: 1)`).Get("userErrors.*.code").Is(`["STALE_REVISION"]`)
	grant("", ", ifRevision: "+dated.Get("revision").String()).Get("warnings.*.code").Is(`["EXPIRY_REMOVED"]`)

	found, messages := warningsOf(s, Files{settingsFile: "name: App\nexceptions: []"})
	if len(found) != 1 || found[0] != "GRANT_REVOKED "+settingsFile+":2" {
		t.Errorf("got %q %s", found, messages)
	}
}

func TestARenderedRuleMeansWhatItsFormDid(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	render := func(arguments string) apitest.JSON {
		return s.Query(`{ renderSnippet(input: {verdict: DENY, snippet: "general.v1.match_glob_action_subject_resource", ` + arguments + `}) }`).Get("renderSnippet")
	}
	const request = `{"subject": "ana@acme.test", "action": "read"}`
	s.Must(putModule("guard", "policy/rules.rego", render(`parameters: {subjects: [], actions: ["read"]}, filters: {resources: []}`).String())).Get("warnings").Is(`[]`)
	s.allowed("app", request).Is(`false`)
	render(`filters: {subjects: [""]}`).Lacks("subjects")
	s.Query(`{ renderSnippet(input: {verdict: ALLOW, snippet: "general.v1.match_requests", filters: {subjects: [""]}}) }`).Has("# Warning:", "input_includes_requirements")
	star := render(`filters: {subjects: ["*"]}`)
	star.Has("# Warning:", "**")
	s.Must(putModule("guard", "policy/rules.rego", star.String())).Get("warnings.*.code").Is(`["LONE_STAR"]`)
}

func TestDASsUntouchedModelIsSaved(t *testing.T) {
	s := start(t)
	found, messages := warningsOf(s, Files{
		"systems/app/object/object.rego": "package object\nimport " + lib + " as LIB\nname := \"shop\"\nusers := LIB.sample[name].users\nroles := LIB.sample[name].roles",
		"systems/app/policy/r.rego":      allowAll + "\n" + denyIf("input.look; data.object.users.ana"),
	})
	if len(found) != 1 || found[0] != "DAS_ONLY systems/app/object/object.rego:4" {
		t.Errorf("got %q %s", found, messages)
	}
	s.allowed("app", `{}`).Is(`true`)
	s.Decide("app", `{"look": true}`, "reason summary").Has(`"ERROR"`, "demonstration data")
}

func TestPastedCharactersAreNamed(t *testing.T) {
	s := start(t)
	for _, c := range []struct{ file, text, line, says string }{
		{"policy/r.rego", "package policy\n\nx\u00a0:= 1", "3", "no-break space"},
		{"policy/r.rego", "x := 1\ny := “a”", "2", "curly quote"},
		{"policy/r.rego", "```rego\npackage policy\nx := 1\n```", "1", "Markdown fence"},
		{"policy/r.rego", "x := 1\n\x1b[31my\x1b[0m := 2", "2", "colour code"},
		{"policy/r.rego", "x if {\n\tinput.a == 1,\n}", "2", "trailing comma"},
		{"d.yaml", "a: 1\nb:\n  - *read", "3", "put it in quotes"},
		{"d.yaml", "a: 1\nb:\n  - *.acme.test", "3", "put it in quotes"},
		{"d.json", "{\n\"a\": [1,\n2,\n]}", "3", "trailing comma"},
		{"d.json", "{\n\"a\": \"b\tc\"}", "2", "tab"},
		{"d.json", "{\n“a”: 1}", "2", "curly quote"},
		{"d.json", "```json\n{}\n```", "1", "Markdown fence"},
		{"d.yaml", "a:\n  b: 1\n  c: 2\n\td: 3\n\te: 4", "4", "tab"},
		{"d.yaml", "a: \"“x”\"\nb: 1\nc: \x1b[32m2", "3", "colour code"},
		{"d.yaml", "```yaml\na: 1\n```", "1", "Markdown fence"},
		{"d.yaml", "a: 1\n```\n", "2", "Markdown fence"},
		{"d.yaml", "a: 1\nb:\u00a02\nc: 3", "2", "no-break space"},
		{"d.yaml", "a: 1\nb: “c: d”", "2", "curly quote"},
		{"d.yaml", "a: 1\nb: \"c\",\nd: 1", "2", "trailing comma"},
		{"system.yaml", "labels:\n\u00a0\u00a0a: b", "2", "no-break space"},
		{"d.yaml", "version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 1\n", "1", "Git LFS"},
	} {
		refusals := s.TryApply(Files{"systems/app/" + c.file: c.text}).Get("userErrors")
		refusals.Get("*.location.line").Is("[" + c.line + "]")
		refusals.Has(c.says)
	}
	s.TryApply(Files{"global/l/a.rego": "", "libraries/l/a.rego": ""}).Get("userErrors.0.message").Has("global/l and libraries/l")
}

func TestADropRuleKeepsADecisionOutOfTheLog(t *testing.T) {
	s := start(t)
	s.Apply(with(guarded(denyIf("input.no")), Files{
		"systems/app/system/log/log.rego":  "drop if input.input.action == \"ping\"\ndrop := false if input.input.conflict",
		"stacks/guard/system/log/log.rego": `drop if input.input.subject == "probe"`,
	}))
	for _, request := range []string{`{"action": "ping"}`, `{"subject": "probe"}`, `{"action": "read"}`, `{"action": "ping", "conflict": true}`} {
		s.allowed("app", request).Is(`true`)
	}
	// Where the rule fails, the decision is kept, and nothing that is in it.
	s.Query(`{ decisions { nodes { input } } }`).Get("decisions.nodes.*.input").Is(`[null, {"action": "read"}]`)
}

func TestAnEditedRuleIsListedOnceInAPreview(t *testing.T) {
	s := start(t)
	s.Apply(with(guarded(denyIf(`input.action == "a"`)), Files{"systems/app/policy/rules.rego": `enforce contains {"allowed": true, "entz": {1}}`}))
	changed := with(guarded("\n\n"+denyIf(`input.action == "b"`)), Files{"systems/app/policy/rules.rego": `enforce contains {"allowed": true, "entz": {2}}`})
	s.Query(`query($changes: [ChangeInput!]!) {
		previewChanges(changes: $changes, requests: [{system: "app", input: {action: "a"}}, {system: "app", input: {action: "b"}}]) {
			impact { byRule { owner changes location { line } newlyDenied newlyAllowed } } } }`, Vars{"changes": changed.Changes()}).
		Get("previewChanges.impact.byRule").Is(`[
			{"owner": "guard", "changes": true, "location": {"line": 3}, "newlyDenied": 1, "newlyAllowed": 1},
			{"owner": "app", "changes": true, "location": {"line": 1}, "newlyDenied": 1, "newlyAllowed": 1}]`)
}

func TestATestInAGroupRunsOnceBesideATestOfMain(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/r.rego": allowAll, "systems/app/r_test.rego": "group.test_in if true\ntest_main if data.main.main.allowed"})
	s.Query(`{ runTests(owner: "app") { tests { name status } } }`).Get("runTests.tests").
		Is(`[{"name": "group.test_in", "status": "PASSED"}, {"name": "test_main", "status": "PASSED"}]`)
}

func TestALibrarysTestsUseItsOwnRulesAndSayWhyTheyFail(t *testing.T) {
	s := start(t)
	for _, root := range []string{"libraries", "global"} {
		s.Apply(Files{
			root + "/l/l.rego":        "package " + root + ".l\nlimit := 2\ndouble(x) := 2 * x",
			root + "/l/own_test.rego": "package " + root + ".l\nsample := 1\ntest_own if double(sample) == limit",
			root + "/l/l_test.rego": "package " + root + ".l.l_test\nimport data." + root + ".l\nsample := 1\nsame(x) := x\n" +
				"test_cases[name] if {\n\tsome name, n in {\"one\": same(sample), \"two\": data." + root + ".l.l_test.sample + 1}\n\tl.double(n) == l.limit\n}",
		})
		s.Query(`{ runTests(owner: "l") { tests { name status failure { source location { line } values { name value } } } } }`).Get("runTests.tests").Is(`[
			{"name": "test_cases[one]", "status": "PASSED", "failure": null},
			{"name": "test_cases[two]", "status": "FAILED", "failure": {"source": "l.double(n) == l.limit", "location": {"line": 7},
				"values": [{"name": "n", "value": "2"}, {"name": "l.double(n)", "value": "4"}, {"name": "l.limit", "value": "2"}]}},
			{"name": "test_own", "status": "PASSED", "failure": null}]`)
	}
	s.Query(`{ runTests(owner: "l", matching: "own$") { tests { name } } }`).Get("runTests.tests.*.name").Is(`["test_own"]`)
	s.Try(`{ runTests(owner: "l", matching: "(") { passed } }`).Get("errors.0.message").Has("cannot pick tests")
}

func TestWarningsOutliveARestart(t *testing.T) {
	s := start(t)
	s.Apply(with(guarded(denyIf(`data.object.user[input.subject]`)), Files{
		"systems/app/policy/more.rego": `enforce contains {"deneid": true}`,
		"metadata/app/features/f.rego": `exception := {"a"}`,
	}))
	const warnings = `{ warnings { code location { file line } } }`
	found := s.restart().Query(`{ system(id: "app") ` + warnings + ` stack(id: "guard") ` + warnings + ` }`)
	found.Get("system.warnings.*.code").Is(`["UNREAD_RULE", "IGNORED_KEY"]`)
	found.Get("system.warnings.1.location").Is(`{"file": "systems/app/policy/more.rego", "line": 1}`)
	found.Get("stack.warnings.*.code").Is(`["UNKNOWN_NAME"]`)
}
