package server_test

import (
	"bytes"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/sources"
	"overrule/policies/sources/sourcetest"
)

// following gives a server some sources, one to a line. Unless one says otherwise, it fetches at the start and then only when it is asked.
func following(t testing.TB, lines ...string) option {
	t.Helper()
	text := "sources:\n"
	for _, line := range lines {
		name, settings, _ := strings.Cut(line, ": ")
		if !strings.Contains(settings, "every:") {
			settings += ", every: 1h"
		}
		text += fmt.Sprintf("  %s: {%s}\n", name, settings)
	}
	file := sourcetest.Write(t, filepath.Join(t.TempDir(), "sources.yaml"), text)
	return func(c *server.Config) {
		var err error
		c.Sources, err = sources.ReadFile(file, &c.Limits)
		if err != nil {
			t.Fatal(err)
		}
	}
}

// startWith starts a server that already has a folder, and then follows some sources.
func startWith(t testing.TB, files Files, options ...option) *running {
	t.Helper()
	s := start(t, options[:len(options)-1]...)
	s.Apply(files)
	return s.restartWith(options[len(options)-1])
}

func (r *running) restartWith(change option) *running {
	change(&r.config)
	return r.restart()
}

const sourceFields = `name kind status error warnings version failures lastAttemptAt lastSuccessAt nextAttemptAt owners dataPaths`

func syncing(api apitest.API, name string, force bool) apitest.JSON {
	api.T.Helper()
	return api.Query(fmt.Sprintf(`mutation { it: syncSource(name: %q, force: %t) { source { %s } revision userErrors { code message location { owner path line } } } }`, name, force, sourceFields)).Get("it")
}

// sync has a source fetch, and returns it. It must end with a status, and with an error that has some parts.
func (r *running) sync(name, status string, why ...string) apitest.JSON {
	r.T.Helper()
	source := syncing(r.API, name, false).Get("source")
	if source.Get("status").String() != status {
		r.T.Fatalf("want %s, got %s", status, source)
	}
	source.Get("error").Has(why...)
	return source
}

func (r *running) source(name string) apitest.JSON {
	r.T.Helper()
	for _, source := range r.Query(`{ sources { nodes { ` + sourceFields + ` } } }`).Get("sources.nodes").Items() {
		if source.Get("name").String() == name {
			return source
		}
	}
	r.T.Fatalf("there is no source %s", name)
	return apitest.JSON{}
}

func (r *running) awaitStatus(name, status string) {
	r.T.Helper()
	apitest.Eventually(r.T, name+" is "+status, func() bool { return r.source(name).Get("status").String() == status })
}

func (r *running) latest() int { return r.Query(`{ revision }`).Get("revision").Int() }

func (r *running) data(owner, path string) apitest.JSON {
	r.T.Helper()
	return r.Query(`{ node(id: "` + owner + `") { ... on PolicyOwner { data(path: "` + path + `") } } }`).Get("node.data")
}

// withoutRevision fails the test if something commits.
func (r *running) withoutRevision(do func()) {
	r.T.Helper()
	before := r.latest()
	do()
	if after := r.latest(); after != before {
		r.T.Fatalf("the revision moved from %d to %d", before, after)
	}
}

func isManagedBy(payload apitest.JSON, source string) {
	payload.Get("userErrors.0.code").Is(`"MANAGED"`)
	payload.Get("userErrors.0.message").Has(`the source "` + source + `"`)
}

// site serves whatever it was last given, with an ETag.
type site struct {
	URL              string
	mu               sync.Mutex
	body             string
	version          int
	instead          http.HandlerFunc
	asked, downloads atomic.Int64
}

