package main

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

const allowsAna = `enforce contains {"allowed": true, "entz": {"a/b", 7}} if input.subject == "ana"`

// agentOf starts a real OPA for the system "app" that uploads at once, and waits until it has its bundle.
func agentOf(t *testing.T, address string, flags ...string) apitest.API {
	t.Helper()
	needOPA(t)
	return awaitBundle(t, startAgent(t, agentConfig(t, address, flags...), ""))
}

func agentConfig(t *testing.T, address string, flags ...string) []byte {
	config := run(t, "overrule", append([]string{"opa-config", "app", "--server", address}, flags...)...)
	return []byte(strings.NewReplacer("min_delay_seconds: 2", "min_delay_seconds: 1", "max_delay_seconds: 5", "max_delay_seconds: 1").Replace(string(config)))
}

func awaitBundle(t *testing.T, agent apitest.API) apitest.API {
	t.Helper()
	apitest.Eventually(t, "OPA has the bundle", func() bool {
		health, err := agent.Attempt(http.MethodGet, "/health?bundles", "")
		return err == nil && health.Status == http.StatusOK
	})
	return agent
}

// ask returns the id of the agent's decision.
func ask(agent apitest.API, path, input string) string {
	agent.T.Helper()
	return agent.Post("/v1/data/"+path, `{"input": `+input+`}`).Expect(200).JSON().Get("decision_id").String()
}

func (p *process) awaitLogged(id, fields string) apitest.JSON {
	p.T.Helper()
	var logged apitest.JSON
	apitest.Eventually(p.T, "the decision is in the log", func() bool {
		logged = p.Query(`{ loggedDecision(id: "` + id + `") { ` + fields + ` } }`).Get("loggedDecision")
		return logged.Value != nil
	})
	return logged
}

func TestAnEventPastTheLimitsCostsOnlyItsInput(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna})
	agent := agentOf(t, server.URL)
	// OPA takes this one, and its upload is then past the depth that Go decodes.
	deep := ask(agent, "main/main", `{"subject": "ana", "a": `+strings.Repeat("[", 9998)+strings.Repeat("]", 9998)+`}`)
	large := ask(agent, "main/main", `{"subject": "ana", "a": "`+strings.Repeat("a", 20<<20)+`"}`)
	plain := ask(agent, "main/main", `{"subject": "bo"}`)
	server.awaitLogged(plain, "allowed input").Is(`{"allowed": false, "input": {"subject": "bo"}}`)
	for _, id := range []string{deep, large} {
		server.awaitLogged(id, "allowed input masked").Is(`{"allowed": true, "input": null, "masked": ["/input"]}`)
	}
}

func TestAnUploadIsStoredOnceWhateverGoesWrong(t *testing.T) {
	citest.Slow(t)
	cluster := pgtest.Start(t)
	store := cluster.NewDatabase()
	replicas := []*process{serve(t, "--store", store), serve(t, "--store", store)}
	replicas[0].Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna})
	replicas[1].With("Overrule-Min-Revision", "1").Query(`{ revision }`)

	// Uploads go to each replica in turn, and the agent is not told of the first two that succeed.
	var uploads, refused, stored atomic.Int64
	balancer := httptest.NewServer(&httputil.ReverseProxy{
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
		Rewrite: func(r *httputil.ProxyRequest) {
			if strings.HasSuffix(r.In.URL.Path, "/logs") {
				uploads.Add(1)
			}
			target, _ := url.Parse(replicas[uploads.Load()%2].URL)
			r.SetURL(target)
		},
		ModifyResponse: func(answer *http.Response) error {
			switch {
			case !strings.HasSuffix(answer.Request.URL.Path, "/logs"):
			case answer.StatusCode != http.StatusOK:
				refused.Add(1)
			case stored.Add(1) <= 2:
				return io.ErrUnexpectedEOF
			}
			return nil
		},
	})
	t.Cleanup(balancer.Close)
	agent := agentOf(t, balancer.URL)

	cluster.Crash()
	for range 5 {
		ask(agent, "main/main", `{"subject": "ana"}`)
	}
	apitest.Eventually(t, "an upload is refused", func() bool { return refused.Load() > 0 })
	cluster.Resume()
	apitest.Eventually(t, "one is acknowledged", func() bool { return stored.Load() > 2 })
	replicas[0].awaitLogged(ask(agent, "main/main", `{"subject": "bo"}`), "id")
	replicas[1].Query(`{ decisions(subject: "ana") { totalCount } }`).Get("decisions.totalCount").Is(`5`)
}

