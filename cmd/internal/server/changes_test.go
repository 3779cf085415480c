package server_test

import (
	"strconv"
	"strings"
	"testing"

	"overrule/cmd/internal/server"
)

func TestBadChangesSayWhereAndChangeNothing(t *testing.T) {
	s := start(t, impatient)
	files := guarded("")
	files["libraries/common/c.rego"] = "is_admin if input.admin\nlevel(x) := x"
	files["systems/app/users.json"] = `{"ana": 1}`
	s.Apply(files)
	in := func(owner, source string) string { return putModule(owner, "r.rego", source) }
	for name, c := range map[string]struct{ call, code, says, field, place string }{
		"v1 syntax":        {in("app", "package policy\n\nx if {\n  1 +\n}"), "INVALID_REGO", "unexpected }", `["put", "0", "source"]`, "5:1"},
		"v0 syntax":        {in("app", "x { true }\ny { 1 + }"), "INVALID_REGO", "unexpected }", "", "2:9"},
		"unsafe variable":  {in("app", "\nx if { y > 1 }"), "INVALID_REGO", "var y is unsafe", "", "2:8"},
		"types":            {in("app", `x := upper(1)`), "INVALID_REGO", "upper: invalid argument", "", "1:6"},
		"recursion":        {in("app", "package object\nusers := "+lib+".policy.rbac.v1.any_role_allows_access"), "INVALID_REGO", "recursive", "", ""},
		"missing library":  {in("guard", "x if data.libraries.comon.is_admin"), "INVALID_REGO", `the nearest is "common"`, "", "1:6"},
		"missing member":   {in("guard", "import data.libraries.common\nx if common.is_admn"), "INVALID_REGO", "the nearest is data.libraries.common.is_admin", "", "2:6"},
		"missing built-in": {in("guard", "x if "+lib+".policy.general.v1.match_request[_]"), "INVALID_REGO", "general.v1.match_requests", "", "1:6"},
		"http.send":        {in("app", `x := http.send({})`), "INVALID_REGO", "neither the network nor the host", "", "1:6"},
		"net.lookup":       {in("app", `x := net.lookup_ip_addr("a")`), "INVALID_REGO", "net.lookup_ip_addr", "", ""},
		"opa.runtime":      {in("app", `x := y if { y := time.now_ns() with time.now_ns as opa.runtime }`), "INVALID_REGO", "opa.runtime", "", ""},
		"schema $ref":      {in("app", `x := json.match_schema(input, {"$ref": "file:///nowhere.json"})`), "INVALID_REGO", "outside itself", "", ""},
		"annotated $ref":   {in("app", "# METADATA\n# schemas:\n#   - input: {$ref: \"http://schemas.invalid/s\"}\nx := 1"), "INVALID_REGO", "outside itself", "", "1:1"},
		"a stack's rows":   {in("app", "package stacks.guard.policy"), "INVALID_REGO", "data.stacks is reserved", "", "1:1"},
		"own features":     {in("app", "package metadata.app.features"), "INVALID_REGO", "setFeatures", "", ""},
		"main":             {in("app", "package main"), "INVALID_REGO", "reserved", "", ""},
		"a system's rows":  {in("guard", "package object"), "INVALID_REGO", "data.stacks.guard", "", ""},
		"another library":  {in("common", "package libraries.other"), "INVALID_REGO", "data.libraries.common", "", ""},
		"others' features": {`setFeatures(system: "app", source: "package metadata.other.features")`, "INVALID_REGO", "metadata.app.features", `["source"]`, ""},
		"reserved data":    {`putData(owner: "app", path: "self/metadata", value: 1)`, "INVALID", "reserved", `["value"]`, ""},
		"data on a rule":   {`putData(owner: "app", path: "policy/enforce", value: [])`, "INVALID", "conflicts", "", ""},
		"through a scalar": {`putData(owner: "app", path: "users/ana/x", value: 1)`, "INVALID", "not an object", `["path"]`, ""},
		"root not object":  {`putData(owner: "app", path: "", value: [])`, "INVALID", "must be a JSON object", "", ""},
		"no such data":     {`deleteData(owner: "app", path: "users/bo")`, "NOT_FOUND", "users/bo", "", ""},
		"bad path":         {putModule("app", "../r.rego", ""), "INVALID", "must be relative", `["put", "0", "path"]`, ""},
		"no such module":   {`putModules(owner: "app", remove: ["policy/rule.rego"])`, "NOT_FOUND", "policy/rules.rego", `["remove", "0"]`, ""},
		"bad id":           {`createSystem(input: {id: "a b"})`, "INVALID", "1 to 64", `["input", "id"]`, ""},
		"taken id":         {`createLibrary(input: {id: "guard"})`, "ALREADY_EXISTS", `stack "guard"`, `["input", "id"]`, ""},
		"wrong kind":       {`deleteStack(id: "app")`, "NOT_FOUND", "no stack", `["id"]`, ""},
		"mistyped id":      {`setLabels(system: "apq")`, "NOT_FOUND", `did you mean "app"`, `["system"]`, ""},
		"stale":            {`updateSystem(id: "app", input: {name: "x"}, ifRevision: 0)`, "STALE_REVISION", "at revision 1", `["ifRevision"]`, ""},
		"bad glob":         {`updateStack(id: "guard", input: {selectors: [{include: [{key: "a", values: ["[x"]}]}]})`, "INVALID", "glob", `["input", "selectors", "0", "include", "0", "values", "0"]`, ""},
		"label twice":      {`setLabels(system: "app", set: [{key: "a", value: "1"}, {key: "a", value: "2"}])`, "INVALID", "twice", `["set", "1"]`, ""},
		"past expiry":      {`grantException(system: "app", input: {name: "x", reason: "r", expiresAt: "2001-01-01T00:00:00Z"})`, "INVALID", "future", `["input", "expiresAt"]`, ""},
		"no reason":        {`grantException(system: "app", input: {name: "x", reason: " "})`, "INVALID", "reason", `["input", "reason"]`, ""},
		"no such grant":    {`revokeException(system: "app", name: "x")`, "NOT_FOUND", "granted exception", `["name"]`, ""},
		"selector's input": {putModule("guard", "selectors/s.rego", `systems contains "app" if input.x`), "INVALID_REGO", "may not depend", "", "1:1"},
		"runaway selector": {putModule("guard", "selectors/s.rego", `systems contains "app" if { `+runaway+` }`), "INVALID_REGO", "deadline", "", ""},
		"runaway labels":   {`putMetadataModules(system: "app", put: [{path: "labels/l.rego", source: ` + quote(`labels := {} if { `+runaway+` }`) + `}])`, "INVALID_REGO", "deadline", "", ""},
		"half of a list": {`applyChanges(changes: [{createSystem: {id: "new"}}, {putModules: {owner: "app", put: [{path: "r.rego", source: "x := ("}]}}])`,
			"INVALID_REGO", "unexpected", `["changes", "1", "putModules", "put", "0", "source"]`, ""},
	} {
		t.Run(name, func(t *testing.T) {
			api := s.For(t)
			payload := api.Mutate(c.call)
			refusal := payload.Get("userErrors.0")
			refusal.Get("code").Is(`"` + c.code + `"`)
			refusal.Get("message").Has(c.says)
			if c.field != "" {
				refusal.Get("field").Is(c.field)
			}
			if c.place != "" {
				line, column, _ := strings.Cut(c.place, ":")
				refusal.Get("location.line").Is(line)
				refusal.Get("location.column").Is(column)
			}
			payload.Get("revision").Is(`null`)
			api.Query(`{ revision systems { totalCount } }`).Is(`{"revision": 1, "systems": {"totalCount": 1}}`)
		})
	}
}

