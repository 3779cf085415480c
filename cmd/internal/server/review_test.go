package server_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies"
	"overrule/policies/citest"
)

const officeModel = "systems/app/object/data.json"

var rolesDecide = allowIf(`count(`+lib+`.policy.rbac.v1.any_role_allows_access) > 0`) + "\n" + denyIf(`count(`+lib+`.policy.rbac.v1.any_role_denies_access) > 0`)

// office lets ana and bo read, and bo export, though a stack bans that.
var office = Files{
	appRules: rolesDecide,
	officeModel: `{"users": {"ana": {}, "bo": {}, "cy": {}}, "service_accounts": {"cron": {}}, "groups": {"staff": {"users": ["ana", "bo"]}},
		"actions": ["read", "export"], "resources": {"/a": {}, "/b/*": {}},
		"roles": {"reader": {"allow": {"include": [{"actions": ["read"], "resources": ["/a", "/b/*"]}]}}, "all": {"allow": {"include": [{"actions": ["*"], "resources": ["/a"]}]}}},
		"role_bindings": {"reader": {"subjects": {"ids": ["staff"]}}, "all": {"subjects": {"ids": ["bo", "cron"]}}}}`,
	guardFile: everySystem,
	guardsRules: `# METADATA
# title: No exports
` + denyIf(`input.action == "export"; not input.context.approved; not data.metadata[data.self.metadata.system_id].features.exceptions.exports`),
}

func accessPage(api apitest.API, arguments, fields string) apitest.JSON {
	api.T.Helper()
	return api.Query(`{ system(id: "app") { access(` + arguments + `) { ` + fields + ` } } }`).Get("system.access")
}

func spelt(page apitest.JSON) (requests []string) {
	for _, node := range page.Get("nodes").Items() {
		requests = append(requests, fmt.Sprint(node.Get("subject"), " ", node.Get("resource"), " ", node.Get("action")))
	}
	return requests
}

const pageFields = `nodes { subject resource action } pageInfo { hasNextPage hasPreviousPage startCursor endCursor } failed progress`

// allAccess reads every page, from the end if the arguments have last.
func allAccess(api apitest.API, arguments string) (requests []string, failed, pages int) {
	api.T.Helper()
	more, cursor, argument := "hasNextPage", "endCursor", "after"
	isBackward := strings.Contains(arguments, "last:")
	if isBackward {
		more, cursor, argument = "hasPreviousPage", "startCursor", "before"
	}
	for from := ""; ; {
		page := accessPage(api, arguments+from, pageFields)
		if isBackward {
			requests = append(spelt(page), requests...)
		} else {
			requests = append(requests, spelt(page)...)
		}
		failed += page.Get("failed").Int()
		pages++
		if page.Get("pageInfo."+more).Value == false {
			page.Get("progress").Is("1")
			return requests, failed, pages
		}
		from = fmt.Sprintf(", %s: %q", argument, page.Get("pageInfo."+cursor).String())
	}
}

func wantAccess(api apitest.API, arguments string, want ...string) {
	api.T.Helper()
	if got, _, _ := allAccess(api, arguments); !slices.Equal(got, want) {
		api.T.Errorf("access(%s)\n got %q\nwant %q", arguments, got, want)
	}
}