func newSite(t testing.TB, body string) *site {
	s := &site{body: body}
	s.URL = sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		s.asked.Add(1)
		s.mu.Lock()
		body, tag, instead := s.body, fmt.Sprintf(`"v%d"`, s.version), s.instead
		s.mu.Unlock()
		if instead != nil {
			instead(w, r)
			return
		}
		if r.Header.Get("If-None-Match") != tag {
			s.downloads.Add(1)
		}
		w.Header().Set("ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	})
	return s
}

func (s *site) set(body string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.body, s.instead = body, nil
	s.version++
}

func (s *site) answer(instead http.HandlerFunc) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.instead = instead
}

func (s *site) into(name, path string, more ...string) string {
	return strings.Join(append([]string{fmt.Sprintf(`%s: http: {url: %q}, into: {owner: shop, path: %s}`, name, s.URL, path)}, more...), ", ")
}

// shop lets the group staff read.
var shop = Files{
	"systems/shop/policy/rules.rego": allowIf(`count(` + lib + `.policy.rbac.v1.any_role_allows_access) > 0`),
	"systems/shop/object/data.yaml": `roles: {reader: {allow: {include: [{actions: [read], resources: ["*"]}]}}}
role_bindings: {reader: {subjects: {ids: [staff]}}}`,
}

func (r *running) reads(subject string) bool {
	r.T.Helper()
	return r.allowed("shop", `{"subject": "`+subject+`", "action": "read", "resource": "x"}`).Value == true
}

func TestASourceThatHasNotChangedMakesNoRevisionAndNoDownload(t *testing.T) {
	onEachStore(t, func(t *testing.T, store option) {
		web := newSite(t, `{"limit": 12345678901234567890.0, "names": ["b", "a"]}`)
		s := startWith(t, shop, store, following(t, web.into("limits", "config")))
		s.sync("limits", "CURRENT").Get("version").Is(`"\"v0\""`)
		s.data("shop", "config").Is(`{"limit": 12345678901234567890.0, "names": ["b", "a"]}`)
		s.Query(`{ revisions(first: 1) { nodes { author } } }`).Get("revisions.nodes.0.author").Is(`"source:limits"`)

		s.Must(`putData(owner: "shop", path: "other", value: 1)`)
		s.withoutRevision(func() { s.sync("limits", "CURRENT") })
		s = s.restart()
		s.withoutRevision(func() { s.sync("limits", "CURRENT") })
		if web.downloads.Load() != 1 {
			t.Errorf("it was downloaded %d times", web.downloads.Load())
		}
		web.set("# the same, as YAML\nlimit: 12345678901234567890.0\nnames: [b, a]\n")
		s.withoutRevision(func() { s.sync("limits", "CURRENT").Get("version").Is(`"\"v1\""`) })
	})
}

func TestWhatChangedWhileASourceWasOffIsPutRight(t *testing.T) {
	web := newSite(t, `{"a": 1}`)
	on := following(t, web.into("limits", "config"))
	s := startWith(t, shop, on)
	s.sync("limits", "CURRENT")
	s = s.restartWith(func(c *server.Config) { c.Sources = nil })
	s.Must(`putData(owner: "shop", path: "config/a", value: 2)`)
	s = s.restartWith(on)
	s.sync("limits", "CURRENT")
	s.data("shop", "config").Is(`{"a": 1}`)
}

func TestASourceWaitsForItsOwner(t *testing.T) {
	s := start(t, following(t, newSite(t, `{"a": 1}`).into("limits", "config")))
	s.sync("limits", "FAILING", `there is no system, stack or library "shop"`)
	s.Apply(shop)
	s.awaitStatus("limits", "CURRENT")
}