func TestEveryPartOfTheDecisionIsLoggedWithItsVerdict(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna, "stacks/s/stack.yaml": "selectors: {allSystems: true}", "stacks/s/r.rego": `monitor contains {"denied": true}`})
	agent := agentOf(t, server.URL)
	ask(agent, "policy/enforce", `{}`)
	wanted := map[string]string{}
	for _, path := range []string{"main", "main/main/allowed", "main/main/entz", "main/main/entz/none", "main/main/outcome", "main/main/outcome/allow", "main/main/outcome/decision_type"} {
		wanted[ask(agent, path, `{"subject": "ana"}`)] = "ALLOWED_BY_RULE"
		wanted[ask(agent, path, `{"subject": "bo"}`)] = "NO_RULE_MATCHED"
	}
	for id, reason := range wanted {
		server.awaitLogged(id, "reason stacks { monitored: monitoredVerdict }").Is(`{"reason": "` + reason + `", "stacks": [{"monitored": "DENY"}]}`)
	}
	server.AwaitMetric("overrule_foreign_events_total", 1)
}

func TestAnAgentMasksAsTheServerDoes(t *testing.T) {
	citest.Slow(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego": `enforce contains {"allowed": true, "message": input.note}
			enforce contains {"allowed": true, "message": sprintf("%v %s", [[input.password], json.marshal(input.password)])} if input.echo`,
		"systems/app/system/log/m.rego": `mask contains "/input/password"
			mask contains {"op": "upsert", "path": "/input/card", "value": "****"} if input.input.card
			mask contains "/input/args/0"
			mask contains "/input/args/2"`,
	})
	address, uploaded := watchUploads(t, server.URL)
	agent := agentOf(t, address)
	for _, input := range []string{
		`{"password": "hunter22", "note": "it is hunter22"}`,
		`{"password": {"old": ["hunter22"]}, "note": "", "a b": {"c": "hunter22"}, "list": [1, {"d": "x hunter22 x"}], "more": {"e/f": "hunter22"}}`,
		`{"card": 41111111, "note": "41111111 pays", "copy": 41111111}`,
		`{"password": "Bearer hunter22", "note": "hunter22"}`,
		`{"subject": "ana@acme.test", "password": "ana@acme.test", "note": "for ana@acme.test"}`,
		`{"note": "", "password": "hunter22", "o": {"hunter22": {"a": "hunter22", "hunter22": 1}, "b": 2}}`,
		`{"note": "", "password": "hunter22", "hunter22": 1}`,
		`{"note": "", "password": "password"}`,
		`{"note": "", "args": ["hunter22", "kept1", "hunter22", "kept2", "kept3"]}`,
		`{"note": "session hunter22", "password": {"hunter22": {"scope": true}}, "other": "scope"}`,
		`{"note": "token third44", "password": "Bearer", "headers": {"Authorization": "Bearer third44"}}`,
		`{"note": "", "password": "Authorization", "headers": {"Authorization": "Bearer third44"}}`,
		`{"note": "", "password": "subject", "subject": "ana"}`,
		`{"note": "using admin-1:hunter22 and admin-1", "password": ["admin-1", "admin-1:hunter22"]}`,
		`{"note": "(a.b)|[c]\\$1é^{2}+*? aXb", "password": ["(a.b)|[c]\\$1é^{2}+*?", " a.b"]}`,
		`{"note": "", "password": "hunter22\"&<secret", "echo": true}`,
		`{"note": "密码好", "password": ["密码好", "abc"], "echo": true}`,
		`{"note": "nothing to mask"}`,
	} {
		own := server.awaitLogged(server.Decide("app", input, "id").Get("id").String(), "input response")
		server.awaitLogged(ask(agent, "main/main", input), "input response").Is(own.String())
		own.Lacks("hunter22")
	}
	server.awaitLogged(ask(agent, "main/main", `{"note": "", "password": "allowed"}`), "allowed").Get("allowed").Is(`true`)
	if strings.Contains(uploaded(), "hunter22") {
		t.Errorf("a secret left the agent: %s", uploaded())
	}
}

func TestAStacksMaskOnAnArrayThatAnAgentHasShortened(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego": allowsAna, "systems/app/system/log/m.rego": `mask contains "/input/args/0"`,
		"stacks/s/stack.yaml": "selectors: {allSystems: true}", "stacks/s/system/log/m.rego": `mask contains "/input/args/1"`,
	})
	server.awaitLogged(ask(agentOf(t, server.URL), "main/main", `{"args": ["first", "second", "third"]}`), "input masked").Is(`{"input": {}, "masked": ["/input/args"]}`)
}

func TestADenialThatCannotBeDecidedAgainIsGivenNoReason(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna, "systems/app/system/log/m.rego": `mask contains "/input/subject"`})
	server.awaitLogged(ask(agentOf(t, server.URL), "main/main/allowed", `{"subject": "bo"}`), "reason").Get("reason").Is(`"UNKNOWN"`)
	server.Query(`{ decisions(allowed: false) { totalCount } }`).Get("decisions.totalCount").Is(`1`)
}

func TestAMaskedResultInventsNoVerdict(t *testing.T) {
	citest.Slow(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego":     allowsAna,
		"systems/app/system/log/m.rego": "mask contains \"/result\"\nmask contains \"/input/subject\" if input.input.hide",
	})
	agent := agentOf(t, server.URL)
	for input, want := range map[string]string{
		`{"subject": "ana"}`: "ALLOWED_BY_RULE", `{"subject": "bo"}`: "NO_RULE_MATCHED", `{"subject": "ana", "hide": true}`: "UNKNOWN",
	} {
		server.awaitLogged(ask(agent, "main/main", input), "reason response").Is(`{"reason": "` + want + `", "response": null}`)
	}
	server.Query(`{ decisions(allowed: false) { totalCount } }`).Get("decisions.totalCount").Is(`1`)
}

func TestAnAgentKeepsItsOwnPolicyAndOtherBundles(t *testing.T) {
	needOPA(t)
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna + "\n" + `enforce contains {"allowed": true} if data.unset.open`, "systems/app/system/log/m.rego": `mask contains "/input/x"`})
	other := t.TempDir()
	write(t, filepath.Join(other, ".manifest"), []byte(`{"roots": ["other"]}`))
	write(t, filepath.Join(other, "o.rego"), []byte("package other\nanswer := 42"))
	archive := filepath.Join(t.TempDir(), "other.tar.gz")
	run(t, "opa", "build", "--bundle", other, "--output", archive)
	config := bytes.Replace(agentConfig(t, server.URL), []byte("bundles:\n"), fmt.Appendf(nil, "bundles:\n  other:\n    resource: file://%s\n", archive), 1)
	authz := write(t, filepath.Join(t.TempDir(), "authz.rego"), []byte("package system.authz\ndefault allow := false\nallow if input.method != \"DELETE\""))
	agent := awaitBundle(t, startAgent(t, config, "", "--authorization=basic", authz))

	agent.Get("/v1/data/other/answer").Expect(200).JSON().Get("result").Is(`42`)
	agent.Send(http.MethodDelete, "/v1/data/x", "").Expect(401)
	server.awaitLogged(ask(agent, "main/main", `{"subject": "ana"}`), "allowed revision").Is(`{"allowed": true, "revision": 1}`)
	// What the policy reads is the bundle's too, although there is nothing there.
	agent.Send(http.MethodPut, "/v1/data/unset", `{"open": true}`).Expect(400)
}

func TestAMonitoredRuleCannotTakeDownAnAgentThatGoesWithout(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{
		"systems/app/policy/r.rego":         allowsAna,
		"metadata/app/notifications/n.rego": "x := 1 if input.clash\nx := 2 if input.clash\nnotify contains x",
		"stacks/trial/stack.yaml":           "selectors: {allSystems: true}\nenforcement: monitor",
		"stacks/trial/r.rego":               "x := 1 if input.clash\nx := 2 if input.clash\nenforce contains {\"denied\": true} if not x",
	})
	agent := agentOf(t, server.URL, "--monitored=false")
	server.awaitLogged(ask(agent, "main/main", `{"subject": "ana", "clash": true}`), "allowed stacks { monitored: monitoredVerdict }").Is(`{"allowed": true, "stacks": [{"monitored": "ERROR"}]}`)
	server.awaitLogged(ask(agent, "main/main", `{"subject": "ana"}`), "id")
	server.Query(`{ stack(id: "trial") { wouldDeny { totalCount } } }`).Get("stack.wouldDeny.totalCount").Is(`1`)
	apitest.Eventually(t, "it is shown as up to date", func() bool {
		return server.Query(`{ agents { nodes { upToDate warning } } }`).Get("agents.nodes").String() == `[{"upToDate":true,"warning":null}]`
	})
}

func TestOPAsClientsGetWhatOPAWouldAnswer(t *testing.T) {
	server := serve(t, "--store", newStore(t))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna})
	agent := agentOf(t, server.URL)
	const bare, wrapped = `{"subject": "ana"}`, `{"input": {"subject": "ana"}}`
	for request, body := range map[string]string{
		"GET /health": "", "GET /health?bundles=true": "", "POST /": bare, "POST /v0/data/main/main": bare, "POST /v0/data/main/main/allowed": bare,
		"POST /v0/data/main": "", "POST /v0/data/main/main/entz/none": bare, "POST /v1/data/main/main/entz/a%2Fb": wrapped,
		"POST /v1/data/main/main/entz/7": wrapped, "POST /v1/data/main/main/entz/none": wrapped, "POST /v1/data/main/main/allowed?metrics=false": wrapped,
		"POST /v1/data/main/main/outcome/allow": `{"Input": {"subject": "ana"}}`, "POST /v1/data/main/main/allowed": `{"input": null}`,
		"GET /v1/data/main/main/allowed?input=1&input=" + url.QueryEscape(bare): "",
	} {
		method, path, _ := strings.Cut(request, " ")
		want := agent.Send(method, path, body)
		got := server.Send(method, "/systems/app"+path, body).Expect(want.Status).JSON()
		wanted := want.JSON()
		for _, answer := range []apitest.JSON{got, wanted} {
			if members, isObject := answer.Value.(map[string]any); isObject {
				delete(members, "decision_id")
				delete(members, "message")
			}
		}
		if got.String() != wanted.String() {
			t.Errorf("%s gives %s, and OPA %s", request, got, wanted)
		}
	}
	server.Post("/systems/app", bare).JSON().Get("allowed").Is(`true`)
	server.Get("/systems/none/health").Expect(404)
	server.Post("/systems/app/v1/data/policy/enforce", wrapped).JSON().Get("warning.message").Has("main/main")
	for _, api := range []struct {
		apitest.API
		root string
	}{{agent, ""}, {server.API, "/systems/app"}} {
		answer := api.Post(api.root+"/v1/data/main/main?metrics&provenance=true", wrapped).JSON()
		answer.Get("provenance.version").Has(strings.TrimPrefix(strings.Fields(string(run(t, "opa", "version")))[1], "v"))
		if answer.Get("metrics.timer_server_handler_ns").Int() <= 0 {
			t.Errorf("the metrics are %s", answer.Get("metrics"))
		}
	}
}

func TestAStoreGivenAsSettingsIsPostgreSQLAndItsPasswordIsNotShown(t *testing.T) {
	cluster := pgtest.Start(t)
	location, err := url.Parse(cluster.NewDatabase())
	if err != nil {
		t.Fatal(err)
	}
	t.Chdir(t.TempDir())
	server := serve(t, "--store", fmt.Sprintf("host=127.0.0.1 port=%s user=overrule password=hunter22 dbname=%s", location.Port(), location.Path[1:]))
	server.Apply(apitest.Files{"systems/app/.keep": ""})
	serve(t, "--store", location.String()).Query(`{ revision }`).Get("revision").Is(`1`)
	server.kill()
	if files, _ := os.ReadDir("."); len(files) > 0 || strings.Contains(server.log.String(), "hunter22") {
		t.Errorf("it made %v, and logged %s", files, server.log)
	}
}
