//go:build unix

package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

// failover is a primary, its standby, and two replicas that know both. They start at revision 1.
type failover struct {
	primary, standby  *pgtest.Cluster
	onPrimary, onBoth string
	a, b              *process
}

func newFailover(t *testing.T) *failover {
	f := &failover{primary: pgtest.Start(t)}
	f.onPrimary = f.primary.NewDatabase()
	f.standby = f.primary.Standby()
	f.onBoth = strings.Replace(f.onPrimary, f.primary.Address(), f.primary.Address()+","+f.standby.Address(), 1)
	f.a, f.b = serve(t, "--store", f.onBoth), serve(t, "--store", f.onBoth)
	f.a.Apply(apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true, "entz": {data.n}}`, "systems/app/n.json": `"first"`})
	onStandby := strings.Replace(f.onPrimary, f.primary.Address(), f.standby.Address(), 1)
	written := f.primary.SQL(f.onPrimary, `SELECT pg_current_wal_flush_lsn()`)
	apitest.Eventually(t, "the standby has it", func() bool {
		return f.standby.SQL(onStandby, `SELECT pg_last_wal_replay_lsn() >= '`+written+`'`) == "t"
	})
	return f
}

func (p *process) awaitAnswer(want string) {
	p.T.Helper()
	apitest.Eventually(p.T, "it answers "+want, func() bool {
		return p.Decide("app", `{}`, "entz").Get("entz").String() == `["`+want+`"]`
	})
}

func (p *process) awaitWrite(value string) {
	p.T.Helper()
	apitest.Eventually(p.T, "it takes a write", func() bool {
		return p.Post("/graphql", apitest.Body(`mutation { putData(owner: "app", path: "n", value: "`+value+`") { revision } }`)).Status == http.StatusOK
	})
}

func (p *process) signal(signal os.Signal) {
	if err := p.command.Process.Signal(signal); err != nil {
		p.T.Fatal(err)
	}
}

func TestAFailoverThatLosesACommit(t *testing.T) {
	citest.Slow(t)
	// A replica may next find the store at the number that it knows, or past it.
	for _, rewrites := range []int{1, 3} {
		t.Run(fmt.Sprint(rewrites, " new commits"), func(t *testing.T) {
			f := newFailover(t)
			f.standby.Crash()
			f.a.Apply(apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true, "entz": {data.n}}`, "systems/app/n.json": `"lost"`, "libraries/lost/l.rego": "x := 1"})
			f.b.awaitAnswer("lost")
			lostID := f.b.Get("/readyz").JSON().Get("revisionUid").String()
			changes := f.b.Subscribe(`subscription { changes { number } }`)

			f.b.signal(syscall.SIGSTOP)
			f.primary.Crash()
			f.standby.Resume()
			f.standby.Promote()
			f.a.awaitAnswer("first")
			for i := range rewrites {
				f.a.awaitWrite(fmt.Sprint("new ", i+1))
			}
			f.b.signal(syscall.SIGCONT)

			f.b.awaitAnswer(fmt.Sprint("new ", rewrites))
			const everything = `{ files { path content } revisions { nodes { number uid } } }`
			f.b.Query(everything).Is(f.a.Query(everything).String())
			f.b.Query(everything).Lacks(lostID, "lost")
			changes().Get("errors.0.message").Has("lost revisions")
			for _, replica := range []*process{f.a, f.b} {
				if rewinds := replica.Metric("overrule_store_rewinds_total"); rewinds != 1 {
					t.Errorf("it counts %v rewinds", rewinds)
				}
			}
			f.b.awaitWrite("from b")
			f.a.awaitAnswer("from b")
		})
	}
}

func TestAPrimaryThatTurnsReadOnlyIsLeft(t *testing.T) {
	citest.Slow(t)
	f := newFailover(t)
	f.primary.SQL(f.onPrimary, `ALTER SYSTEM SET default_transaction_read_only = on`)
	f.primary.SQL(f.onPrimary, `SELECT pg_reload_conf()`)
	apitest.Eventually(t, "it says that all is not well", func() bool { return f.b.Get("/readyz").JSON().Get("status").String() != "ready" })
	f.standby.Promote()
	f.a.awaitWrite("on the new primary")
	// This one has written nothing, so no error has told it to move.
	f.b.awaitAnswer("on the new primary")
}

func TestAPrimaryThatHangsIsLeftAndNotGoneBackTo(t *testing.T) {
	citest.Slow(t)
	f := newFailover(t)
	f.primary.Signal("STOP")
	thaw := sync.OnceFunc(func() { f.primary.Signal("CONT") })
	defer thaw()
	f.standby.Promote()
	f.a.awaitWrite("on the new primary")
	f.b.awaitAnswer("on the new primary")

	// Now two hosts take writes, and the old one is listed first.
	thaw()
	late := serve(t, "--store", f.onBoth)
	late.awaitAnswer("on the new primary")
	f.standby.Crash()
	for _, replica := range []*process{f.a, f.b, late} {
		apitest.Eventually(t, "it says so", func() bool { return replica.Get("/readyz").JSON().Get("status").String() == "stale" })
		replica.Decide("app", `{}`, "entz").Get("entz").Is(`["on the new primary"]`)
	}
}