func TestABadReplyWritesNothing(t *testing.T) {
	web := newSite(t, `{"a": 1, "b": 2}`)
	s := startWith(t, shop, following(t, web.into("limits", "config", "maxBytes: 64KiB")))
	s.sync("limits", "CURRENT")
	says := func(contentType, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", contentType)
			fmt.Fprint(w, body)
		}
	}
	raw := func(reply string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			connection, _, _ := http.NewResponseController(w).Hijack()
			fmt.Fprint(connection, reply)
			connection.Close()
		}
	}
	for why, reply := range map[string]http.HandlerFunc{
		"500 Internal Server Error": func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, `{"a": 5, "b": 5}`, http.StatusInternalServerError)
		},
		"206 Partial Content":        func(w http.ResponseWriter, _ *http.Request) { http.Error(w, `a: 5`, http.StatusPartialContent) },
		"the reply was cut short":    raw("HTTP/1.1 200 OK\r\nContent-Length: 100\r\n\r\na: 5\nb: 5\n"),
		"may have been cut short":    raw("HTTP/1.0 200 OK\r\n\r\na: 5\nb: 5"),
		"the JSON ends too soon":     says("application/json", `{"a": 5, "b": 5`),
		"line 2 of the reply":        says("text/yaml", "a: 5\nb: 5: 6\n"),
		"HTML":                       says("text/html", "<html>Sign in: now</html>"),
		"plain text":                 says("text/plain", "Service unavailable"),
		"nested deeper":              says("application/json", strings.Repeat("[", 200)+strings.Repeat("]", 200)),
		"more than 10 redirects":     func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, "/again", http.StatusFound) },
		"limit of 64 KiB (maxBytes)": raw("HTTP/1.0 200 OK\r\nContent-Encoding: gzip\r\n\r\n" + gzipped(`{"a": "`+strings.Repeat("x", 1<<20)+`"}`)),
	} {
		web.answer(reply)
		s.withoutRevision(func() { s.sync("limits", "FAILING", why).Get("version").Is(`"\"v0\""`) })
	}
	if s.Metric(`overrule_source_failures_total{source="limits"}`) < 11 || s.Metric(`overrule_source_status{source="limits",status="failing"}`) != 1 {
		t.Error("the metrics do not show the failures")
	}
	waited := s.Metric(`overrule_source_seconds_since_success{source="limits"}`)
	if s.Metric(`overrule_source_seconds_since_success{source="limits"}`) <= waited {
		t.Error("the time since the last success stands still")
	}
	web.answer(says("text/plain; charset=iso-8859-1", "a: caf\xe9\nb: 2\n"))
	s.sync("limits", "CURRENT").Get("failures").Is("0")
	s.data("shop", "config/a").Is(`"café"`)
}

func TestAResultThatRemovesTooMuchIsHeld(t *testing.T) {
	const sound = `{"users": {"a": {}, "b": {}, "c": {}, "d": {}}, "groups": {"x": {}, "y": {}, "z": {}}, "k": 1, "l": 1, "m": 1}`
	web := newSite(t, sound)
	s := startWith(t, shop, following(t, web.into("people", "people")))
	for body, why := range map[string]string{
		``: "is empty", `{}`: "is empty", `[]`: "is empty", `null`: "is empty",
		strings.Replace(sound, `"a": {}, "b": {}, "c": {}`, `"e": {}, "f": {}, "g": {}`, 1): "drop 3 of the 4 users",
		strings.Replace(sound, `"x": {}, "y": {}, `, ``, 1):                                 "drop 2 of the 3 groups",
		strings.Replace(sound, `, "k": 1, "l": 1, "m": 1`, ``, 1):                           "drop 3 of the 5 keys",
		`["a"]`: "drop 4 of the 4 users",
	} {
		web.set(sound)
		s.sync("people", "CURRENT")
		web.set(body)
		s.withoutRevision(func() {
			s.sync("people", "HELD", why, "force")
			syncing(s.API, "people", false).Get("userErrors.0.code").Is(`"SOURCE_HELD"`)
		})
	}
	web.set(strings.Replace(sound, `"a": {}, "b": {}, `, ``, 1))
	s.sync("people", "CURRENT") // half is not over half

	web.set(`[]`)
	s.sync("people", "HELD")
	syncing(s.API, "people", true).Get("source.status").Is(`"CURRENT"`)
	s.data("shop", "people").Is(`[]`)
	web.set(`[ ]`)
	s.sync("people", "CURRENT")

	web.set(`[1, 2, 3]`)
	s.sync("people", "CURRENT")
	web.set(`[1]`)
	s.sync("people", "HELD", "drop 2 of the 3 items") // force was for one attempt

	s = s.restartWith(following(t, newSite(t, `{"users": {"a": {}}, "groups": {}, "roles": {"r": {}}}`).into("model", "object")))
	s.sync("model", "HELD", "would remove its role_bindings")
	for _, nothing := range []string{`{}`, `[]`, `null`} {
		s = s.restartWith(following(t, newSite(t, `{"users": {"a": {}}, "roles": {"r": {}}, "role_bindings": `+nothing+`}`).into("model", "object")))
		s.sync("model", "HELD", "would remove its role_bindings")
	}
}