func TestWarnings(t *testing.T) {
	for code, files := range map[string]Files{
		"UNREAD_RULE":      {"systems/app/policy/a/b/r.rego": allowAll},
		"IGNORED_KEY":      {"systems/app/policy/r.rego": "enforce[d] { d := {\"deny\": true} }\nenforce[{\"allowed\": false}] { true }"},
		"MATCHES_NOTHING":  {"stacks/s/stack.yaml": "selectors: {include: {env: [prod]}}", "stacks/s/r.rego": denyIf("true")},
		"UNUSED_EXCEPTION": {"metadata/app/features/features.rego": `exceptions := {"x"}`},
		"UNKNOWN_KEY":      {"systems/app/object/data.json": `{"role_binding": {}, "roles": {"r": {"alow": {}}}, "own_things": 1}`},
		"UNKNOWN_ROLE":     {"systems/app/object/data.json": `{"role_bindings": {"r": {"subjects": {"ids": []}}}}`},
		"MALFORMED_GLOB":   {"systems/app/object/data.json": `{"roles": {"r": {"allow": {"include": [{"actions": ["*"], "resources": ["/a", "[b"]}]}}}}`},
		"TIMEOUT":          {"systems/app/slow/r.rego": "x if { " + runaway + " }"},
	} {
		t.Run(code, func(t *testing.T) {
			s := start(t, impatient)
			saved := s.Apply(files).Get("warnings")
			want := `["` + code + `"]`
			if code == "IGNORED_KEY" || code == "UNKNOWN_KEY" {
				want = `["` + code + `", "` + code + `"]` // their files make the mistake twice
			}
			saved.Get("*.code").Is(want)
			s.Query(`{ systems { nodes { warnings { code } } } stacks { nodes { warnings { code } } } }`).Has(code)
			if code == "MALFORMED_GLOB" {
				saved.Has("object/roles/r/allow/include/0/resources/1")
			}
		})
	}
}