func TestAccessIsWhatIsReallyAllowed(t *testing.T) {
	s := start(t)
	s.Apply(office)
	wantAccess(s.API, "first: 9", "ana /a read", "ana /b/* read", "bo /a read", "bo /b/* read", "cron /a read")
	wantAccess(s.API, `action: "export"`)
	wantAccess(s.API, `action: "export", context: {approved: true}`, "bo /a export", "cron /a export")
	wantAccess(s.API, `subject: "staff", resource: "/b/7", context: null`, "staff /b/7 read")
	wantAccess(s.API, `subjects: ["cy", "cron", "bo", "bo"], action: "burn"`, "bo /a burn", "cron /a burn")
	wantAccess(s.API, `subjects: []`)

	s.Must(`grantException(system: "app", input: {name: "exports", reason: "Audit.", expiresAt: ` + s.in(time.Hour) + `})`)
	wantAccess(s.API, `action: "export"`, "bo /a export", "cron /a export")
	s.skip(2 * time.Hour)
	wantAccess(s.API, `action: "export"`)

	page := accessPage(s.API, "first: 1", `totalCount leftOut edges { cursor } pageInfo { endCursor } nodes { decision { id allowed explanation { system { verdict } } } }`)
	page.Get("totalCount").Is("5")
	page.Get("nodes.0.decision").Is(`{"id": null, "allowed": true, "explanation": {"system": {"verdict": "ALLOW"}}}`)
	page.Get("leftOut").Has(`A glob, such as \"/b/*\"`, `Roles also name \"*\"`)
	page.Get("pageInfo.endCursor").Is(quote(page.Get("edges.0.cursor").String()))

	// A cursor keeps its place when its subject goes.
	s.Must(`deleteData(owner: "app", path: "object/users/ana")`)
	wantAccess(s.API, `after: "`+page.Get("pageInfo.endCursor").String()+`"`, "bo /a read", "bo /b/* read", "cron /a read")
	s.Query(`{ system(id: "app") { accessRange { subjects(search: "C") { nodes } actions { nodes } resources(last: 1) { totalCount nodes } } } }`).Get("system.accessRange").Is(
		`{"subjects": {"nodes": ["cron", "cy"]}, "actions": {"nodes": ["export", "read"]}, "resources": {"totalCount": 2, "nodes": ["/b/*"]}}`)

	s.Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is("0")
	for arguments, why := range map[string]string{
		`first: 501`: "--max-page", `last: -1`: "cannot hold", `after: "YzphbmE"`: "not a cursor", `budgetSeconds: 0`: "more than 0", `subject: "a", subjects: []`: "not both",
	} {
		s.Try(`{ system(id: "app") { access(` + arguments + `) { totalCount } } }`).Get("errors.0.message").Has(why)
	}
}

func TestAccessSaysWhatFails(t *testing.T) {
	s := start(t)
	s.Apply(with(office, Files{"systems/app/policy/more.rego": `enforce contains {"denied": "yes"} if input.subject == "bo"`}))
	for _, arguments := range []string{"first: 1", "last: 2", "first: 50"} {
		if requests, failed, _ := allAccess(s.API, arguments); len(requests) != 3 || failed != 4 {
			t.Errorf("%s: %d fail beside %q", arguments, failed, requests)
		}
	}
	accessPage(s.API, "first: 50", "firstFailure").Has(`Subject \"bo\", action \"export\"`, "must be true or false")

	s.Apply(Files{"systems/app/object/users.rego": "package object\nusers := {u: {}} if { some u in [\"a\", \"b\"]; not input.x }"})
	s.Try(`{ system(id: "app") { access { totalCount } } }`).Get("errors.0.message").Has("the object model fails")
}

func TestAccessThatRunsOutOfTimeGoesOnWhereItStopped(t *testing.T) {
	citest.Slow(t)
	s := start(t)
	s.Apply(office)
	want, _, _ := allAccess(s.API, "first: 50")
	for _, size := range []string{"first: 50", "last: 50"} {
		if got, _, pages := allAccess(s.API, size+", budgetSeconds: 0.000000001"); !slices.Equal(got, want) || pages != 16 {
			t.Errorf("%s: got %q in %d pages", size, got, pages)
		}
	}

	s = start(t, impatient, func(c *server.Config) { c.RequestTimeout = 3 * time.Second })
	s.Apply(with(office, Files{guardsRules: denyIf(`input.subject; ` + runaway)}))
	page := accessPage(s.API, "first: 50", pageFields)
	if page.Get("pageInfo.hasNextPage").Value != true || page.Get("failed").Int() == 0 {
		t.Errorf("got %s", page)
	}
	s.Try(`{ system(id: "app") { access(budgetSeconds: 0.001) { totalCount } } }`).Get("errors.0").Has("TIMEOUT", "of 16 requests")
}

