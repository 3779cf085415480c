package server_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/coreos/go-oidc/v3/oidc/oidctest"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
)

const looksFor = "features := data.metadata[data.self.metadata.system_id].features\n"

// company has two of everything, so that a role over one can be seen not to reach the other.
var company = Files{
	"systems/app/system.yaml":               "labels: {env: prod}",
	"systems/app/policy/rules.rego":         allowIf("data.libraries.common.ok"),
	"systems/app/transform/newinput/t.rego": `newinput := object.union(input, {"subject": data.object.aliases[input.subject]})`,
	"systems/secret-system/system.yaml":     "labels: {secret-label: x}\nexceptions: [secret-exception]",
	"systems/secret-system/policy/r.rego":   allowIf("data.libraries.common.other"),
	"stacks/guard/stack.yaml":               "selectors: {include: {env: [prod, staging]}}",
	"stacks/guard/policy/rules.rego":        looksFor + denyIf(`input.hidden_condition; not features.exceptions.own; not features.exceptions.shared`),
	"stacks/secret-stack/stack.yaml":        "selectors: {include: {secret-label: []}}",
	"stacks/secret-stack/policy/rules.rego": looksFor + denyIf(`not features.exceptions.shared; not features.exceptions["secret-exception"]`),
	"libraries/common/c.rego":               "ok := true\nother := true",
}

var roles = map[string]string{
	"admin": `{role: ADMINISTRATOR}`, "viewer": `{role: VIEWER}`, "owner": `{role: OWNER}`, "manager": `{role: METADATA_MANAGER}`, "decider": `{role: DECIDER}`,
	"app-admin": `{role: ADMINISTRATOR, scope: "app"}`, "app-viewer": `{role: VIEWER, scope: "app"}`, "app-owner": `{role: OWNER, scope: "app"}`,
	"app-manager": `{role: METADATA_MANAGER, scope: "app"}`, "app-decider": `{role: DECIDER, scope: "app"}`, "app-agent": `{role: AGENT, scope: "app"}`,
	"guard-viewer": `{role: VIEWER, scope: "guard"}`, "guard-owner": `{role: OWNER, scope: "guard"}`, "guard-manager": `{role: METADATA_MANAGER, scope: "guard"}`,
	"common-owner": `{role: OWNER, scope: "common"}`, "app-lister": `{role: LISTER, scope: "app"}`,
}

// Who may do what. An administrator of the workspace may do everything.
const (
	readAll      = "viewer owner manager"
	readApp      = readAll + " app-admin app-viewer app-owner app-manager"
	readGuard    = readAll + " guard-viewer guard-owner guard-manager"
	browse       = readApp + " " + readGuard + " common-owner"
	editApp      = "owner app-admin app-owner"
	manageApp    = "manager app-admin app-manager"
	editGuard    = "owner guard-owner"
	manageGuard  = "manager guard-manager"
	nobodyElse   = ""
	appQuestion  = `system: "app", input: {}`
	folderOfNone = `{putFolder: {prune: true, files: [{path: "systems/app/system.yaml", content: ""}]}}`
)