func TestWhatWouldSilentlyDenyNothingIsPointedOut(t *testing.T) {
	const rules, selector = "stacks/guard/policy/rules.rego", "stacks/guard/selectors/s.rego"
	for name, c := range map[string]struct {
		codes string
		files Files
	}{
		"a rule in a test file":        {"RULE_IN_TEST_FILE", Files{"stacks/guard/policy/pen_test.rego": denyIf("true")}},
		"a longer head in a test file": {"RULE_IN_TEST_FILE", Files{"stacks/guard/pen_test.rego": "package stacks.guard\npolicy." + denyIf("true")}},
		"a mask as data":               {"UNREAD_DATA", Files{"stacks/guard/system/log/data.json": `{"mask": ["/input/password"]}`}},
		"a list in a test file":        {"RULE_IN_TEST_FILE", Files{"systems/app/lists/load_test.rego": `blocked := {"a"}`, "systems/app/policy/r.rego": denyIf("data.lists.blocked.a")}},
		"no brackets":                  {"IGNORED_DECISION", guarded(`enforce = d { d := {"denied": true} }`)},
		"a named decision":             {"IGNORED_DECISION", guarded(`enforce["a"] = d { d := {"denied": true} }`)},
		"a message alone":              {"IGNORED_DECISION", guarded(`enforce[msg] { msg := "no" }`)},
		"a decision as data":           {"UNREAD_DATA", Files{"stacks/guard/policy/data.json": `{"enforce": [{"denied": true}]}`}},
		"a transform as data":          {"UNREAD_DATA", Files{"systems/app/transform/newinput/data.json": `{"newinput": {}}`}},
		"exceptions := []":             {"EXCEPTIONS_IN_ARRAY", Files{"metadata/app/features/f.rego": `exceptions := []`}},
		"the year 9999":                {"TIME_OUT_OF_RANGE", guarded(denyIf(`{"end_time": "9999-12-31T23:59:59Z"}`))},
		"selecting by the clock": {"HIDDEN_FROM_SELECTOR", Files{
			rules: denyIf("true"), selector: `systems[id] { data.metadata[id]; not data.metadata[id].features.out }`, "metadata/app/features/f.rego": `out { time.now_ns() > 0 }`,
		}},
		"counting expiring grants": {"HIDDEN_FROM_SELECTOR", Files{
			rules: denyIf("true"), selector: `systems[id] { count(data.metadata[id].features.exceptions) == 0 }`, "systems/app/system.yaml": "exceptions: [{name: out, expiresAt: 2200-01-01}]",
		}},
		"selecting by an expiring grant": {"HIDDEN_FROM_SELECTOR", Files{
			rules: denyIf("true"), selector: `systems[id] { data.metadata[id].labels; not data.metadata[id].features.exceptions.out }`, "systems/app/system.yaml": "exceptions: [{name: out, expiresAt: 2200-01-01}]",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			s.Apply(guarded(""))
			s.Apply(c.files).Get("warnings.*.code").Is(`["` + c.codes + `"]`)
		})
	}
	s := start(t)
	s.TryApply(Files{"systems/app/policy/r.rego": allowIf("f(1)"), "systems/app/policy/r_test.rego": "f(x) := x"}).Get("userErrors.0.message").Has("_test.rego")
	s.TryApply(Files{"metadata/app/features/f.rego": "\nexceptions(x) = 1"}).Get("userErrors.0").Has("not a package or a function")
	s.TryApply(Files{"metadata/app/features/exceptions/f.rego": "z := true"}).Get("userErrors.0").Has("not a package or a function")
	s.Apply(Files{"metadata/app/features/f.rego": "exceptions[\"e\"] = {\"why\": 1}\nexceptions.z.y := 1"})
	s.Query(`{ system(id: "app") { features { exceptions { name } } } }`).Get("system.features.exceptions.*.name").Is(`["e", "z"]`)
}