func TestAStandbyPromotedBesideAWorkingPrimaryIsFollowed(t *testing.T) {
	citest.Slow(t)
	f := newFailover(t)
	f.standby.Promote()
	serve(t, "--store", strings.Replace(f.onPrimary, f.primary.Address(), f.standby.Address(), 1)).awaitWrite("on the new primary")
	f.a.awaitAnswer("on the new primary")
}

func TestTwoPrimariesOfOneAgeStopWrites(t *testing.T) {
	citest.Slow(t)
	first := pgtest.Start(t)
	database := first.NewDatabase()
	one, other := first.Standby(), first.Standby()
	first.Crash()
	one.Promote()
	// Two names for one server are no tie.
	hosts := one.Address() + "," + strings.Replace(one.Address(), "127.0.0.1", "localhost", 1) + "," + other.Address()
	replica := serve(t, "--store", strings.Replace(database, first.Address(), hosts, 1))
	replica.Apply(apitest.Files{"systems/app/policy/r.rego": allowsAna})

	other.Promote()
	apitest.Eventually(t, "it says so", func() bool { return replica.Get("/readyz").JSON().Get("status").String() == "stale" })
	replica.Post("/graphql", apitest.Body(`mutation { deleteSystem(id: "app") { revision } }`)).Expect(503).JSON().Has("two of the database's hosts")
	const upload = `[{"decision_id": "d", "path": "main/main", "input": {}, "result": {"allowed": true}}]`
	replica.Post("/systems/app/logs", upload).Expect(503)
	other.Crash()
	replica.awaitWrite("again")
	replica.Post("/systems/app/logs", upload).Expect(200)
}

func TestAReplicaOnAStandbyFollowsAndSaysThatItCannotWrite(t *testing.T) {
	citest.Slow(t)
	f := newFailover(t)
	reader := serve(t, "--store", strings.Replace(f.onPrimary, f.primary.Address(), f.standby.Address(), 1))
	f.a.awaitWrite("second")
	reader.awaitAnswer("second")
	apitest.Eventually(t, "it says so", func() bool { return reader.Get("/readyz").Expect(200).JSON().Get("status").String() == "read-only" })
	reader.Post("/graphql", apitest.Body(`mutation { deleteSystem(id: "app") { revision } }`)).Expect(503).JSON().Has("read-only, so nothing has changed")
}

func TestReplicasBehindPgBouncer(t *testing.T) {
	citest.Slow(t)
	cluster := pgtest.Start(t)
	pooled := cluster.BehindPgBouncer(cluster.NewDatabase(), 4)
	a, b := serve(t, "--store", pooled), serve(t, "--store", pooled)
	checkLinearizable(t, a.API, b.API)
	changes := b.Subscribe(`subscription { changes { number } }`)
	revision := a.Must(`putData(owner: "s", path: "n", value: -1)`).Get("revision").String()
	for changes().Get("data.changes.number").String() != revision {
	}
	id := a.Decide("app", `{}`, "id").Get("id").String()
	apitest.Eventually(t, "the other finds it in the log", func() bool {
		return b.Query(`{ loggedDecision(id: "`+id+`") { id } }`).Get("loggedDecision").Value != nil
	})
	if dropped := a.Metric("overrule_decision_log_dropped_total") + b.Metric("overrule_decision_log_dropped_total"); dropped > 0 {
		t.Errorf("%v entries were dropped", dropped)
	}
}

func TestADecisionOutlastsAPauseOfTheProcess(t *testing.T) {
	citest.Slow(t)
	server := serve(t, "--store", newStore(t), "--eval-timeout", "3s")
	server.Apply(apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true} if count([n | some n in numbers.range(1, input.n)]) > 0`})
	// A batch is nearly always in the middle of one of its decisions.
	answered := make(chan apitest.JSON, 1)
	go func() {
		defer close(answered)
		answered <- server.Query(`{ decideBatch(requests: [` + strings.Repeat(`{system: "app", input: {n: 2000}}`, 500) + `]) { reason } }`)
	}()
	apitest.Eventually(t, "it is deciding", func() bool { return server.Metric("overrule_decision_duration_seconds_count") > 0 })
	server.signal(syscall.SIGSTOP)
	run(t, "sleep", "3.5")
	server.signal(syscall.SIGCONT)
	(<-answered).Lacks("ERROR")
}

func TestTheDecisionsDeadlineDoesNotSettleWhichStacksApplyAtTheStart(t *testing.T) {
	store := newStore(t)
	first := serve(t, "--store", store)
	files := apitest.Files{"stacks/none/r.rego": `enforce contains {"denied": true}`, "stacks/none/selectors/s.rego": `systems contains id if data.metadata[id].features.pci`}
	for i := range 100 {
		files[fmt.Sprint("systems/s", i, "/policy/r.rego")] = `enforce contains {"allowed": true}`
	}
	first.Apply(files)
	first.kill()
	// No selector meets this deadline, as none would on a machine that is busy enough.
	server := serve(t, "--store", store, "--eval-timeout", "1ns")
	server.Query(`{ stack(id: "none") { systems { totalCount } } }`).Get("stack.systems.totalCount").Is(`0`)
}
