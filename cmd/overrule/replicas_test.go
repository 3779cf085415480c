package main

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

// The workspace is one register: a stack's data, which a decision reads back as
// its entitlement. A change may be conditional on the revision last seen.
type register struct{ value, revision int }

type call struct {
	writes            bool
	value, ifRevision int
}

type outcome struct {
	register
	stale bool
}

var registerModel = porcupine.Model{
	Init: func() any { return register{0, 1} },
	Step: func(state, input, output any) (bool, any) {
		now := state.(register)
		c := input.(call)
		got := output.(outcome)
		switch {
		case !c.writes:
			return got.register == now, now
		case c.ifRevision != 0 && c.ifRevision != now.revision:
			return got.stale, now
		}
		return !got.stale && got.revision == now.revision+1, register{c.value, now.revision + 1}
	},
}

func checkLinearizable(t *testing.T, servers ...apitest.API) {
	t.Helper()
	servers[0].Apply(apitest.Files{
		"systems/app/.keep": "", "stacks/s/stack.yaml": "selectors: {allSystems: true}", "stacks/s/data.json": `{"n": 0}`,
		"stacks/s/policy/r.rego": `enforce contains {"entz": {data.stacks.s.n}}`,
	})
	const (
		clients = 6
		calls   = 60
	)
	history := make([]porcupine.Operation, clients*calls)
	var newest atomic.Int64 // the latest revision that any client has seen
	newest.Store(1)
	start := time.Now()
	var running sync.WaitGroup
	for client := range clients {
		running.Go(func() {
			random := rand.New(rand.NewPCG(uint64(client), 0))
			for i := client * calls; i < (client+1)*calls; i++ {
				operation := porcupine.Operation{ClientId: client, Call: int64(time.Since(start))}
				seen := int(newest.Load())
				api := servers[random.IntN(len(servers))]
				if len(servers) > 1 {
					api = api.With("Overrule-Min-Revision", "latest")
				}
				c := call{writes: random.IntN(3) == 0, value: i + 1, ifRevision: seen * random.IntN(2)}
				got := perform(api, c)
				operation.Input = c
				operation.Output = got
				operation.Return = int64(time.Since(start))
				history[i] = operation
				raise(&newest, int64(got.revision))
			}
		})
	}
	running.Wait()
	if result := porcupine.CheckOperationsTimeout(registerModel, history, apitest.Patience); result != porcupine.Ok {
		t.Errorf("linearizable: %s", result)
	}
}

// raise sets a number to a value, unless it is already higher.
func raise(number *atomic.Int64, value int64) {
	for {
		old := number.Load()
		if old >= value || number.CompareAndSwap(old, value) {
			return
		}
	}
}

func perform(api apitest.API, c call) outcome {
	if !c.writes {
		d := api.Decide("app", `{}`, "entz revision")
		return outcome{register: register{d.Get("entz.0").Int(), d.Get("revision").Int()}}
	}
	condition := ""
	if c.ifRevision != 0 {
		condition = fmt.Sprint(", ifRevision: ", c.ifRevision)
	}
	payload := api.Mutate(fmt.Sprintf(`putData(owner: "s", path: "n", value: %d%s)`, c.value, condition))
	if refusals := payload.Get("userErrors.*.code"); len(refusals.Items()) > 0 {
		refusals.Is(`["STALE_REVISION"]`)
		return outcome{stale: true}
	}
	return outcome{register: register{revision: payload.Get("revision").Int()}}
}

func TestOneServerIsLinearizable(t *testing.T) {
	checkLinearizable(t, serve(t, "--store", newStore(t)).API)
}

func TestReplicas(t *testing.T) {
	citest.Slow(t)
	cluster := pgtest.Start(t)
	pair := func(t *testing.T) (a, b *process, store string) {
		store = cluster.NewDatabase()
		return serve(t, "--store", store), serve(t, "--store", store), store
	}

	t.Run("are linearizable", func(t *testing.T) {
		a, b, _ := pair(t)
		checkLinearizable(t, a.API, b.API)
	})

	t.Run("share policy, tokens and the log", func(t *testing.T) {
		a, b, _ := pair(t)
		changes := b.Subscribe(`subscription { changes { number } }`)
		tail := b.Subscribe(`subscription { decisions { id } }`)
		a.Apply(apitest.Files{"systems/app/.keep": "", "libraries/lib/l.rego": "x := 1"})
		changes().Get("data.changes.number").Is(`1`)
		id := a.Decide("app", `{}`, "id").Get("id").String()
		tail().Get("data.decisions.id").Is(`"` + id + `"`)
		for i := range 20 {
			revision := a.Must(fmt.Sprintf(`putData(owner: "app", path: "n", value: %d)`, i)).Get("revision").String()
			b.With("Overrule-Min-Revision", revision).Query(`{ system(id: "app") { data(path: "n") } }`).Get("system.data").Is(strconv.Itoa(i))
		}
		b.With("Overrule-Min-Revision", "999").Post("/systems/app/v1/data/main/main", `{}`).Expect(503)
		// A change is checked against the revision that it commits on, however far behind its server was.
		a.Apply(apitest.Files{"systems/app/r.rego": "y := data.libraries.lib.x"})
		b.Mutate(`deleteLibrary(id: "lib")`).Get("userErrors.0.code").Is(`"IN_USE"`)
		_, secret := a.NewToken(`{role: VIEWER}`)
		b.As(secret).With("Overrule-Min-Revision", "latest").Query(`{ viewer { name } }`).Get("viewer.name").Is(`"token:test"`)
	})

	t.Run("lose nothing when one is killed or the database restarts", func(t *testing.T) {
		a, b, store := pair(t)
		a.Apply(ledgerFolder)
		written := &ledger{}
		for range 3 {
			written.during(t, []apitest.API{a.API, b.API}, a.kill)
			written.check(t, b.API)
			a = serve(t, "--store", store)
			written.check(t, a.API)
		}
		written.during(t, []apitest.API{a.API, b.API}, func() {
			cluster.Crash()
			cluster.Resume()
			apitest.Eventually(t, "both write again", func() bool { return written.write(a.API) && written.write(b.API) })
		})
		written.check(t, a.API)
		written.check(t, b.API)
	})

	t.Run("keep deciding while the database is down", func(t *testing.T) {
		a, b, _ := pair(t)
		b.Apply(apitest.Files{"systems/app/policy/r.rego": `enforce contains {"allowed": true}`})
		cluster.Crash()
		apitest.Eventually(t, "it says that it is stale", func() bool { return b.Get("/readyz").Expect(200).JSON().Get("status").String() == "stale" })
		if b.Metric("overrule_staleness_seconds") < 1 {
			t.Error("the metrics show no staleness")
		}
		b.Decide("app", `{}`, "allowed").Get("allowed").Is(`true`)
		remove := apitest.Body(`mutation { deleteSystem(id: "app") { revision } }`)
		b.Post("/graphql", remove).Expect(503).JSON().Has("database is unavailable, so nothing has changed")

		cluster.Resume()
		apitest.Eventually(t, "a write works", func() bool { return a.Post("/graphql", remove).Status == http.StatusOK })
		apitest.Eventually(t, "the other follows", func() bool {
			ready := b.Get("/readyz").JSON()
			return ready.Get("status").String() == "ready" && ready.Get("revision").Int() == 2
		})
	})
}