func TestLibraries(t *testing.T) {
	s := start(t)
	// The user comes before the library, and that before the one that it uses.
	s.Must(`applyChanges(changes: [
		{createSystem: {id: "app", modules: [{path: "r.rego", source: ` + quote(allowIf(`data.global.outer.ok(input.n)`)) + `}]}}
		{createLibrary: {id: "outer", modules: [{path: "o.rego", source: "ok(n) if n < data.libraries.inner.limit"}]}}
		{createLibrary: {id: "inner", modules: [{path: "i.rego", source: "package global.inner\nlimit := data.global.inner.base + 1"}], data: {base: 1}}}])`)
	s.allowed("app", `{"n": 2}`).Is(`false`)
	s.Must(`putData(owner: "inner", path: "base", value: 5)`)
	s.allowed("app", `{"n": 2}`).Is(`true`)
	s.Query(`{ library(id: "inner") { users { nodes { id } } } system(id: "app") { libraries { id } } }`).
		Is(`{"library": {"users": {"nodes": [{"id": "app"}, {"id": "outer"}]}}, "system": {"libraries": [{"id": "inner"}, {"id": "outer"}]}}`)

	for _, call := range []string{`deleteLibrary(id: "outer")`, putModule("outer", "o.rego", "ok(a, b) := a"), putModule("outer", "o.rego", "other := 1")} {
		refusal := s.Mutate(call).Get("userErrors.0")
		refusal.Get("code").Is(`"IN_USE"`)
		refusal.Get("message").Has(`system "app"`)
	}
	s.Mutate(`deleteData(owner: "inner", path: "base")`).Get("userErrors.0.message").Has("data.global.inner.base")
	s.Must(`applyChanges(changes: [{deleteLibrary: {id: "inner"}}, {deleteLibrary: {id: "outer"}}, {deleteSystem: {id: "app"}}])`)
}