// Each query must be refused with FORBIDDEN, or not at all.
var queries = map[string]string{
	`decide(` + appQuestion + `) { allowed response }`:                    readApp + " decider app-decider app-lister",
	`decide(system: "secret-system", input: {}) { allowed }`:              readAll + " decider",
	`decide(system: "missing", input: {}) { allowed }`:                    readAll + " decider",
	`decide(` + appQuestion + `) { explanation { input } }`:               readApp,
	`decide(` + appQuestion + `, at: "2030-01-01T00:00:00Z") { allowed }`: readApp,
	`decideBatch(requests: [{` + appQuestion + `}]) { allowed }`:          readApp + " decider app-decider app-lister",
	`viewer { name }`:                              browse + " decider app-decider app-lister app-agent",
	`revision`:                                     browse,
	`oldestRevision`:                               browse,
	`node(id: "app") { id }`:                       browse,
	`system(id: "app") { id }`:                     browse,
	`stack(id: "guard") { id }`:                    browse,
	`library(id: "common") { modules { source } }`: readAll + " common-owner",
	`systems { totalCount }`:                       browse,
	`stacks { totalCount }`:                        browse,
	`libraries { totalCount }`:                     browse,
	`labels { totalCount }`:                        browse,
	`exceptions { totalCount }`:                    browse,
	`revisions { totalCount }`:                     browse,
	`revisions(owner: "guard") { totalCount }`:     readGuard,
	`revisionByNumber(number: 1) { number }`:       browse,
	`files { path }`:                               browse,
	`decisions { totalCount }`:                     browse,
	`loggedDecision(id: "x") { id }`:               browse,
	`decisionLog { dropped }`:                      readAll,
	`snippets { id }`:                              browse,
	`renderSnippet(input: {snippet: "general.v1.match_requests", verdict: DENY})`:          browse,
	`runTests(owner: "app") { passed }`:                                                    readApp,
	`previewChanges(changes: [], requests: [{` + appQuestion + `}]) { warnings { code } }`: readApp,
	`agents { totalCount }`:                                      browse,
	`bundleSigningKey(system: "app") { keyId }`:                  readApp + " app-agent",
	`sources { totalCount }`:                                     browse,
	`proposals { totalCount }`:                                   browse,
	`proposal(id: "x") { id }`:                                   browse,
	`formatRego(source: "x := 1") { source }`:                    browse,
	`buildRule(input: {snippet: "x", verdict: DENY}) { source }`: browse,
	`compareRevisions(from: 0, to: 1) { diff }`:                  browse,
	`compareRevisions(from: 0, to: 1, owner: "guard") { diff }`:  readGuard,
	`contentsAt(owner: "app", revision: 1) { revision }`:         readApp,
	`tokens { totalCount }`:                                      nobodyElse,
	`roleBindings { totalCount }`:                                nobodyElse,
}

