package bundle_test

import (
	"testing"
	"time"

	"overrule/policies"
)

const (
	reading   = `{"subject": "ana", "action": "read"}`
	exporting = `{"subject": "ana", "action": "export"}`
)

const denyExportsUnlessExcepted = `
features := data.metadata[data.self.metadata.system_id].features

enforce contains {"denied": true, "message": "no exports"} if {
	not features.exceptions["guard.export"]
	input.action == "export"
}`

func TestOPAGivesTheServersAnswer(t *testing.T) {
	type owners = []*policies.Owner
	cases := []struct {
		name            string
		owners          owners
		allowed, denied []string
	}{
		{
			name:   "no rules at all",
			owners: owners{policies.NewOwner(policies.System, shop)},
			denied: []string{reading, ""},
		},
		{
			name:    "a stack overrules the system",
			owners:  owners{system(allowAll), stack("guard", denyExports)},
			allowed: []string{reading, ""},
			denied:  []string{exporting},
		},
		{
			name:    "the system overrules a stack",
			owners:  owners{system(denyExports), stack("open", allowAll)},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "false neither allows nor denies",
			owners: owners{system(`
				enforce contains {"allowed": false, "denied": false}
				enforce contains {"allowed": true} if input.action == "read"`)},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "entitlements are gathered from all, even on a denial",
			owners: owners{
				system(`enforce contains {"allowed": true, "entz": {"a", 1}}`),
				stack("extra", `enforce contains {"entz": {"a", {"limit": 5}}}`),
				stack("guard", denyExports),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "what is monitored is only reported",
			owners: owners{
				system(allowAll + "\n" + `monitor contains {"denied": true, "entz": {"watched"}}`),
				monitored(stack("trial", denyExports)),
			},
			allowed: []string{reading, exporting},
		},
		{
			name:    "a stack that does not apply has no say",
			owners:  owners{system(allowAll), stackElsewhere("guard", denyExports)},
			allowed: []string{exporting},
		},
		{
			name: "a child package of the system",
			owners: owners{
				withModule(system(allowAll), "sales.rego", "package policy.sales\n"+denyExports),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "the data of the system, a stack and a library",
			owners: owners{
				withData(system(`enforce contains {"allowed": true} if input.subject in data.staff`), `{"staff": ["ana", "bo", "cy"]}`),
				withData(stack("guard", `
					enforce contains {"denied": true} if input.subject in data.stacks.guard.banned
					enforce contains {"denied": true} if data.libraries.hr.has_left(input.subject)`), `{"banned": ["bo"]}`),
				withData(library("hr", `has_left(name) if name in data.libraries.hr.leavers`), `{"leavers": ["cy"]}`),
			},
			allowed: []string{`{"subject": "ana"}`},
			denied:  []string{`{"subject": "bo"}`, `{"subject": "cy"}`, `{"subject": "di"}`},
		},
		{
			name: "the built-in library and an object model",
			owners: owners{withData(system(`
				enforce contains {"allowed": true, "message": message} if {
					data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access[message]
				}`), `{"object": {
					"users": {"ana": {}, "bo": {}},
					"groups": {"staff": {"users": ["ana"]}},
					"roles": {"reader": {"allow": {"include": [{"actions": ["read"], "resources": ["/books/**"]}]}}},
					"role_bindings": {"reader": {"subjects": {"ids": ["staff"]}}}
				}}`)},
			allowed: []string{`{"subject": "ana", "action": "read", "resource": "/books/1"}`},
			denied: []string{
				`{"subject": "bo", "action": "read", "resource": "/books/1"}`,
				`{"subject": "ana", "action": "read", "resource": "/tills/1"}`,
			},
		},
		{
			name: "stacks see the transformed input, or the given one if there is none",
			owners: owners{
				withModule(system(allowAll), "transform/newinput/newinput.rego", `newinput := {"action": input.verb}`),
				stack("guard", denyExports),
			},
			allowed: []string{`{"verb": "read", "action": "export"}`},
			denied:  []string{`{"verb": "export"}`, exporting},
		},
		{
			name: "notifications see the outcome",
			owners: owners{
				withMetadata(system(`enforce contains {"allowed": true, "notify": {"from a rule"}}`),
					"notifications/notifications.rego", `notify contains "refused" if data.context.outcome.allowed == false`),
				stack("guard", denyExports),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "an exception declared in the features",
			owners: owners{
				withMetadata(system(allowAll), policies.FeaturesPath, `exceptions := {"guard.export"}`),
				stack("guard", denyExportsUnlessExcepted),
			},
			allowed: []string{exporting},
		},
		{
			name: "Rego v0 beside v1",
			owners: owners{
				system(`enforce[decision] { decision := {"allowed": true} }`),
				stack("guard", denyExports),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			// The manifest names v0 files by glob.
			name: "Rego v0 in a file named like a glob",
			owners: owners{
				withModule(system(allowAll), "v0[old].rego", `enforce[d] { input.action == "export"; d := {"denied": true} }`),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
		{
			name: "a rule that OPA reads as an object",
			owners: owners{
				system(allowAll),
				stack("guard", `enforce[d] if { input.action == "export"; d := {"denied": true} }`),
			},
			allowed: []string{reading},
			denied:  []string{exporting},
		},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			graph := graphOf(t, c.owners...)
			built := build(t, graph)
			if built.Problem != "" {
				t.Fatal(built.Problem)
			}
			for _, input := range c.allowed {
				wantSameAnswer(t, graph, built, input, noon, true)
			}
			for _, input := range c.denied {
				wantSameAnswer(t, graph, built, input, noon, false)
			}
		})
	}
}

// The server also reports an error for these, so only the verdicts are compared.
func TestAMalformedResultDeniesOnBothSides(t *testing.T) {
	for _, rules := range []string{
		`enforce contains {"allowed": input.action}`,
		`enforce contains {"denied": input.action}`,
		`enforce := input.action`,
	} {
		graph := graphOf(t, system(allowAll), stack("guard", rules))
		if askOPA(t, build(t, graph), reading, noon).allowed() {
			t.Errorf("OPA allows with %s", rules)
		}
		if askServer(t, graph, reading, noon).allowed() {
			t.Errorf("the server allows with %s", rules)
		}
	}
}

// An agent may be cut off from the server, so one bundle must serve before and after the expiry.
func TestAGrantExpiresByOPAsClock(t *testing.T) {
	expiry := noon.Add(5 * time.Nanosecond) // its fraction needs leading zeros
	cases := []struct {
		name    string
		expiry  *time.Time
		now     time.Time
		allowed bool
	}{
		{"just before the expiry", &expiry, expiry.Add(-time.Nanosecond), true},
		{"at the expiry", &expiry, expiry, false},
		{"no expiry", nil, noon, true},
		{"an expiry too late for 64 bits of nanoseconds", new(time.Date(2300, 1, 1, 0, 0, 0, 0, time.UTC)), noon, true},
		{"an expiry at the epoch", new(time.Unix(0, 0)), noon, false},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			graph := graphOf(t, withGrant(system(allowAll), "guard.export", c.expiry), stack("guard", denyExportsUnlessExcepted))
			wantSameAnswer(t, graph, build(t, graph), exporting, c.now, c.allowed)
		})
	}
}

func TestGrantsJoinTheExceptionsThatTheFeaturesDeclare(t *testing.T) {
	const granted = `needs "quoting" \ too`
	owner := system(`enforce contains {"allowed": true} if data.metadata.shop.features.exceptions[input.name]`)
	owner = withMetadata(owner, policies.FeaturesPath, `exceptions := {"declared"}`)
	owner = withGrant(owner, granted, new(noon.Add(time.Hour)))
	graph := graphOf(t, owner)
	built := build(t, graph)
	askGranted := string(policies.Encode(map[string]string{"name": granted}))

	wantSameAnswer(t, graph, built, askGranted, noon, true)
	wantSameAnswer(t, graph, built, askGranted, noon.Add(time.Hour), false)
	wantSameAnswer(t, graph, built, `{"name": "declared"}`, noon.Add(time.Hour), true)
}

func TestARuleCannotReviveAGrantByReplacingTheClock(t *testing.T) {
	owner := system(`
		excepted if data.metadata.shop.features.exceptions["guard.export"]
		enforce contains {"allowed": true} if excepted with time.now_ns as 0`)
	graph := graphOf(t, withGrant(owner, "guard.export", &noon))
	built := build(t, graph)

	wantSameAnswer(t, graph, built, exporting, noon.Add(-time.Hour), true)
	wantSameAnswer(t, graph, built, exporting, noon.Add(time.Hour), false)
}
