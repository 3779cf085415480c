package main

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
)

// watchUploads stands between an agent and a server. uploaded returns the decisions that have passed, as text.
func watchUploads(t *testing.T, server string) (address string, uploaded func() string) {
	t.Helper()
	target, err := url.Parse(server)
	if err != nil {
		t.Fatal(err)
	}
	var mu sync.Mutex
	var seen strings.Builder
	forward := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if unzipped, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
			mu.Lock()
			_, _ = io.Copy(&seen, unzipped)
			mu.Unlock()
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL, func() string {
		mu.Lock()
		defer mu.Unlock()
		return seen.String()
	}
}

func TestWhatADropRuleNamesIsNotLoggedThroughARunningOPA(t *testing.T) {
	citest.Slow(t)
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego":       `enforce contains {"allowed": true}`,
		"systems/app/system/log/log.rego": `drop if input.input.action == "by-system"`,
		"stacks/s/stack.yaml":             "selectors: {allSystems: true}",
		"stacks/s/system/log/log.rego":    `drop if input.input.action == "by-stack"`,
	})
	address, uploaded := watchUploads(t, server.URL)
	agent := startAgent(t, run(t, "overrule", "opa-config", "app", "--server", address), "")
	apitest.Eventually(t, "OPA has the bundle", func() bool {
		health, err := agent.Attempt(http.MethodGet, "/health?bundles", "")
		return err == nil && health.Status == http.StatusOK
	})

	// OPA uploads in order, so once the last is in the log, the others have had their chance.
	for _, action := range []string{"by-system", "by-stack", "kept"} {
		agent.Post("/v1/data/main/main", `{"input": {"action": "`+action+`"}}`).JSON().Get("result.allowed").Is(`true`)
	}
	logged := func() apitest.JSON {
		return server.Query(`{ decisions { nodes { input } } }`).Get("decisions.nodes.*.input")
	}
	apitest.Eventually(t, "the last is in the log", func() bool { return strings.Contains(logged().String(), "kept") })
	logged().Is(`[{"action": "kept"}]`)
	if sent := uploaded(); strings.Contains(sent, "by-system") || !strings.Contains(sent, "by-stack") {
		t.Errorf("OPA should drop by the system's rule, and leave the stack's to the server, but it sent %s", sent)
	}
}

func TestAMaskThatOPACannotReadHidesAllAndLosesNoDecision(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego":       allowsAna,
		"systems/app/system/log/log.rego": `mask := input.input.masks`,
	})
	agent := agentOf(t, server.URL)
	var unreadable []string
	for _, masks := range []string{
		`[{"op": "replace", "path": "/input/note", "value": "x"}]`, `[{"path": "/input/note"}]`, `[{"op": "remove"}]`,
		`["input/note"]`, `["/inputs/note"]`, `["/input/100%"]`, `[7]`, `"/input/note"`,
	} {
		unreadable = append(unreadable, ask(agent, "main/main", `{"subject": "ana", "note": "secret", "masks": `+masks+`}`))
	}
	sound := ask(agent, "main/main", `{"subject": "ana", "masks": ["/input/masks", {"op": "remove", "path": "/input/a%20b"}]}`)

	server.awaitLogged(sound, "input").Is(`{"input": {"subject": "ana"}}`)
	for _, id := range unreadable {
		server.Query(`{ loggedDecision(id: "` + id + `") { input } }`).Get("loggedDecision").Is(`{"input": null}`)
	}
}