var mutations = map[string]string{
	`createSystem(input: {id: "new"})`:  nobodyElse,
	`createStack(input: {id: "new"})`:   nobodyElse,
	`createLibrary(input: {id: "new"})`: nobodyElse,
	`deleteSystem(id: "app")`:           "app-admin",
	`deleteStack(id: "guard")`:          nobodyElse,
	`deleteLibrary(id: "common")`:       nobodyElse,
	`applyChanges(changes: [{deleteSystem: {id: "app"}}, {createSystem: {id: "app"}}])`:                              nobodyElse,
	`applyChanges(changes: [` + folderOfNone + `])`:                                                                  nobodyElse,
	`updateSystem(id: "app", input: {name: "x"})`:                                                                    editApp + " " + manageApp,
	`updateLibrary(id: "common", input: {name: "x"})`:                                                                "owner manager common-owner",
	putModule("app", "x.rego", "x := 1"):                                                                             editApp,
	`putData(owner: "app", path: "object/users", value: {})`:                                                         editApp,
	`putData(owner: "app", path: "object/aliases/a", value: "b")`:                                                    manageApp,
	`putData(owner: "app", path: "transform/other", value: 1)`:                                                       manageApp,
	`deleteData(owner: "secret-system", path: "x")`:                                                                  "owner manager",
	putModule("app", "x.rego", "package transform\nnewinput.more := 1"):                                              manageApp,
	`putModules(owner: "app", remove: ["transform/newinput/t.rego"])`:                                                manageApp,
	putModule("app", "x.rego", `x := data.stacks["secret-stack"]`):                                                   "owner",
	`setLabels(system: "app", remove: ["env"])`:                                                                      manageApp,
	`applyChanges(dryRun: true, changes: [{setLabels: {system: "app", remove: ["env"]}}])`:                           manageApp,
	`applyChanges(changes: [{putFolder: {files: [{path: "metadata/app/labels/l.rego", content: "labels := {}"}]}}])`: manageApp,
	`setFeatures(system: "app", source: "x := 1")`:                                                                   manageApp,
	`putMetadataModules(system: "app", put: [{path: "notifications/n.rego", source: ""}])`:                           manageApp,
	`grantException(system: "app", input: {name: "own", reason: "r"})`:                                               manageApp + " " + editGuard,
	`grantException(system: "app", input: {name: "shared", reason: "r"})`:                                            manageApp + " owner",
	`grantException(system: "app", input: {name: "unknown", reason: "r"})`:                                           manageApp,
	`revokeException(system: "secret-system", name: "secret-exception")`:                                             "manager owner",
	putModule("guard", "x.rego", "x := 1"):                                                                           editGuard,
	`updateStack(id: "guard", input: {enforcement: MONITOR})`:                                                        editGuard + " " + manageGuard,
	`updateStack(id: "guard", input: {selectors: [{include: [{key: "env", values: ["prod"]}]}]})`:                    editGuard + " " + manageGuard,
	`updateStack(id: "guard", input: {selectors: [{include: [{key: "env"}]}]})`:                                      manageGuard,
	putModule("guard", "selectors/s.rego", `systems contains "future"`):                                              manageGuard,
	putModule("common", "x.rego", "x := 1"):                                                                          "owner common-owner",
	`rollback(toRevision: 0)`:                                                                                        nobodyElse,
	`rollback(toRevision: 9999, owner: "app")`:                                                                       editApp + " " + manageApp,
	`createToken(input: {name: "x", grants: [{role: VIEWER, scope: "app"}]})`:                                        nobodyElse,
	`syncSource(name: "missing")`:                                                                                    editApp + " " + manageApp + " " + editGuard + " " + manageGuard + " common-owner",
	`addGroupMember(system: "app", group: "staff", subject: "bo")`:                                                   editApp,
	`removeGroupMember(system: "app", group: "staff", subject: "ana")`:                                               editApp,
	`bindRole(system: "app", role: "reader", subject: "bo")`:                                                         editApp,
	`unbindRole(system: "app", role: "reader", subject: "staff")`:                                                    editApp,
	`proposeChanges(message: "m", changes: [{setLabels: {system: "app", remove: ["env"]}}])`:                         readApp,
	`approveProposal(id: "x")`:                                                                                       browse,
	`rejectProposal(id: "x")`:                                                                                        browse,
	`withdrawProposal(id: "x")`:                                                                                      browse,
	`revokeToken(id: "x")`:                                                                                           nobodyElse,
	`createRoleBinding(input: {group: "x", grant: {role: VIEWER}})`:                                                  nobodyElse,
	`deleteRoleBinding(id: "x")`:                                                                                     nobodyElse,
}

const putAppModel = `putData(owner: "app", path: "object", value: {groups: {staff: {users: ["ana"]}}, role_bindings: {reader: {subjects: {ids: ["staff"]}}}})`

var routes = map[string]string{
	"POST /systems/app/v1/data/main/main":                 readApp + " decider app-decider app-lister",
	"POST /systems/secret-system/v1/data/main/main":       readAll + " decider",
	"POST /systems/app/v0/data/main/main":                 readApp + " decider app-decider app-lister",
	"POST /systems/app":                                   readApp + " decider app-decider app-lister",
	"POST /systems/app/access/v1/evaluation":              readApp + " decider app-decider app-lister",
	"POST /systems/app/access/v1/evaluations":             readApp + " decider app-decider app-lister",
	"POST /systems/app/access/v1/search/subject":          readApp + " app-lister",
	"POST /systems/app/access/v1/search/resource":         readApp + " app-lister",
	"POST /systems/app/access/v1/search/action":           readApp + " app-lister",
	"POST /systems/secret-system/access/v1/search/action": readAll,
	"GET /systems/app/bundle.tar.gz":                      "app-agent",
	"GET /systems/secret-system/bundle.tar.gz":            nobodyElse,
	"POST /systems/app/logs":                              "app-agent",
	"POST /systems/app/status":                            "app-agent",
	"GET /backup":                                         nobodyElse,
}