func TestALibraryThatNoLongerParsesDeniesUntilItIsMended(t *testing.T) {
	const blocked = `blocked := {"mal"}` + "\n"
	s := start(t)
	files := guarded(denyIf(`input.subject in data.libraries.lists.blocked`))
	files["libraries/lists/l.rego"] = blocked + "deep := " + strings.Repeat("[", 30) + strings.Repeat("]", 30)
	s.Apply(files)
	// Its mistake is told once, and not again for the stack that uses it.
	s.Query(`mutation { ` + putModule("lists", "l.rego", strings.Repeat("[", 200)) + ` { userErrors { location { file } } } }`).
		Get("putModules.userErrors").Is(`[{"location": {"file": "libraries/lists/l.rego"}}]`)
	s.stop()

	stricter := start(t, func(c *server.Config) {
		c.Store = s.config.Store
		c.Limits.Nesting = 20
	})
	stricter.Decide("app", `{"subject": "mal"}`, "reason").Get("reason").Is(`"ERROR"`)
	stricter.Must(putModule("lists", "l.rego", blocked))
	stricter.Decide("app", `{"subject": "mal"}`, "reason").Get("reason").Is(`"DENIED_BY_RULE"`)
	stricter.allowed("app", `{"subject": "ana"}`).Is(`true`)
}

func TestDryRunAndNoChangeMakeNoRevision(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	s.Query(`mutation { applyChanges(dryRun: true, changes: [{deleteStack: {id: "guard"}}]) { revision changes { id kind action } } }`).
		Get("applyChanges").Is(`{"revision": null, "changes": [{"id": "guard", "kind": "STACK", "action": "DELETED"}]}`)
	s.Must(putModule("app", "policy/rules.rego", "\ufeff"+allowAll)).Get("revision").Is(`1`)
	s.Mutate(`applyChanges(ifRevision: 0, changes: [])`).Get("userErrors.0.code").Is(`"STALE_REVISION"`)
	s.Query(`{ revision stacks { totalCount } }`).Is(`{"revision": 1, "stacks": {"totalCount": 1}}`)
}

func TestLeftOutStaysAndNullClears(t *testing.T) {
	s := start(t)
	s.Must(`createStack(input: {id: "s", name: "N", description: "D", enforcement: MONITOR, selectors: [{allSystems: true}]})`)
	const read = `{ stack(id: "s") { name description enforcement selectors { allSystems } } }`
	s.Must(`updateStack(id: "s", input: {name: "M"}, ifRevision: 1)`)
	s.Query(read).Get("stack").Is(`{"name": "M", "description": "D", "enforcement": "MONITOR", "selectors": [{"allSystems": true}]}`)
	s.Must(`updateStack(id: "s", input: {name: null, description: null, selectors: null})`)
	s.Query(read).Get("stack").Is(`{"name": "s", "description": "", "enforcement": "MONITOR", "selectors": []}`)
	s.Try(`mutation($e: Enforcement) { updateStack(id: "s", input: {enforcement: $e}) { revision } }`, Vars{"e": "disabled"}).Get("errors").Has("not a valid Enforcement")
}

const usualSelector = `import data.library.v1.utils.labels.match.v1 as match
systems[system_id] {
  include := {"region": {"us-*"}}
  exclude := {"pci": set()}
  metadata := data.metadata[system_id]
  match.all(metadata.labels.labels, include, exclude)
}`

