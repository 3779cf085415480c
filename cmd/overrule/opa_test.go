package main

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/version"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

func needOPA(t *testing.T) {
	t.Helper()
	output, _ := exec.Command("opa", "version").Output()
	citest.Need(t, strings.Contains(string(output), "Version: "+version.Version+"\n"), "opa "+version.Version+" on the PATH")
}

// onOPA has the real opa decide inputs with a system's bundle. An answer is null where it gives none.
func onOPA(t *testing.T, api apitest.API, system string, inputs ...string) []apitest.JSON {
	t.Helper()
	dir := t.TempDir()
	archive := api.Get("/systems/" + system + "/bundle.tar.gz").Expect(200).Body
	bundle := write(t, filepath.Join(dir, "bundle.tar.gz"), archive)
	args := []string{"exec", "--timeout", "60s", "--decision", "main/main", "--bundle", bundle}
	for i, input := range inputs {
		args = append(args, write(t, filepath.Join(dir, fmt.Sprintf("%03d.json", i)), []byte(input)))
	}
	var results []apitest.JSON
	for _, answer := range apitest.Parse(t, run(t, "opa", args...)).Get("result").Items() {
		result, decided := answer.Find("result")
		if !decided {
			t.Logf("OPA gave no decision: %s", answer.Get("error"))
		}
		results = append(results, result)
	}
	if len(results) != len(inputs) {
		t.Fatalf("OPA gave %d answers to %d inputs", len(results), len(inputs))
	}
	return results
}

func TestStockOPAGivesTheRecordedDecisions(t *testing.T) {
	citest.Slow(t)
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	for _, recording := range apitest.Recordings(t, "../internal/server/testdata/conformance") {
		t.Run(recording.Name, func(t *testing.T) {
			api := server.For(t)
			api.Must(`rollback(toRevision: 0)`)
			api.Apply(recording.Files)
			requests := map[string][]apitest.RecordedRequest{}
			inputs := map[string][]string{}
			for _, r := range recording.Requests {
				requests[r.System] = append(requests[r.System], r)
				inputs[r.System] = append(inputs[r.System], string(r.Input))
			}
			for system := range requests {
				for i, result := range onOPA(t, api, system, inputs[system]...) {
					requests[system][i].Check(result)
				}
			}
		})
	}
}

const unlessExcepted = `enforce contains {"denied": true} if not data.metadata[data.self.metadata.system_id].features.exceptions.x`