func TestEveryRoleAgainstEveryOperation(t *testing.T) {
	s := start(t, secured)
	s.Apply(company)
	s.Must(putAppModel)
	for role, grant := range roles {
		t.Run(role, func(t *testing.T) {
			_, secret := s.NewToken(grant)
			check := func(operation, permitted string, refused bool) {
				t.Helper()
				if want := role == "admin" || slices.Contains(strings.Fields(permitted), role); want == refused {
					t.Errorf("permitted is %v, want %v: %s", !refused, want, operation)
				}
			}
			for query, permitted := range queries {
				errs, refused := s.For(t).As(secret).Try("{ " + query + " }").Find("errors")
				check(query, permitted, refused)
				if refused {
					errs.Get("0.extensions.code").Is(`"FORBIDDEN"`)
				}
			}
			for route, permitted := range routes {
				method, path, _ := strings.Cut(route, " ")
				check(route, permitted, s.As(secret).Send(method, path, "{}").Status == http.StatusForbidden)
			}
			for call, permitted := range mutations {
				payload := s.For(t).As(secret).Query("mutation { it: " + call + " { revision userErrors { code } } }").Get("it")
				refusals := payload.Get("userErrors.*.code").Items()
				check(call, permitted, len(refusals) > 0 && refusals[0].String() == "FORBIDDEN")
				if payload.Get("revision").Value != nil {
					s.Must(`rollback(toRevision: 0)`)
					s.Must(`rollback(toRevision: 2)`)
					_, secret = s.NewToken(grant) // deleting an owner takes the roles over it away
				}
			}
		})
	}
}

func TestNoRootFieldAnswersWithoutAToken(t *testing.T) {
	s := start(t, secured)
	s.Apply(company)
	roots := s.Query(`{ __schema { queryType { fields { name } } mutationType { fields { name } } subscriptionType { fields { name } } } }`).Get("__schema")
	tables := map[string]map[string]string{
		"query": queries, "mutation": mutations, "subscription": {"changes { number }": "", "decisions { id }": "", "proposals { id }": ""},
	}
	for kind, table := range tables {
		for _, field := range roots.Get(kind + "Type.fields.*.name").Items() {
			tried := false
			for call := range table {
				if name := strings.FieldsFunc(call, func(r rune) bool { return r == '(' || r == ' ' })[0]; name != field.String() {
					continue
				}
				tried = true
				if kind == "mutation" {
					call += " { revision }"
				}
				for _, caller := range []apitest.API{s.anonymous(), s.anonymous().With("Accept", "text/event-stream")} {
					answer := caller.Post("/graphql", apitest.Body(kind+" { "+call+" }")).Expect(401).JSON()
					answer.Omits("data")
					answer.Get("errors.0.extensions.code").Is(`"UNAUTHENTICATED"`)
				}
			}
			if !tried {
				t.Errorf("%s.%s is missing from the table of who may do what", kind, field)
			}
		}
	}
	for route := range routes {
		method, path, _ := strings.Cut(route, " ")
		s.anonymous().Send(method, path, "{}").Expect(401)
	}
}