func TestSelectorsApplyAtOnce(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"stacks/usual/selectors/selector.rego":  usualSelector,
		"stacks/custom/selectors/selector.rego": `systems[id] { data.metadata[id].features.tier == data.stacks.custom.tier }`,
		"stacks/custom/tier.json":               `1`,
		"metadata/app/labels/labels.rego":       `labels := {"region": concat("-", ["us", "east"])}`,
	})
	applied := func(want string) {
		t.Helper()
		s.Query(`{ system(id: "app") { stacks { nodes { id } } } }`).Get("system.stacks.nodes.*.id").Is(want)
	}
	applied(`["usual"]`)
	s.Query(`{ stacks { nodes { selectors { include { key values } exclude { key values } } } } }`).Get("stacks.nodes.*.selectors").
		Is(`[[], [{"include": [{"key": "region", "values": ["us-*"]}], "exclude": [{"key": "pci", "values": []}]}]]`)

	s.Must(`setFeatures(system: "app", source: "tier := 1")`)
	applied(`["custom", "usual"]`)
	s.Must(`putData(owner: "custom", path: "tier", value: 2)`)
	applied(`["usual"]`)
	s.Must(`setLabels(system: "app", set: [{key: "region", value: "us-east-1"}, {key: "pci", value: ""}])`).Get("warnings.0.code").Is(`"MODULE_REPLACED"`)
	applied(`[]`)
	s.Decide("app", `{}`, `explanation { skippedStacks { stack { id } summary unmet { key } excludedBy { key } } }`).Get("explanation.skippedStacks.1").
		Is(`{"stack": {"id": "usual"}, "summary": "The system has no label that matches region=us-* (its region is \"us-east-1\", and * stops at - . and _) and is excluded by its label pci=.",
			"unmet": [{"key": "region"}], "excludedBy": [{"key": "pci"}]}`)
	s.Must(`updateStack(id: "usual", input: {selectors: [{include: [{key: "*", values: ["us-**", "*"]}]}]})`)
	applied(`["usual"]`)
	s.Must(`createSystem(input: {id: "later"})`)
	s.Must(`createSystem(input: {id: "latest", labels: [{key: "a", value: "b"}]})`)
	s.Must(`deleteSystem(id: "app")`)
	s.Query(`{ stack(id: "usual") { modules { path } systems { nodes { id } } } }`).Get("stack").Is(`{"modules": [], "systems": {"nodes": [{"id": "latest"}]}}`)
}

func TestAFolderReplacesOnlyWhatItSpeaksOf(t *testing.T) {
	s := start(t)
	s.Apply(Files{
		"systems/app/system.yaml":              "name: App\nlabels: {region: us-east}\nexceptions: [{name: x, reason: r, expiresAt: 2001-01-01}]",
		"systems/app/old.rego":                 "",
		"systems/app/data.yaml":                "old: 1",
		"metadata/app/features/features.rego":  "tier := 1",
		"stacks/usual/selectors/selector.rego": usualSelector,
		"libraries/common/.keep":               "",
	})
	s.Apply(Files{"systems/app/policy/new.rego": "", "stacks/usual/policy/r.rego": allowAll, "metadata/new/labels/labels.rego": "package metadata.new.labels\n"})
	s.Query(`{ system(id: "app") { name labels { key } modules { path } data features { source exceptions { name } } stacks { totalCount } } }`).Get("system").
		Is(`{"name": "App", "labels": [{"key": "region"}], "modules": [{"path": "policy/new.rego"}], "data": {},
			"features": {"source": "tier := 1", "exceptions": [{"name": "x"}]}, "stacks": {"totalCount": 1}}`)
	s.Query(`{ system(id: "new") { labels { key value } } libraries { totalCount } }`).
		Is(`{"system": {"labels": [{"key": "system-type", "value": "entitlements"}]}, "libraries": {"totalCount": 1}}`)

	s.Apply(Files{"metadata/app/labels/labels.rego": `labels := {"region": "eu"}`})
	s.Apply(Files{"metadata/app/notifications/n.rego": ""})
	s.Query(`{ system(id: "app") { labels { value } features { source } metadataModules { path } } }`).Get("system").
		Is(`{"labels": [{"value": "eu"}], "features": {"source": null}, "metadataModules": [{"path": "labels/labels.rego"}, {"path": "notifications/n.rego"}]}`)
	s.TryApply(Files{"metadata/app/labels/labels.rego": `labels := {"a": "1"}`, "systems/app/system.yaml": "labels: {a: 2}"}).Get("userErrors.0.message").Has("keep one or the other")
}

