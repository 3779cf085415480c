package main

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/policies/sources/sourcetest"
	"overrule/storage/pgtest"
)

func sourcesFile(t *testing.T, text string) string {
	return sourcetest.Write(t, filepath.Join(t.TempDir(), "sources.yaml"), text)
}

const allSources = `{ sources { nodes { name status error warnings version failures lastAttemptAt lastSuccessAt nextAttemptAt owners } } }`

func TestAPushAndALeaverEachChangeADecision(t *testing.T) {
	file, files, repository, people := sourcesOfTheManual(t, readManual(t, "../../docs/sources.md"))
	checked := string(run(t, "overrule", "sources", "check", file))
	if !strings.Contains(checked, "system shop created") || !strings.Contains(checked, `staff: {"users":["ana","bo"]}`) {
		t.Errorf("check shows:\n%s", checked)
	}
	server := serve(t, "--store", newStore(t), "--sources", file)
	await := func(subject, action string, want bool) {
		t.Helper()
		apitest.Eventually(t, fmt.Sprint(subject, " may ", action, ": ", want), func() bool {
			return server.Decide("shop", fmt.Sprintf(`{"subject": %q, "action": %q, "resource": "/orders"}`, subject, action), "allowed").Get("allowed").Value == want
		})
	}
	await("ana", "read", true)
	const model = "systems/shop/object/data.yaml"
	repository.Push("Let them write instead", map[string]string{model: strings.Replace(files[model], "[read]", "[write]", 1)})
	await("ana", "read", false)
	await("ana", "write", true)
	people.Disable("ana")
	await("ana", "write", false)
	await("bo", "write", true)
}

func TestNoSecretIsShownOrStored(t *testing.T) {
	// It says back all that it was told, wherever a client may repeat it.
	echo := sourcetest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		user, password, _ := r.BasicAuth()
		told := fmt.Sprint(r.Header.Get("Authorization"), " ", r.Header.Get("X-Key"), " ", r.FormValue("key"), " ", user, " ", password)
		switch strings.Split(r.URL.Path, "/")[1] {
		case "refusing":
			http.Error(w, `{"detail": `+apitest.Quote(told)+`}`, http.StatusBadRequest)
		case "redirecting":
			w.Header().Set("Location", "http://[bad/"+told)
			w.WriteHeader(http.StatusFound)
		case "garbling":
			fmt.Fprintf(w, "%s: 1\n%[1]s: 2\n", strings.Repeat("x", 85)+told)
		case "erring":
			fmt.Fprintf(w, "%04xERR %s", len(told)+8, told)
		default:
			w.Header().Set("ETag", `"`+told+`"`)
			fmt.Fprint(w, `{"a": 1}`)
		}
	})
	t.Setenv("TOKEN", "hush-hush-token-0123456789")
	text := "sources:\n"
	withUser := strings.Replace(echo, "://", "://me:hush%20hush@", 1)
	for _, route := range []string{"refusing", "redirecting", "garbling", "erring", "tagging"} {
		text += fmt.Sprintf(`  web-%[2]s: {http: {url: "%[1]s/%[2]s?key=hush+query", token: "${TOKEN}", headers: {X-Key: hush-header}}, into: {owner: employee-portal, path: web-%[2]s}}
  scim-%[2]s: {scim: {url: "%[3]s/%[2]s"}, into: {owner: employee-portal, path: scim-%[2]s}}
  git-%[2]s: {git: {url: "%[1]s/%[2]s", token: "${TOKEN}"}}
`, echo, route, withUser)
	}
	text += fmt.Sprintf(`  closed: {http: {url: "http://127.0.0.1:%d/${TOKEN}?key=hush-query"}, into: {owner: employee-portal, path: closed}}`, pgtest.FreePort(t))
	store := newStore(t)
	server := serve(t, "--demo", "--store", store, "--sources", sourcesFile(t, text), "--log-level", "debug")
	apitest.Eventually(t, "each has been tried", func() bool { return !strings.Contains(server.Query(allSources).String(), "PENDING") })
	shown := server.Query(allSources).String() + string(server.Get("/metrics").Body)
	if err := server.terminate(); err != nil {
		t.Fatal(err)
	}
	stored, _ := os.ReadFile(store)
	if !strings.Contains(shown, "[hidden]") || !strings.Contains(server.log.String(), "FAILING") || !strings.Contains(string(stored), "FAILING") {
		t.Errorf("nothing was there to be hidden:\n%s", shown)
	}
	for where, text := range map[string]string{"API": shown, "log": server.log.String(), "store": string(stored)} {
		if at := strings.Index(text, "hush"); at >= 0 {
			t.Errorf("the %s has …%s…", where, text[max(0, at-200):min(len(text), at+50)])
		}
	}
}