func TestNoPathLeadsToWhatARoleDoesNotCover(t *testing.T) {
	s := start(t, secured)
	s.Apply(company)
	s.Decide("secret-system", `{"subject": "secret-subject"}`, "allowed")
	const everything = `{
		systems { totalCount nodes { id labels { key systems { totalCount nodes { id } } } stacks { nodes { id systems { totalCount nodes { id } } } } features { exceptions { id } } } }
		stacks { totalCount nodes { id exceptions { nodes { id } } } } libraries { nodes { users { nodes { id } } } }
		labels { totalCount nodes { key } } exceptions { totalCount nodes { id } } files { path content }
		revisions { nodes { message changes { id diff } } } revisionByNumber(number: 1) { changes { diff } } decisions { totalCount nodes { input } }
		a: node(id: "secret-system") { id } b: node(id: "secret-system/secret-exception") { id } c: stack(id: "secret-stack") { id } }`
	for _, role := range []string{"app-admin", "guard-owner", "common-owner"} {
		_, secret := s.NewToken(roles[role])
		caller := s.As(secret)
		seen := caller.Query(everything)
		if role == "guard-owner" {
			seen.Lacks("secret", "aliases")
		} else {
			seen.Lacks("secret", "hidden_condition")
		}
		if role == "common-owner" {
			seen.Get("systems.totalCount").Is(`0`)
		} else {
			seen.Get("systems.totalCount").Is(`1`)
		}
		seen.Get("decisions.totalCount").Is(`0`)
		hidden := caller.Mutate(`setLabels(system: "secret-system")`)
		missing := caller.Mutate(`setLabels(system: "secret-systen")`)
		if strings.ReplaceAll(missing.String(), "systen", "system") != hidden.String() {
			t.Errorf("a refusal tells what exists:\n%s\n%s", hidden, missing)
		}
	}

	_, secret := s.NewToken(roles["app-owner"])
	owner := s.As(secret)
	explained := owner.Decide("app", `{}`, `explanation { stacks { stack { id viewerCanRead } rules(status: null) { status stoppedAt { source } } } skippedStacks { summary } }`)
	explained.Get("explanation").Is(`{"stacks": [{"stack": {"id": "guard", "viewerCanRead": false}, "rules": [{"status": "NOT_FIRED", "stoppedAt": null}]}], "skippedStacks": []}`)
	for _, field := range []string{"modules { source }", "data", "selectors { allSystems }", "warnings { code }"} {
		owner.Try(`{ system(id: "app") { stacks { nodes { ` + field + ` } } } }`).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
	}
	owner.Query(`{ viewer { canAdminister } system(id: "app") { viewerCanEdit viewerCanManageMetadata viewerCanDelete viewerCanDecide viewerCanGrant(name: "own") } }`).
		Is(`{"viewer": {"canAdminister": false}, "system": {"viewerCanEdit": true, "viewerCanManageMetadata": false, "viewerCanDelete": false, "viewerCanDecide": true, "viewerCanGrant": false}}`)

	_, secret = s.NewToken(roles["common-owner"])
	refusal := s.As(secret).Mutate(putModule("common", "c.rego", "ok := true")).Get("userErrors")
	refusal.Has("IN_USE")
	refusal.Lacks("secret", "r.rego")
}

func TestRollbackIsHeldToTheSameRoles(t *testing.T) {
	s := start(t, secured)
	s.Apply(company)
	s.Must(`setLabels(system: "app", set: [{key: "pci", value: "yes"}])`)
	_, secret := s.NewToken(roles["app-owner"])
	s.As(secret).Mutate(`rollback(toRevision: 1, owner: "app")`).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	s.As(secret).Mutate(`rollback(toRevision: 0, owner: "app")`).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
}

func TestARoleDoesNotReachAnEarlierOwnerOfTheSameID(t *testing.T) {
	s := start(t, secured)
	s.Apply(Files{"systems/app/data.json": `{"secret": 1}`})
	s.allowed("app", `{"subject": "secret"}`)
	s.Must(`deleteSystem(id: "app")`)
	s.Must(`createSystem(input: {id: "app"})`)
	_, secret := s.NewToken(roles["app-admin"])
	heir := s.As(secret)
	heir.Query(`{ revisions { nodes { number } } revisionByNumber(number: 1) { number } decisions { totalCount } }`).
		Is(`{"revisions": {"nodes": [{"number": 3}]}, "revisionByNumber": null, "decisions": {"totalCount": 0}}`)
	heir.Try(`{ decide(system: "app", input: {}, atRevision: 1) { allowed } }`).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
	heir.Mutate(`rollback(toRevision: 1, owner: "app")`).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
}