func TestEdgesGoBothWays(t *testing.T) {
	s := startDemo(t)
	s.Query(`{ labels(key: "environment") { nodes { value systems { nodes { id } } } } }`).Get("labels.nodes").Is(`[
		{"value": "production", "systems": {"nodes": [{"id": "employee-portal"}, {"id": "partner-management"}]}},
		{"value": "staging", "systems": {"nodes": [{"id": "us-employee-apps"}]}}]`)
	s.Query(`{ stack(id: "production") { exceptions { nodes { id system { id } stacks { id } } } } }`).Get("stack.exceptions.nodes").
		Is(`[{"id": "partner-management/production.bulk-export", "system": {"id": "partner-management"}, "stacks": [{"id": "production"}]}]`)
	s.Query(`{ all: exceptions { totalCount } soon: exceptions(expiresBefore: "2200-01-01T00:00:00Z") { totalCount } off: exceptions(active: false) { totalCount } }`).
		Is(`{"all": {"totalCount": 2}, "soon": {"totalCount": 1}, "off": {"totalCount": 0}}`)
	s.Query(`{ systems(matching: {allSystems: true, exclude: [{key: "data"}]}, search: "MANAGE") { nodes { id } } }`).Get("systems.nodes.*.id").Is(`["partner-management"]`)
	s.Query(`{ a: node(id: "acme") { __typename } b: node(id: "global") { __typename } c: node(id: "nope") { id } }`).
		Is(`{"a": {"__typename": "Library"}, "b": {"__typename": "Stack"}, "c": null}`)
	s.Query(`{ system(id: "employee-portal") { a: data(path: "object/resources/~1directory") b: data(path: "object/actions/1") c: data(path: "x") features { value } } }`).
		Get("system").Is(`{"a": {"personal": false}, "b": "write", "c": null, "features": {"value": {"exceptions": []}}}`)
}

func TestPaging(t *testing.T) {
	s := start(t)
	files := Files{}
	for i := range 60 {
		files["systems/s"+strconv.Itoa(100+i)+"/.keep"] = ""
	}
	s.Apply(files)
	page := func(arguments string) (ids, info string, cursors []string) {
		p := s.Query(`{ systems` + arguments + ` { totalCount edges { cursor node { id } } pageInfo { hasNextPage hasPreviousPage } } }`).Get("systems")
		for _, cursor := range p.Get("edges.*.cursor").Items() {
			cursors = append(cursors, quote(cursor.String()))
		}
		return p.Get("edges.*.node.id").String(), p.Get("pageInfo").String(), cursors
	}
	_, _, cursors := page("")
	if len(cursors) != 50 {
		t.Fatalf("a page holds %d by default", len(cursors))
	}
	s.Must(`deleteSystem(id: "s101")`)
	for arguments, want := range map[string]string{
		"(first: 2)":                            `["s100","s102"]{"hasNextPage":true,"hasPreviousPage":false}`,
		"(last: 1)":                             `["s159"]{"hasNextPage":false,"hasPreviousPage":true}`,
		"(first: 0)":                            `[]{"hasNextPage":true,"hasPreviousPage":false}`,
		"(first: 1, after: " + cursors[1] + ")": `["s102"]{"hasNextPage":true,"hasPreviousPage":true}`,
		"(last: 5, before: " + cursors[2] + ")": `["s100"]{"hasNextPage":true,"hasPreviousPage":false}`,
		"(after: " + cursors[3] + ", before: " + cursors[5] + ")": `["s104"]{"hasNextPage":true,"hasPreviousPage":true}`,
	} {
		if ids, info, _ := page(arguments); ids+info != want {
			t.Errorf("systems%s gave %s%s, want %s", arguments, ids, info, want)
		}
	}
	for _, arguments := range []string{`(after: "junk")`, `(first: -1)`} {
		s.Try(`{ systems` + arguments + ` { totalCount } }`).Get("errors.0.extensions.code").Is(`"INVALID"`)
	}
}
