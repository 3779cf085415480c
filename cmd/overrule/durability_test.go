package main

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

var killRounds = flag.Int("kill-rounds", 20, "how many times TestSIGKILL kills the server")

// ledger writes entries in pairs, one to each of two libraries, and remembers those that were acknowledged.
type ledger struct {
	mu           sync.Mutex
	next         int
	acknowledged []string
}

var ledgerFolder = apitest.Files{"libraries/left/data.json": `{}`, "libraries/right/data.json": `{}`}

// write reports whether the server acknowledged one more pair.
func (l *ledger) write(api apitest.API) bool {
	l.mu.Lock()
	l.next++
	key := fmt.Sprint("k", l.next)
	l.mu.Unlock()
	answer, err := api.Attempt(http.MethodPost, "/graphql", apitest.Body(fmt.Sprintf(`mutation { applyChanges(changes: [
		{putData: {owner: "left", path: %q, value: true}}, {putData: {owner: "right", path: %[1]q, value: true}}]) { revision } }`, key)))
	if err != nil {
		return false
	}
	if _, failed := answer.JSON().Find("errors"); failed {
		return false
	}
	if answer.JSON().Get("data.applyChanges.revision").Value == nil {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.acknowledged = append(l.acknowledged, key)
	return true
}

func (l *ledger) count() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.acknowledged)
}

// during keeps some writers going on each server while disaster strikes.
func (l *ledger) during(t *testing.T, servers []apitest.API, disaster func()) {
	t.Helper()
	var stopped atomic.Bool
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stopped.Store(true)
	for i := range 4 {
		server := servers[i%len(servers)]
		writers.Go(func() {
			for !stopped.Load() {
				apitest.Eventually(t, "the server takes a write", func() bool { return stopped.Load() || l.write(server) })
			}
		})
	}
	l.awaitWrites(t, 1)
	disaster()
}

// awaitWrites waits until at least n more pairs are acknowledged.
func (l *ledger) awaitWrites(t *testing.T, n int) {
	t.Helper()
	want := l.count() + n
	apitest.Eventually(t, "more writes are acknowledged", func() bool { return l.count() >= want })
}

func (l *ledger) check(t *testing.T, api apitest.API) {
	t.Helper()
	data := api.With("Overrule-Min-Revision", "latest").Query(`{ revision left: library(id: "left") { data } right: library(id: "right") { data } }`)
	data.Get("left").Is(data.Get("right").String())
	entries := data.Get("left.data").Value.(map[string]any)
	data.Get("revision").Is(fmt.Sprint(1 + len(entries)))
	for _, key := range l.acknowledged {
		if entries[key] == nil {
			t.Fatalf("%s was acknowledged, and is lost", key)
		}
	}
}

func TestSIGKILL(t *testing.T) {
	citest.Slow(t)
	store := newStore(t)
	random := rand.New(rand.NewPCG(1, 2))
	written := &ledger{}
	server := serve(t, "--store", store)
	server.Apply(ledgerFolder)
	for range *killRounds {
		written.during(t, []apitest.API{server.API}, func() {
			// The writers do not pause, so the kill lands at any point of a write.
			written.awaitWrites(t, random.IntN(20))
			server.kill()
		})
		server = serve(t, "--store", store)
		written.check(t, server.API)
	}
}