func TestTransforms(t *testing.T) {
	web := newSite(t, `{"openapi": "3.1.0", "paths": {"/orders/{id}": {"get": {}}}, "skip": false}`)
	s := startWith(t, Files{
		"systems/shop/shape.rego":    "package shape\npaths := {p | some p, _ in input.paths} if not input.skip\nclash := x if { some x in [1, 2] }",
		"libraries/shapes/it.rego":   "package libraries.shapes\nversion := {1: concat(data.libraries.shapes.mark, [\"v\", input.openapi])}",
		"libraries/shapes/data.yaml": "mark: '-'",
	}, following(t,
		web.into("builtin", "object/resources", `transform: '`+lib+`.transform.openapi.v1.openapi_resources'`),
		web.into("own", "a", "transform: data.shape.paths"), web.into("shared", "b", "transform: data.libraries.shapes.version"),
		web.into("missing", "c", "transform: data.shape.pathz"), web.into("failing", "d", "transform: data.shape.clash"),
	))
	for _, name := range []string{"builtin", "own", "shared"} {
		s.sync(name, "CURRENT")
	}
	s.sync("missing", "FAILING", "data.shape.pathz is not there")
	s.sync("failing", "FAILING", "systems/shop/shape.rego:3")
	s.data("shop", "").Is(`{"a": ["/orders/{id}"], "b": {"1": "v-3.1.0"}, "object": {"resources": {"/orders/*": {"get": {}, "_variables": {"2": "id"}}}}}`)
	s.withoutRevision(func() { s.sync("own", "CURRENT") })

	s.Must(`putData(owner: "shapes", path: "mark", value: "+")`)
	s.sync("shared", "CURRENT")
	s.data("shop", "b").Is(`{"1": "v+3.1.0"}`)

	web.set(`{"skip": true}`)
	s.sync("own", "HELD", "undefined")
	s.sync("builtin", "HELD", "empty")
	syncing(s.API, "own", true).Get("source.status").Is(`"CURRENT"`)
	s.data("shop", "a").Is(`null`)
	s.sync("own", "CURRENT")
}

func TestRetriesHonourRetryAfterAndBackOff(t *testing.T) {
	web := newSite(t, `{"a": 1}`)
	s := startWith(t, shop, following(t, web.into("limits", "config", "every: 1s")))
	s.sync("limits", "CURRENT")
	web.answer(http.NotFound)
	var waits []time.Duration
	for failures := 0; failures < 6; {
		source := s.sync("limits", "FAILING", "404")
		failures = source.Get("failures").Int()
		last, _ := time.Parse(time.RFC3339, source.Get("lastAttemptAt").String())
		next, _ := time.Parse(time.RFC3339, source.Get("nextAttemptAt").String())
		waits = append(waits, next.Sub(last))
		if want := min(time.Second<<(failures-1), 10*time.Second); next.Sub(last) != want {
			t.Fatalf("after %d failures the waits are %v, and the last should be %v", failures, waits, want)
		}
	}
	web.set(`{"a": 2}`)
	s.sync("limits", "CURRENT")
	web.answer(http.NotFound)
	s.awaitStatus("limits", "FAILING")
	web.set(`{"a": 3}`)
	s.awaitStatus("limits", "CURRENT") // by itself

	web.answer(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", time.Now().Add(30*time.Minute).UTC().Format(http.TimeFormat))
		w.WriteHeader(http.StatusTooManyRequests)
	})
	s.sync("limits", "FAILING", "429", "asked for a wait")
	asked := web.asked.Load()
	s = s.restart()
	s.sync("limits", "FAILING", "429")
	if web.asked.Load() != asked {
		t.Error("it asked again before the wait was over")
	}
}