// slowSite holds each request until it is let go, if it has been told to.
type slowSite struct {
	value, inFlight, overlaps atomic.Int64
	mu                        sync.Mutex
	gate                      chan struct{} // for the next request
	arrived                   chan string
}

func (s *slowSite) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	gate := s.gate
	s.gate = nil
	s.mu.Unlock()
	value := s.value.Load()
	if s.inFlight.Add(1) > 1 {
		s.overlaps.Add(1)
	}
	defer s.inFlight.Add(-1)
	if gate != nil {
		s.arrived <- r.Header.Get("X-Replica")
		select {
		case <-gate:
		case <-r.Context().Done():
		}
	}
	fmt.Fprintf(w, `{"n": %d}`, value)
}

// holdNext returns once a replica is in the middle of a fetch.
func (s *slowSite) holdNext() (replica string, letGo func()) {
	gate := make(chan struct{})
	s.mu.Lock()
	s.gate = gate
	s.mu.Unlock()
	return <-s.arrived, func() { close(gate) }
}

func TestReplicasTakeTurnsAtASource(t *testing.T) {
	citest.Slow(t)
	database := pgtest.Start(t).NewDatabase()
	site := &slowSite{arrived: make(chan string)}
	repository := sourcetest.NewRepository(t)
	repository.Push("First", map[string]string{"libraries/shared/it.rego": "package libraries.shared"})
	file := sourcesFile(t, fmt.Sprintf(`sources:
  central: {git: {url: "file://%s"}, every: 1h}
  numbers: {http: {url: %q, headers: {X-Replica: "${REPLICA}"}}, into: {owner: shared, path: numbers}, every: 1s, timeout: 10m}`, repository.Bare, sourcetest.Serve(t, site.ServeHTTP)))
	replicas := map[string]*process{}
	for _, name := range []string{"one", "two"} {
		t.Setenv("REPLICA", name)
		replicas[name] = serve(t, "--store", database, "--sources", file)
	}
	other := map[string]string{"one": "two", "two": "one"}
	awaitValue := func(p *process, want int64) {
		t.Helper()
		site.value.Store(want)
		apitest.Eventually(t, fmt.Sprint("the value is ", want), func() bool {
			return strings.Contains(p.Query(`{ library(id: "shared") { data(path: "numbers") } }`).String(), fmt.Sprintf(`"n":%d`, want))
		})
	}
	syncTo := func(status string, p *process, name string) {
		p.Query(`mutation { syncSource(name: "` + name + `") { source { status } } }`).Get("syncSource.source.status").Is(apitest.Quote(status))
	}
	awaitValue(replicas["one"], 1)
	var asking sync.WaitGroup
	for _, p := range replicas {
		asking.Go(func() {
			syncTo("CURRENT", p, "central")
			for range 10 {
				syncTo("CURRENT", p, "numbers")
			}
		})
	}
	asking.Wait()

	// What one has taken, the other guards at once.
	repository.Push("Second", map[string]string{"libraries/more/data.json": "{}"})
	syncTo("CURRENT", replicas["one"], "central")
	replicas["two"].Mutate(`deleteLibrary(id: "more")`).Get("userErrors.0.code").Is(`"MANAGED"`)
	repository.Push("Third", map[string]string{"libraries/more/bad.rego": "x :="})
	syncTo("FAILING", replicas["two"], "central")

	frozen, letGo := site.holdNext()
	first := func(p *process) string { return p.Query(allSources).Get("sources.nodes.1").String() }
	if first(replicas["one"]) != first(replicas["two"]) || site.overlaps.Load() > 0 {
		t.Errorf("%d fetches overlapped, and they report\n%s\n%s", site.overlaps.Load(), first(replicas["one"]), first(replicas["two"]))
	}
	replicas["one"].Query(allSources).Get("sources.nodes.0.error").Has("bad.rego:1")

	// One freezes with the old value on its way. When it wakes, that must not undo the new one.
	_ = replicas[frozen].command.Process.Signal(syscall.SIGSTOP)
	letGo()
	awaitValue(replicas[other[frozen]], 2)
	revision := replicas[other[frozen]].Query(`{ revision }`).String()
	_ = replicas[frozen].command.Process.Signal(syscall.SIGCONT)
	syncTo("CURRENT", replicas[frozen], "numbers")
	replicas[frozen].Query(`{ revision }`).Is(revision)

	killed, letGo := site.holdNext()
	replicas[killed].kill()
	letGo()
	awaitValue(replicas[other[killed]], 3)
}