func TestErrorsDoNotQuoteWhatTheCallerMayNotRead(t *testing.T) {
	s := start(t, secured)
	s.Apply(guarded("x := \"SECRET-1\" if input.subject\nx := \"SECRET-2\" if input.subject\n" + denyIf("x") + "\n" + denyIf(`to_number("SECRET-3")`)))
	s.Decide("app", ana, "summary").Has("SECRET-1")
	_, decider := s.NewToken(roles["app-decider"])
	decision := s.As(decider).Decide("app", ana, "reason summary response")
	decision.Get("reason").Is(`"ERROR"`)
	decision.Lacks("SECRET")
	_, secret := s.NewToken(roles["app-owner"])
	explained := s.As(secret).Decide("app", ana, "explanation { stacks { problems { code message } } }")
	explained.Has("EVALUATION_ERROR")
	explained.Lacks("SECRET")
	logged := s.As(secret).Query(`{ decisions { nodes { response } } }`)
	logged.Has("EVALUATION_ERROR")
	logged.Lacks("SECRET")
	s.Must(`createStack(input: {id: "SECRET"})`)
	refused := s.As(secret).Mutate(putModule("app", "x.rego", "x := data.stacks[input.a].y"))
	refused.Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	refused.Lacks("SECRET")
}

func TestAStacksOwnerIsToldHowManyItWouldDeny(t *testing.T) {
	s := start(t, secured)
	s.Apply(guarded(`monitor contains {"denied": true}`))
	s.allowed("app", ana)
	_, secret := s.NewToken(roles["guard-owner"])
	s.As(secret).Query(`{ stack(id: "guard") { wouldDeny { totalCount nodes { input } } } }`).Get("stack.wouldDeny").Is(`{"totalCount": 1, "nodes": []}`)
}

func TestTokens(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	s.Mutate(`createToken(input: {name: "blank", grants: [{role: VIEWER, scope: ""}]})`).Get("userErrors.0.code").Is(`"INVALID"`)
	id, secret := s.NewToken(`{role: ADMINISTRATOR, scope: null}`)
	s.Post("/graphql", apitest.Body(`{ revision }`)).Expect(401)
	admin := s.As(secret)
	admin.Query(`{ viewer { name } tokens { nodes { name grants { role scope } } } }`).
		Is(`{"viewer": {"name": "token:test"}, "tokens": {"nodes": [{"name": "test", "grants": [{"role": "ADMINISTRATOR", "scope": null}]}]}}`)
	if stored, err := os.ReadFile(s.config.Store); err != nil || strings.Contains(string(stored), secret[len(secret)-40:]) {
		t.Errorf("the secret is in the store, or that cannot be read: %v", err)
	}

	brief := admin.Query(`mutation { createToken(input: {name: "brief", grants: [{role: VIEWER}], expiresAt: ` + s.in(time.Hour) + `}) { secret } }`).Get("createToken.secret").String()
	s.As(brief).Query(`{ revision }`)
	s.skip(2 * time.Hour)
	s.As(brief).Post("/graphql", apitest.Body(`{ revision }`)).Expect(401).JSON().Has("expired")

	_, scoped := admin.NewToken(roles["app-owner"])
	admin.Must(`deleteSystem(id: "app")`)
	admin.Must(`createSystem(input: {id: "app"})`)
	s.As(scoped).Query(`{ viewer { grants { role } } }`).Get("viewer.grants").Is(`[]`)

	for _, token := range admin.Query(`{ tokens { nodes { id } } }`).Get("tokens.nodes.*.id").Items() {
		if token.String() != id {
			admin.Must(`revokeToken(id: "` + token.String() + `")`)
		}
	}
	admin.Must(`rollback(toRevision: 4)`)
	s.As(scoped).Post("/graphql", apitest.Body(`{ viewer { name } }`)).Expect(401)
	admin.Must(`revokeToken(id: "` + id + `")`)
	s = s.restart()
	s.As(secret).Post("/graphql", apitest.Body(`{ revision }`)).Expect(401)
	s.Post("/graphql", apitest.Body(`{ revision }`)).Expect(401)
}

func TestRepeatedBadTokensAreSlowed(t *testing.T) {
	s := start(t, secured)
	var statuses []int
	for len(statuses) < 30 && !slices.Contains(statuses, 429) {
		statuses = append(statuses, s.As("guess").Post("/graphql", apitest.Body(`{ revision }`)).Status)
	}
	if len(statuses) < 11 || statuses[9] != 401 || !slices.Contains(statuses, 429) {
		t.Errorf("got %v", statuses)
	}
	s.Query(`{ revision }`).Get("revision").Is(`0`)
}