func TestASourceThatHangsHoldsNothingUp(t *testing.T) {
	silent := sourcetest.Silent(t)
	key := sourcetest.NewKey(t, "ed25519", "")
	hanging := func(timeout string) option {
		return following(t,
			newSite(t, `{"a": 1}`).into("sound", "config"),
			fmt.Sprintf(`web: http: {url: "https://%s"}, into: {owner: shop, path: a}, timeout: %s`, silent, timeout),
			fmt.Sprintf(`scim: scim: {url: "http://%s"}, into: {owner: shop, path: b}, timeout: %s`, silent, timeout),
			fmt.Sprintf(`ldap: ldap: {url: "ldap://%s", base: "dc=a"}, into: {owner: shop, path: c}, timeout: %s`, silent, timeout),
			fmt.Sprintf(`ldaps: ldap: {url: "ldaps://%s", base: "dc=a"}, into: {owner: shop, path: d}, timeout: %s`, silent, timeout),
			fmt.Sprintf(`git: git: {url: "http://%s/a.git"}, timeout: %s`, silent, timeout),
			fmt.Sprintf(`ssh: git: {url: "ssh://%s/a.git", keyFile: %q, knownHostsFile: /dev/null}, timeout: %s`, silent, key, timeout))
	}
	names := []string{"web", "scim", "ldap", "ldaps", "git", "ssh"}
	s := startWith(t, shop, hanging("1h"))
	s.sync("sound", "CURRENT")
	s.Must(`putData(owner: "shop", path: "object/groups/staff", value: {users: ["ana"]})`)
	if !s.reads("ana") {
		t.Error("the write has had no effect")
	}
	for _, name := range names {
		s.source(name).Get("status").Is(`"PENDING"`)
	}
	s = s.restartWith(hanging("100ms")) // nor does stopping wait
	for _, name := range names {
		s.sync(name, "FAILING", "within 100ms (timeout)")
	}
}

func TestWhatASourceWritesIsRefusedToOthers(t *testing.T) {
	web := newSite(t, `{"ana": {"level": 1}}`)
	s := startWith(t, shop, following(t, web.into("people", "object/users")))
	s.sync("people", "CURRENT")
	withUsers := Files{"systems/shop/object/users.yaml": "bo: {}"}
	s.withoutRevision(func() {
		for _, change := range []string{
			`putData(owner: "shop", path: "object/users/bo", value: {})`, `putData(owner: "shop", path: "object/users/ana/level", value: 2)`,
			`putData(owner: "shop", path: "object", value: {})`, `putData(owner: "shop", path: "object", value: 1)`, `deleteData(owner: "shop", path: "object")`,
			`deleteSystem(id: "shop")`, `rollback(toRevision: 1)`, `rollback(toRevision: 1, owner: "shop", dryRun: true)`, `rollback(toRevision: 0)`,
			`applyChanges(changes: [{putFolder: {files: [{path: "libraries/x/.keep", content: ""}], prune: true}}])`,
		} {
			isManagedBy(s.Mutate(change), "people")
		}
		isManagedBy(s.TryApply(withUsers), "people")
		isManagedBy(s.Query(`query($c: [ChangeInput!]!) { previewChanges(changes: $c) { userErrors { code message } } }`, Vars{"c": withUsers.Changes()}).Get("previewChanges"), "people")
		s.Apply(shop)
		s.Query(`mutation($files: [FileInput!]!) { applyChanges(changes: [{putFolder: {files: $files}}]) { userErrors { message } } }`,
			Vars{"files": s.Query(`{ files { path content } }`).Get("files").Value}).Get("applyChanges.userErrors").Is(`[]`)
	})
	s.Apply(Files{"systems/shop/policy/rules.rego": allowIf(`data.object.users[input.subject].level == 2`)})
	s.data("shop", "").Is(`{"object": {"users": {"ana": {"level": 1}}}}`)
	s.Must(`putData(owner: "shop", path: "object/groups", value: {})`)
	s.Must(`grantException(system: "shop", input: {name: "x", reason: "y"})`)
	s.Must(`rollback(toRevision: 3)`)
	s.Query(`{ system(id: "shop") { sources { name kind owners dataPaths } } }`).Get("system.sources").Is(`[{"name": "people", "kind": "HTTP", "owners": ["shop"], "dataPaths": ["object/users"]}]`)
	// A what-if may still suppose such a change.
	s.Query(`{ decide(system: "shop", input: {subject: "ana"}, draft: [{putData: {owner: "shop", path: "object/users/ana/level", value: 2}}]) { allowed } }`).Get("decide.allowed").Is("true")
}