func TestAFailedWriteLeavesTheLastRevisionServing(t *testing.T) {
	store := newStore(t)
	// A limit on the size of files stands in for a full disk.
	server := launch(t, exec.Command("sh", append([]string{"-c", `ulimit -f 2048; exec overrule "$@"`, "sh"}, append(serveArgs, "--store", store)...)...))
	server.Apply(apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true} if not data.big`})
	server.Post("/graphql", apitest.Body(`mutation { putData(owner: "app", path: "big", value: "`+strings.Repeat("x", 3<<20)+`") { revision } }`)).
		Expect(503).JSON().Get("errors.0.message").Has("nothing has changed")
	server.Decide("app", `{}`, "allowed revision").Is(`{"allowed": true, "revision": 1}`)
	server.Must(`putData(owner: "app", path: "small", value: 1)`)
	server.kill()
	serve(t, "--store", store).Query(`{ system(id: "app") { data } }`).Get("system.data").Is(`{"small": 1}`)
}

func TestSIGTERMLetsRequestsFinish(t *testing.T) {
	store := newStore(t)
	server := serve(t, "--store", store, "--eval-timeout", "2s")
	server.Apply(apitest.Files{"systems/slow/policy/r.rego": `n := numbers.range(1, 500)
		enforce contains 1 if n[_] + n[_] + n[_] + n[_] < 0`})
	events := server.Subscribe(`subscription { changes { number } }`)
	server.AwaitMetric(apitest.RequestsInFlight, 0)
	answered := make(chan apitest.JSON, 1)
	go func() {
		defer close(answered)
		answered <- server.Decide("slow", `{}`, "summary")
	}()
	server.AwaitMetric(apitest.RequestsInFlight, 1)
	if err := server.terminate(); err != nil {
		t.Fatalf("%v\n%s", err, server.log)
	}
	(<-answered).Has("deadline")
	events().Is(`null`)
	serve(t, "--store", store).Query(`{ decisions { totalCount } }`).Get("decisions.totalCount").Is(`1`)
}

// Each release's formats are kept in testdata, and every later release must open them whole.
func TestFormat1(t *testing.T) {
	copied := newStore(t)
	restored := newStore(t)
	for _, suffix := range []string{"", ".decisions"} {
		content, err := os.ReadFile("testdata/format-1/overrule.db" + suffix)
		if err != nil {
			t.Fatal(err)
		}
		write(t, copied+suffix, content)
	}
	run(t, "overrule", "restore", "testdata/format-1/overrule.backup", "--store", restored)
	checkFormat1(t, copied, true)
	checkFormat1(t, restored, false)
}

func TestFormat1InPostgreSQL(t *testing.T) {
	cluster := pgtest.Start(t)
	store := cluster.NewDatabase()
	dump, err := os.ReadFile("testdata/format-1/postgres.sql")
	if err != nil {
		t.Fatal(err)
	}
	cluster.SQL(store, string(dump))
	checkFormat1(t, store, true)
}

func checkFormat1(t *testing.T, store string, hasLog bool) {
	secret, err := os.ReadFile("testdata/format-1/viewer-token.txt")
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("OVERRULE_ADMIN_TOKEN", "an-administrator-for-tests")
	server := serve(t, "--store", store, "--decision-log-max-age", "9999w")
	api := server.As(strings.TrimSpace(string(secret)))
	api.Query(`{ revisions { nodes { number } } system(id: "employee-portal") {
			users: data(path: "object/users") labels { key } features { exceptions { name reason expiresAt } } stacks { nodes { id } } } }`).Is(`{
			"revisions": {"nodes": [{"number": 4}, {"number": 3}, {"number": 2}, {"number": 1}]},
			"system": {
				"users": {"ana@acme.test": {"department": "sales"}, "bo@acme.test": {"department": "people"}, "zoë/x": {"n": 9007199254740993}},
				"labels": [{"key": "data"}, {"key": "environment"}, {"key": "system-type"}],
				"features": {"exceptions": [{"name": "production.bulk-export", "reason": "Kept for ever.", "expiresAt": "2200-01-01T00:00:00Z"}]},
				"stacks": {"nodes": [{"id": "compliance"}, {"id": "global"}, {"id": "production"}]}}}`)
	if hasLog {
		api.Query(`{ decisions { nodes { subject masked waivers asItWas { differs decision { allowed } } } } }`).Get("decisions.nodes").
			Is(`[{"subject": "bo@acme.test", "masked": ["/input/authorization"], "waivers": ["production.bulk-export"], "asItWas": {"differs": false, "decision": {"allowed": true}}}]`)
	}
	const export = `system: "employee-portal", input: {subject: "bo@acme.test", action: "export", resource: "/payslips/ana"}`
	api.Query(`{ now: decide(` + export + `) { allowed } then: decide(` + export + `, atRevision: 1) { allowed } }`).Is(`{"now": {"allowed": true}, "then": {"allowed": false}}`)

	// It takes changes and decisions, and opens again.
	server.As("an-administrator-for-tests").Must(`rollback(toRevision: 1)`)
	if err := server.terminate(); err != nil {
		t.Fatal(err)
	}
	api = serve(t, "--store", store, "--decision-log-max-age", "9999w").As(strings.TrimSpace(string(secret)))
	api.Query(`{ revision decisions { nodes { asItWas { differs unavailable } } } }`).Lacks(`"differs":true`, `"unavailable":"`, `"revision":4`)
}

func TestTheServerPrunesHistoryAndItsBackupsSaySo(t *testing.T) {
	server := serve(t, "--store", newStore(t), "--history-max-age", "1s")
	for i := range 3 {
		server.Apply(apitest.Files{"systems/app/n.json": fmt.Sprint(i)})
	}
	apitest.Eventually(t, "all but the latest are gone", func() bool { return server.Query(`{ oldestRevision }`).Get("oldestRevision").Int() == 2 })
	backup, restored := filepath.Join(t.TempDir(), "backup"), newStore(t)
	for _, args := range [][]string{{"backup", backup, "--server", server.URL}, {"restore", backup, "--store", restored}} {
		apitest.Parse(t, run(t, "overrule", append(args, "--json")...)).Get("oldestRevision").Is(`2`)
	}
	again := serve(t, "--store", restored)
	again.Must(`rollback(toRevision: 2)`)
	again.Query(`{ system(id: "app") { data } }`).Get("system.data").Is(`{"n": 1}`)
	if output, err := exec.Command("overrule", "history", "--server", again.URL).CombinedOutput(); err != nil || !strings.Contains(string(output), "up to 2 are no longer kept") {
		t.Errorf("%v: %s", err, output)
	}
}