func TestOIDC(t *testing.T) {
	newKey := func() *rsa.PrivateKey {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		if err != nil {
			t.Fatal(err)
		}
		return key
	}
	key := newKey()
	provider := &oidctest.Server{PublicKeys: []oidctest.PublicKey{{PublicKey: key.Public(), KeyID: "k", Algorithm: oidc.RS256}}}
	issuer := httptest.NewServer(provider)
	defer issuer.Close()
	provider.SetIssuer(issuer.URL)
	s := start(t, secured, func(c *server.Config) {
		c.OIDCIssuer = issuer.URL
		c.OIDCAudience = "overrule"
	})
	s.Apply(guarded(""))
	as := func(key *rsa.PrivateKey, changed Vars) apitest.API {
		claims := Vars{"iss": issuer.URL, "aud": "overrule", "sub": "ana", "groups": []string{"platform"}, "exp": time.Now().Add(time.Hour).Unix()}
		for name, value := range changed {
			claims[name] = value
		}
		text, _ := json.Marshal(claims)
		return s.As(oidctest.SignIDToken(key, "k", oidc.RS256, string(text)))
	}
	const viewer = `{ viewer { name grants { role scope } } }`
	anaAPI := as(key, nil)
	anaAPI.Query(viewer).Get("viewer").Is(`{"name": "oidc:ana", "grants": []}`)
	s.Must(`createRoleBinding(input: {subject: "bo", grant: {role: VIEWER}})`)
	id := s.Query(`mutation { createRoleBinding(input: {group: "platform", grant: {role: OWNER, scope: "guard"}}) { roleBinding { id } } }`).Get("createRoleBinding.roleBinding.id")
	anaAPI.Must(putModule("guard", "x.rego", ""))
	as(key, Vars{"sub": "bo", "groups": "other"}).Query(viewer).Get("viewer.grants").Is(`[{"role": "VIEWER", "scope": null}]`)
	s.Must(fmt.Sprintf(`deleteRoleBinding(id: %q)`, id))
	anaAPI.Query(viewer).Get("viewer.grants").Is(`[]`)

	for _, bad := range []apitest.API{as(newKey(), nil), as(key, Vars{"aud": "other"}), as(key, Vars{"iss": "https://other.invalid"}), as(key, Vars{"exp": 1}), s.As("e30.e30.")} {
		bad.Post("/graphql", apitest.Body(viewer)).Expect(401)
	}
}

func TestAWebPageCannotReachAnOpenServer(t *testing.T) {
	const friend = "https://admin.example.com"
	s := start(t, func(c *server.Config) { c.CORSOrigins = []string{friend} })
	body := apitest.Body(`{ revision }`)
	s.With("Host", "rebound.example.com").Post("/graphql", body).Expect(403)
	s.With("Host", "localhost.example.com").Get("/").Expect(403)
	for _, origin := range []string{"https://evil.example.com", "null", "http://localhost:1"} {
		s.With("Origin", origin).Post("/graphql", body).Expect(403)
		s.With("Origin", origin).With("Upgrade", "websocket").Get("/graphql").Expect(403)
	}
	s.With("Content-Type", "text/plain").Post("/graphql", body).Expect(415)
	s.With("Origin", s.URL).Post("/graphql", body).Expect(200)
	preflight := s.With("Origin", friend).With("Access-Control-Request-Method", "POST").Send(http.MethodOptions, "/graphql", "").Expect(204)
	if got := preflight.Header.Get("Access-Control-Allow-Origin"); got != friend {
		t.Errorf("the preflight allows %q", got)
	}

	config := s.config
	config.Listen = ":0"
	config.Store += ".other"
	wide, err := server.Open(t.Context(), config, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer wide.Close()
	if _, _, err := wide.Listen(t.Context()); err == nil || !strings.Contains(err.Error(), "beyond loopback") {
		t.Errorf("listening everywhere with no access control: %v", err)
	}
}