func TestARemedyInWhatASourceWritesCannotBeApplied(t *testing.T) {
	s := startWith(t, shop, following(t, newSite(t, `{"staff": {"users": ["ana"]}}`).into("people", "object/groups")))
	s.sync("people", "CURRENT")
	remedies := s.Decide("shop", `{"subject": "bo", "action": "read", "resource": "x"}`, `remedies { summary viewerCanApply }`).Get("remedies").Items()
	if len(remedies) < 2 {
		t.Fatalf("got %v", remedies)
	}
	for _, remedy := range remedies {
		remedy.Get("viewerCanApply").Is(fmt.Sprint(!strings.Contains(remedy.Get("summary").String(), `group "staff"`)))
	}
}

func TestCredentialsStayWithTheirHost(t *testing.T) {
	var seen bytes.Buffer
	var mu sync.Mutex
	repository := sourcetest.NewRepository(t)
	repository.Push("First", Files{"libraries/x/data.yaml": "a: 1"})
	people := sourcetest.NewSCIM(t)
	people.Users.Put("1", sourcetest.Attributes{"userName": "ana"})
	elsewhere := sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		fmt.Fprintln(&seen, r.URL, r.Header)
		mu.Unlock()
		switch {
		case strings.HasPrefix(r.URL.Path, "/policy.git"):
			repository.Handler("")(w, r)
		case r.URL.Path == "/doc":
			fmt.Fprint(w, `{"a": 1}`)
		default:
			people.ServeHTTP(w, r)
		}
	})
	// The first redirect stays at home, where the credentials are still needed.
	home := sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		query.Del("key")
		rest, isFirst := strings.CutPrefix(r.URL.Path, "/old")
		switch {
		case r.Header.Get("X-Api-Key") != "hush-header" || r.Header.Get("Authorization") == "":
			w.WriteHeader(http.StatusUnauthorized)
		case isFirst:
			http.Redirect(w, r, rest+"?"+r.URL.RawQuery, http.StatusFound)
		default:
			http.Redirect(w, r, elsewhere+rest+"?"+query.Encode(), http.StatusTemporaryRedirect)
		}
	})
	const credentials = `token: hush-token, headers: {X-Api-Key: hush-header}`
	secure, ca := sourcetest.ServeTLS(t, func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, elsewhere+"/doc", http.StatusFound) })
	s := startWith(t, shop, following(t,
		fmt.Sprintf(`web: http: {url: "%s/old/doc?key=hush-query", %s}, into: {owner: shop, path: a}`, home, credentials),
		fmt.Sprintf(`scim: scim: {url: "%s/old", %s}, into: {owner: shop, path: b}`, home, credentials),
		fmt.Sprintf(`git: git: {url: "%s/old/policy.git", %s}`, home, credentials),
		fmt.Sprintf(`downgrade: http: {url: %q, caFile: %q}, into: {owner: shop, path: c}`, secure, ca),
		fmt.Sprintf(`untrusted: http: {url: %q}, into: {owner: shop, path: d}`, secure)))
	for _, name := range []string{"web", "scim", "git"} {
		s.sync(name, "CURRENT")
	}
	s.sync("downgrade", "FAILING", "from https to plain http")
	s.sync("untrusted", "FAILING", "unknown authority", "caFile")
	mu.Lock()
	defer mu.Unlock()
	if strings.Contains(seen.String(), "hush") || strings.Contains(seen.String(), "Authorization") {
		t.Errorf("the other host was sent:\n%s", &seen)
	}
}