func TestWhoMayListAccess(t *testing.T) {
	s := start(t, secured)
	s.Apply(office)
	const search = `{"subject": {"type": "user"}, "action": {"name": "read"}, "resource": {"type": "x", "id": "/a"}}`
	for grant, may := range map[string]struct{ list, search bool }{
		`{role: VIEWER, scope: "app"}`: {true, true}, `{role: LISTER, scope: "app"}`: {false, true}, `{role: LISTER}`: {false, true},
		`{role: DECIDER}`: {}, `{role: AGENT}`: {}, `{role: ADMINISTRATOR, scope: "guard"}`: {},
	} {
		_, token := s.NewToken(grant)
		for _, field := range []string{"access { totalCount }", "accessRange { leftOut }"} {
			code, _ := s.As(token).Try(`{ system(id: "app") { ` + field + ` } }`).Find("errors.0.extensions.code")
			if (code.Value != "FORBIDDEN") != may.list {
				t.Errorf("%s gets %v for %s", grant, code.Value, field)
			}
		}
		s.As(token).Post("/systems/app/access/v1/search/subject", search).Expect(map[bool]int{true: 200, false: 403}[may.search])
	}
	_, token := s.NewToken(`{role: LISTER, scope: "app"}`)
	s.As(token).Decide("app", `{"subject": "ana", "action": "read", "resource": "/a"}`, "allowed").Get("allowed").Is("true")
	s.Mutate(`createToken(input: {name: "x", grants: [{role: LISTER, scope: "guard"}]})`).Get("userErrors.0.code").Is(`"INVALID"`)
}

// randomOffice is a workspace in parts, so that a change can draw one of them again.
type randomOffice struct{ *rand.Rand }

var (
	people  = []string{"ana", "bo", "cy", "cron"}
	verbs   = []string{"export", "read", "write"}
	things  = []string{"/a", "/b/*", "/b/c.d"}
	fromAll = `data.metadata[data.self.metadata.system_id].features`
)

func (r randomOffice) one(of ...string) string { return of[r.IntN(len(of))] }

func (r randomOffice) some(of ...string) string {
	return string(policies.Encode(slices.DeleteFunc(slices.Clone(of), func(string) bool { return r.IntN(3) == 0 })))
}

func (r randomOffice) condition() string {
	return r.one(
		`input.action == "`+r.one(verbs...)+`"`, `input.subject == "`+r.one(people...)+`"`, `startswith(input.resource, "/b")`,
		`data.object.users[input.subject].level > 1`, `not `+fromAll+`.exceptions.x`, fromAll+`.strict`, `input.subject in data.watched`, `data.own.flag`, `data.own`,
		`input.subject in data.libraries.hr.leavers`, `input.context.risk > 1`, `input.extra`, `count(`+lib+`.policy.rbac.v1.any_role_allows_access) == 0`,
		`"staff" in `+lib+`.policy.rbac.v1.groups_for_input_user[_].groups`,
		lib+`.policy.abac.v1.resource_has_attributes_glob[_] with data.library.parameters as {"attributes": {"secret": true}}`)
}

func (r randomOffice) rules() string {
	var rules []string
	for range 1 + r.IntN(2) {
		decision := r.one(`{"denied": true}`, `{"denied": true}`, `{"allowed": true}`, `{"entz": {"e"}}`)
		rules = append(rules, fmt.Sprintf("enforce contains %s if {\n%s\n%s\n}", decision, r.condition(), r.condition()))
	}
	return strings.Join(rules, "\n")
}

func (r randomOffice) role() string {
	return fmt.Sprintf(`{%q: {"include": [{"actions": %s, "resources": %s}]}}`, r.one("allow", "allow", "allow", "deny"), r.some("read", "write", "e*"), r.some("/a", "/b/**"))
}