func TestStockOPAAgreesOnUnusualPolicy(t *testing.T) {
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	const grant = "exceptions: [{name: x, expiresAt: %s}]"
	for name, files := range map[string]apitest.Files{
		"no rules at all":          {"systems/app/policy/r.rego": ""},
		"only monitors":            {"stacks/my-stack/stack.yaml": "selectors: {allSystems: true}\nenforcement: monitor", "stacks/my-stack/r.rego": unlessExcepted},
		"package policy":           {"stacks/my-stack/r.rego": "package policy\nenforce[d] { d := {\"denied\": input.a, \"entz\": [2, 1], \"notify\": [\"n\"]} }"},
		"mixed spellings":          {"stacks/my-stack/a.rego": `enforce[d] if d := {"entz": {1}}`, "stacks/my-stack/b.rego": `enforce[{"entz": "odd"}] { any([true]) }`},
		"an object of them":        {"stacks/my-stack/a.rego": `enforce[d] if d := {"denied": input.a}` + "\n" + `monitor := {{"message": 1}, "text"}`},
		"not a Boolean":            {"stacks/my-stack/r.rego": `enforce contains {"allowed": 1} if input.a` + "\n" + `enforce contains {"denied": null} if not input.a`},
		"v0 with a template":       {"stacks/my-stack/r.rego": `enforce[d] { d := {"denied": input.a, "message": $"for {input.a}"} }`},
		"a print that OPA refuses": {"stacks/my-stack/r.rego": `enforce contains {"denied": true} if { print(input.roles[_], nope); input.a }`},
		"not a set":                {"stacks/my-stack/r.rego": `enforce := [1] if input.a`},
		"a conflict":               {"stacks/my-stack/r.rego": "x := 1 if input.a\nx := 2 if input.a\nenforce contains x"},
		"a grant":                  {"stacks/my-stack/r.rego": unlessExcepted, "systems/app/system.yaml": fmt.Sprintf(grant, "2500-01-01")},
		"an expired grant":         {"stacks/my-stack/r.rego": unlessExcepted + " with time.now_ns as 0", "systems/app/system.yaml": fmt.Sprintf(grant, "2001-01-01")},
		"grant and features": {
			"stacks/my-stack/r.rego": `enforce contains {"entz": {data.metadata.app.features}}`, "systems/app/system.yaml": fmt.Sprintf(grant, "2100-01-01"),
			"metadata/app/features/f.rego": "on { input.a }\nexceptions[\"y\"] { on }\nspared { exceptions.x }",
		},
		"features as an object": {
			"stacks/my-stack/r.rego": `enforce contains {"entz": {data.metadata.app.features}}`, "systems/app/system.yaml": fmt.Sprintf(grant, "2100-01-01"),
			"metadata/app/features/f.rego": `exceptions := {"x": false, "y": {"limit": 1}}`,
		},
		"a library's other name": {
			"global/lib/l.rego": "package global.lib\n# METADATA: snippet\n# not: [yaml\nf(x) = data.global.lib.n { x }", "global/lib/n.json": "9007199254740993",
			"stacks/my-stack/odd [name].rego": "enforce[d] { d := {\"entz\": {data.libraries.lib.f(input.a)}} }",
		},
		"a key that the system lacks": {
			"systems/app/object/o.rego": "users := {\"u\": {\"dept\": \"hr\"}}\nteams[{\"id\": 1}] { true }\nlevel = {} { false } else = {\"n\": 1}",
			"stacks/my-stack/r.rego": `enforce contains {"denied": true} if data.object.users[input.subject].suspended` + "\n" +
				`enforce contains {"entz": {data.object.level.n}} if { not data.object.level.m; every t in data.object.teams { not t.closed } }`,
		},
		"annotations twice": {
			"stacks/my-stack/a.rego": "# METADATA\n# title: A\npackage stacks[\"my-stack\"].policy\nx := 1", "stacks/my-stack/b.rego": "# METADATA\n# title: B\npackage stacks[\"my-stack\"].policy\nenforce contains {\"entz\": {x}}",
		},
		"an annotation that is read": {"stacks/my-stack/a.rego": "package stacks[\"my-stack\"].policy\n# METADATA\n# title: A\nenforce contains {\"entz\": {rego.metadata.rule().title}}"},
		"a stack's notification":     {"stacks/my-stack/notifications/n.rego": `notify contains data.context.outcome.allowed`},
		"a model in Rego": {
			"systems/app/object/o.rego": `users := {"u": {"a": 1}}` + "\n" + `groups := {}` + "\n" + `role_bindings := {"r": {"subjects": {"ids": {"u"}}}}` + "\n" +
				`roles := {"r": {"deny": {"include": [{"actions": ["*"], "resources": ["*"]}]}}}`,
			"stacks/my-stack/r.rego": "import data.global.systemtypes[\"entitlements:0.1\"].library.policy.rbac.v1 as rbac\n" +
				`enforce contains {"denied": true, "message": m, "entz": rbac.snippet_ucdw} if { input.a; rbac.any_role_denies_access[m] }`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			api := server.For(t)
			folder := apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true}`, "stacks/my-stack/stack.yaml": "selectors: {allSystems: true}"}
			for path, content := range files {
				folder[path] = content
			}
			api.Must(`rollback(toRevision: 0)`)
			api.Apply(folder)
			api.Query(`{ system(id: "app") { bundle { problem } } }`).Get("system.bundle.problem").Is(`null`)
			inputs := []string{`{"a": true, "subject": "u", "action": "a", "resource": "r"}`, `{"a": false}`}
			for i, result := range onOPA(t, api, "app", inputs...) {
				if want := api.Decide("app", inputs[i], "reason response"); want.Get("reason").String() != "ERROR" {
					result.Is(want.Get("response").String())
				} else if result.Value != nil {
					// OPA may give no answer where the server fails, but it must not allow.
					result.Get("allowed").Is(`false`)
				}
			}
		})
	}
}

func TestAGrantExpiresInsideTheBundle(t *testing.T) {
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego": `enforce contains {"allowed": true}`, "systems/app/system.yaml": "exceptions: [{name: x, expiresAt: 2100-01-01}]",
		"stacks/s/stack.yaml": "selectors: {allSystems: true}", "stacks/s/r.rego": unlessExcepted,
	})
	bundle := write(t, filepath.Join(t.TempDir(), "bundle.tar.gz"), server.Get("/systems/app/bundle.tar.gz").Body)
	expiry := time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
	for now, want := range map[int64]string{expiry - 1: "true", expiry: "false"} {
		query := fmt.Sprint("json.marshal(data.main.main.allowed) with time.now_ns as ", now)
		output := run(t, "opa", "eval", "--format", "raw", "--bundle", bundle, query)
		apitest.Parse(t, output).Is(want)
	}
}

func unpacked(t *testing.T, archive []byte) apitest.JSON {
	t.Helper()
	zipped, err := gzip.NewReader(bytes.NewReader(archive))
	if err != nil {
		t.Fatal(err)
	}
	var all strings.Builder
	files := tar.NewReader(zipped)
	for {
		header, err := files.Next()
		if errors.Is(err, io.EOF) {
			return apitest.Parse(t, []byte(apitest.Quote(all.String())))
		}
		if err != nil {
			t.Fatal(err)
		}
		content, err := io.ReadAll(files)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(&all, "%s\n%s\n", header.Name, content)
	}
}

func TestBundlesAreReproducibleAndHoldOneSystem(t *testing.T) {
	store := newStore(t)
	server := serve(t, "--demo", "--store", store)
	const path = "/systems/employee-portal/bundle.tar.gz"
	server.Must(`putData(owner: "employee-portal", path: "object/users/cy", value: {department: "people"})`)
	first := server.Get(path).Expect(200)
	contents := unpacked(t, first.Body)
	etag := first.Header.Get("ETag")
	contents.Has("stacks/production/policy/rules.rego", "libraries/acme/acme.rego", `"index"`, "mal@acme.test")
	contents.Lacks("partner-management", "us-employee-apps", "_test.rego", "calendar.rego")

	server.Must(`setLabels(system: "us-employee-apps", set: [{key: "environment", value: "production"}])`)
	server.Must(`updateStack(id: "production", input: {description: "Reworded."})`)
	server.kill()
	server = serve(t, "--store", store)
	if again := server.Get(path); !bytes.Equal(again.Body, first.Body) {
		t.Error("the bundle differs after unrelated edits and a restart")
	}
	agent := server.With("If-None-Match", etag)
	got := agent.With("Prefer", "wait=1").Get(path).Expect(304).Header
	if got.Get("ETag") != etag || !strings.Contains(got.Get("Content-Type"), "openpolicyagent") {
		t.Errorf("a 304 has the headers %v", got)
	}
	server.AwaitMetric(apitest.StreamsInFlight, 0)
	delivered := make(chan int, 1)
	go func() {
		defer close(delivered)
		delivered <- agent.With("Prefer", "modes=snapshot,delta;wait=60").Get(path).Status
	}()
	server.AwaitMetric(apitest.StreamsInFlight, 1)
	server.Must(`deleteSystem(id: "partner-management")`)
	server.Must(`putData(owner: "acme", path: "suspended", value: [])`)
	if status := <-delivered; status != http.StatusOK {
		t.Errorf("the long poll ended with %d", status)
	}
}

func TestABundleThatOPACouldNotLoadDeniesInstead(t *testing.T) {
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego": `enforce contains {"allowed": true}`,
		"stacks/s/stack.yaml":       "selectors: {allSystems: true}", "stacks/s/r.rego": `enforce contains {"denied": true} if data.helpers.missing(input)`,
	}).Get("warnings").Has("NEEDS_SYSTEM_FUNCTION", "do not compile together")
	server.Decide("app", `{}`, "reason").Get("reason").Is(`"ERROR"`)
	onOPA(t, server.API, "app", `{}`)[0].Get("allowed").Is(`false`)
	server.Query(`{ system(id: "app") { bundle { problem } } }`).Get("system.bundle.problem").Has(`stack "s"`)
}

func newSigningKey(t *testing.T) string {
	t.Helper()
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	block := &pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}
	return write(t, filepath.Join(t.TempDir(), "key.pem"), pem.EncodeToMemory(block))
}

func startAgent(t *testing.T, config []byte, token string, more ...string) apitest.API {
	t.Helper()
	address := fmt.Sprint("127.0.0.1:", pgtest.FreePort(t))
	configFile := write(t, filepath.Join(t.TempDir(), "opa.yaml"), config)
	agent := exec.Command("opa", "run", "--server", "--skip-version-check", "--addr", address, "--config-file", configFile)
	agent.Args = append(agent.Args, more...)
	agent.Env = append(os.Environ(), "OVERRULE_TOKEN="+token)
	if err := agent.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = agent.Process.Kill()
		_ = agent.Wait()
	})
	return apitest.API{T: t, URL: "http://" + address}
}

func TestARunningOPAFollowsAndReports(t *testing.T) {
	citest.Slow(t)
	needOPA(t)
	server := serve(t, "--demo", "--store", newStore(t), "--bundle-signing-key", newSigningKey(t))
	_, adminToken := server.NewToken(`{role: ADMINISTRATOR}`)
	admin := server.As(adminToken)
	_, agentToken := admin.NewToken(`{role: AGENT, scope: "partner-management"}`)
	config := run(t, "overrule", "opa-config", "partner-management", "--server", server.URL, "--token", agentToken)
	agent := startAgent(t, config, agentToken)

	var id string
	answers := func(want any) func() bool {
		return func() bool {
			answer, err := agent.Attempt(http.MethodPost, "/v1/data/main/main",
				`{"input": {"subject": "ana@acme.test", "action": "export", "resource": "/partners", "headers": {"authorization": "SECRET"}}}`)
			if err != nil {
				return false
			}
			result, hasBundle := answer.JSON().Find("result")
			if !hasBundle {
				return false
			}
			id = answer.JSON().Get("decision_id").String()
			return result.Get("allowed").Value == want
		}
	}
	apitest.Eventually(t, "OPA allows", answers(true))
	allowedID := id
	revision := admin.Must(`putModules(owner: "global", put: [{path: "more.rego", source: "enforce contains {\"denied\": true}"}])`).Get("revision").String()
	apitest.Eventually(t, "OPA has the edit", answers(false))

	logged := func(id string) apitest.JSON {
		return admin.Query(`{ loggedDecision(id: "` + id + `") { allowed revision input waivers agent asItWas { differs decision { allowed } } } }`).Get("loggedDecision")
	}
	apitest.Eventually(t, "its decisions are in the log", func() bool { return logged(id).Value != nil })
	logged(id).Has(`"allowed":false`, `"revision":`+revision, `"waivers":["production.bulk-export"]`, `"differs":false`)
	logged(id).Lacks("SECRET", `"agent":null`)
	logged(allowedID).Get("asItWas").Is(`{"differs": false, "decision": {"allowed": true}}`)
	admin.Query(`{ previewChanges(changes: [{deleteStack: {id: "global"}}]) { impact { bySystem { system } } } }`).Has("partner-management")
	apitest.Eventually(t, "it is shown on the graph", func() bool {
		return admin.Query(`{ system(id: "partner-management") { agents { nodes { upToDate revision version } } } }`).Get("system.agents.nodes").String() ==
			fmt.Sprintf(`[{"revision":%s,"upToDate":true,"version":%q}]`, revision, version.Version)
	})

	// An agent that trusts another key must refuse the bundle.
	other := serve(t, "--demo", "--store", newStore(t), "--bundle-signing-key", newSigningKey(t))
	startAgent(t, bytes.ReplaceAll(config, []byte(server.URL), []byte(other.URL)), agentToken)
	apitest.Eventually(t, "it reports the bad signature", func() bool {
		return strings.Contains(other.Query(`{ agents { nodes { bundleId error } } }`).String(), `{"bundleId":null,"error":"`)
	})
}