func TestWhoSeesAndSyncsASource(t *testing.T) {
	repository := sourcetest.NewRepository(t)
	repository.Push("First", Files{"libraries/util/data.yaml": "a: 1", "stacks/secret/rules.rego": allowAll})
	s := startWith(t, Files{"systems/shop/.keep": "", "systems/other/.keep": ""}, secured,
		following(t, newSite(t, `{"a": 1}`).into("limits", "config"), `central: git: {url: "file://`+repository.Bare+`"}`))
	s.sync("central", "CURRENT")
	as := func(grants string) apitest.API {
		_, secret := s.NewToken(grants)
		return s.As(secret)
	}
	for grants, want := range map[string]string{
		`{role: VIEWER}`:                       `[{"name": "central", "viewerCanSync": false, "viewerCanForce": false}, {"name": "limits", "viewerCanSync": false, "viewerCanForce": false}]`,
		`{role: OWNER, scope: "shop"}`:         `[{"name": "limits", "viewerCanSync": true, "viewerCanForce": false}]`,
		`{role: ADMINISTRATOR, scope: "shop"}`: `[{"name": "limits", "viewerCanSync": true, "viewerCanForce": true}]`,
		`{role: OWNER, scope: "util"}`:         `[{"name": "central", "viewerCanSync": false, "viewerCanForce": false}]`,
		`{role: OWNER, scope: "other"}`:        `[]`,
	} {
		as(grants).Query(`{ sources { nodes { name viewerCanSync viewerCanForce } } }`).Get("sources.nodes").Is(want)
	}
	as(`{role: DECIDER}`).Try(`{ sources { totalCount } }`).Get("errors.0.extensions.code").Is(`"FORBIDDEN"`)
	syncing(as(`{role: VIEWER}`), "limits", false).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	syncing(as(`{role: OWNER, scope: "shop"}`), "limits", true).Get("userErrors.0.code").Is(`"FORBIDDEN"`)
	syncing(as(`{role: OWNER, scope: "shop"}`), "limits", false).Get("userErrors").Is(`[]`)
	syncing(as(`{role: OWNER, scope: "other"}`), "limits", false).Get("userErrors.0.message").Is(`"there is no source \"limits\""`)
	syncing(s.API, "limit", false).Get("userErrors.0.message").Has(`did you mean "limits"`)

	repository.Push("Break it", Files{"stacks/secret/rules.rego": "x := codeword(1)"})
	s.sync("central", "FAILING", "codeword")
	hidden := as(`{role: OWNER, scope: "util"}`).Query(`{ sources { nodes { ` + sourceFields + ` } } }`)
	hidden.Has("FAILING", "your roles do not let you read")
	hidden.Lacks("codeword", "secret")

	repository.Push("Keep it from being read", Files{"stacks/secret/rules.rego": "x := 1", "stacks/secret/latin.rego": "# \x00\x00\xff\x00\x81"})
	s.sync("central", "FAILING", "latin.rego")
	as(`{role: OWNER, scope: "util"}`).Query(`{ sources { nodes { ` + sourceFields + ` } } }`).Lacks("secret")
}