func (r randomOffice) files() Files {
	const object = "systems/app/object/"
	return Files{
		appRules:                      rolesDecide,
		"systems/app/own.rego":        r.one("package own\nflag := true", "package own\nflag if input.action == \"read\"", "package own\nflag if false", "package other"),
		"systems/app/watched.json":    r.some(people...),
		"systems/app/system.yaml":     r.one("exceptions: [x]", "exceptions: []"),
		object + "users.json":         fmt.Sprintf(`{"ana": {"level": %d}, "bo": {"level": %d}, "cy": {}}`, r.IntN(3), r.IntN(3)),
		object + "data.json":          `{"service_accounts": {"cron": {}}, "actions": ["export", "read", "write"]}`,
		object + "resources.json":     fmt.Sprintf(`{"/a": {"secret": %t}, "/b/*": {"secret": %t}, "/b/c.d": {}}`, r.IntN(2) == 0, r.IntN(2) == 0),
		object + "groups.json":        `{"staff": {"users": ` + r.some(people...) + `}}`,
		object + "roles.json":         `{"a": ` + r.role() + `, "b": ` + r.role() + `}`,
		object + "role_bindings.json": `{"a": {"subjects": {"ids": ["staff"]}}, "b": {"subjects": {"ids": ` + r.some(people...) + `}}}`,
		"systems/app/transform/newinput/t.rego": r.one(`x := 1`, `x := 1`, `newinput := object.union(input, {"extra": input.subject in data.watched})`,
			`newinput := object.union(input, {"subject": "ana"}) if input.subject == "cy"`),
		"metadata/app/features/features.rego": r.one("strict := true", "strict := false", `strict if input.resource == "/a"`, "strict if count(data.watched) > 2"),
		"libraries/hr/leavers.json":           r.some(people...),
		guardFile:                             everySystem + "\nenforcement: " + r.one("enforce", "enforce", "monitor"),
		guardsRules:                           r.rules(),
		"stacks/other/stack.yaml":             everySystem,
		"stacks/other/policy/rules.rego":      r.rules(),
	}
}

// decideAll asks decide about every request, in the order of access.
func (r *running) decideAll(context string) (requests []string, decisions []apitest.JSON) {
	var batch []string
	for _, subject := range slices.Sorted(slices.Values(people)) {
		for _, resource := range things {
			for _, action := range verbs {
				requests = append(requests, subject+" "+resource+" "+action)
				batch = append(batch, fmt.Sprintf(`{system: "app", input: {subject: %q, resource: %q, action: %q, context: %s}}`, subject, resource, action, context))
			}
		}
	}
	return requests, r.Query(`{ decideBatch(requests: [` + strings.Join(batch, ",") + `]) { allowed entz } }`).Get("decideBatch").Items()
}

var (
	reviewChanges = flag.Int("review-changes", citest.Fewer(100), "how many changes TestReviewsAgreeWithDecidingEveryRequest makes")
	reviewSeed    = flag.Uint64("review-seed", 1, "its seed")
)

func TestReviewsAgreeWithDecidingEveryRequest(t *testing.T) {
	r := randomOffice{rand.New(rand.NewPCG(*reviewSeed, 2))}
	s := start(t)
	files := r.files()
	s.Apply(files)
	seen := map[string]int{}
	for range *reviewChanges {
		next := maps.Clone(files)
		drawn := r.files()
		for range 1 + r.IntN(3) {
			name := r.one(slices.Sorted(maps.Keys(files))...)
			next[name] = drawn[name]
		}
		context := r.one("{risk: 0}", "{risk: 2}")
		_, before := s.decideAll(context)
		swept := s.Query(`query($c: [ChangeInput!]!) { previewChanges(changes: $c, recent: 0) { sweep(context: `+context+`) { complete newlyAllowed newlyDenied entzChanged } } }`,
			Vars{"c": next.Changes()}).Get("previewChanges.sweep")
		s.Apply(next)
		requests, after := s.decideAll(context)

		var allowed []string
		effects := map[string]int{}
		for i, is := range after {
			if is.Get("allowed").Value == true {
				allowed = append(allowed, requests[i])
			}
			if was := before[i]; was.Get("allowed").Value != is.Get("allowed").Value {
				effects[is.Get("allowed").String()]++
			} else if was.String() != is.String() {
				effects["entz"]++
			}
		}
		swept.Is(fmt.Sprintf(`{"complete": true, "newlyAllowed": %d, "newlyDenied": %d, "entzChanged": %d}`, effects["true"], effects["false"], effects["entz"]))
		wantAccess(s.API, fmt.Sprintf("%s: %d, context: %s", r.one("first", "last"), 3+r.IntN(20), context), allowed...)
		if t.Failed() {
			t.Fatalf("from %q\nto %q", files, next)
		}
		for effect := range effects {
			seen[effect]++
		}
		files = next
	}
	if min(seen["true"], seen["false"], seen["entz"]) < *reviewChanges/25 {
		t.Errorf("too few changes made a difference: %v", seen)
	}
}
