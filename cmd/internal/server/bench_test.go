package server_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/cmd/internal/workload"
	"overrule/policies"
	"overrule/policies/workspace"
)

func withoutLog(c *server.Config) { c.DecisionLog = false }

func oneSystem(users int) workload.Shape { return workload.Shape{Systems: 1, Stacks: 5, Users: users} }

func forEachSize(b *testing.B, unit string, sizes []int, run func(b *testing.B, size int)) {
	for _, size := range sizes {
		b.Run(fmt.Sprint(unit, "=", size), func(b *testing.B) { run(b, size) })
	}
}

// decider returns a function that makes the ith decision in process, and checks it.
func decider(b *testing.B, s *running, requests []workload.Request) func(i int) {
	view, err := s.server.Workspace.Authenticate(b.Context(), "")
	if err != nil {
		b.Fatal(err)
	}
	questions := make([]workspace.Question, len(requests))
	for i, request := range requests {
		input, err := policies.ParseJSON([]byte(request.Input))
		if err != nil {
			b.Fatal(err)
		}
		questions[i] = workspace.Question{System: request.System, Input: input}
	}
	return func(i int) {
		i %= len(requests)
		if d, err := view.Decide(b.Context(), questions[i]); err != nil || d.Allowed() != strings.Contains(requests[i].Answer, "true") {
			b.Fatalf("%+v: %v", requests[i], err)
		}
	}
}

func BenchmarkRBACDecision(b *testing.B) {
	forEachSize(b, "users", []int{1000, 100_000}, func(b *testing.B, users int) {
		s := start(b, withoutLog)
		s.Apply(oneSystem(users).Files())
		decide := decider(b, s, oneSystem(users).Requests(20_000, false))
		runtime.GC()
		for i := 0; b.Loop(); i++ {
			decide(i)
		}
	})
}

// BenchmarkHandler is a decision from the request's bytes to the answer's, and into the log.
func BenchmarkHandler(b *testing.B) {
	s := start(b)
	s.Apply(oneSystem(1000).Files())
	var bodies []string
	for _, r := range oneSystem(1000).Requests(1000, false) {
		bodies = append(bodies, fmt.Sprintf(`{"query": "query($s: ID!, $i: JSON!) { decide(system: $s, input: $i) { allowed entz } }", "variables": {"s": %q, "i": %s}}`, r.System, r.Input))
	}
	for i := 0; b.Loop(); i++ {
		request, _ := http.NewRequestWithContext(b.Context(), http.MethodPost, s.URL+"/graphql", strings.NewReader(bodies[i%len(bodies)]))
		request.Header.Set("Content-Type", "application/json")
		answer := httptest.NewRecorder()
		s.server.ServeHTTP(answer, request)
		if !strings.HasPrefix(answer.Body.String(), `{"data":{"decide"`) {
			b.Fatal(answer.Body)
		}
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// reopen times starting on a stopped server's store, and reports the memory that the workspace then holds.
func reopen(b *testing.B, config server.Config) {
	for b.Loop() {
		b.StopTimer()
		before := liveHeap()
		b.StartTimer()
		opened, err := server.Open(context.Background(), config, slog.New(slog.DiscardHandler))
		if err != nil {
			b.Fatal(err)
		}
		b.StopTimer()
		b.ReportMetric(liveHeap()-before, "MiB")
		if err := opened.Close(); err != nil {
			b.Fatal(err)
		}
		b.StartTimer()
	}
}

func BenchmarkLoadingUsers(b *testing.B) {
	forEachSize(b, "users", []int{10_000, 100_000}, func(b *testing.B, users int) {
		s := start(b, withoutLog)
		s.Apply(oneSystem(users).Files())
		s.stop()
		reopen(b, s.config)
	})
}

func BenchmarkStartingWithHistory(b *testing.B) {
	forEachSize(b, "revisions", []int{10, 10_000}, func(b *testing.B, revisions int) {
		s := start(b, withoutLog)
		s.Apply(oneSystem(1000).Files())
		for edition := range revisions {
			s.Must(putModule(workload.Everywhere, workload.RulesPath, workload.Shape{}.StackRules(0, edition)))
		}
		s.stop()
		reopen(b, s.config)
	})
}

// storedBytes is the size of all that the store holds, uncompressed.
func (r *running) storedBytes() int64 {
	backup, err := gzip.NewReader(bytes.NewReader(r.Get("/backup").Expect(200).Body))
	if err != nil {
		r.T.Fatal(err)
	}
	size, _ := io.Copy(io.Discard, backup)
	return size
}

func BenchmarkChangingOneUserOf100000(b *testing.B) {
	s := start(b, withoutLog)
	s.Apply(oneSystem(100_000).Files())
	before := s.storedBytes()
	changes := 0
	for ; b.Loop(); changes++ {
		s.Must(fmt.Sprintf(`putData(owner: "system-0", path: "object/users/user-%d@example.test", value: {department: "moved"})`, changes))
	}
	b.ReportMetric(float64(s.storedBytes()-before)/float64(changes), "history-B/op")
}

func BenchmarkPreviewOver100000Decisions(b *testing.B) {
	const logged = 100_000
	shape := workload.Shape{Systems: 100, Stacks: 5, Users: 100}
	requests := shape.Requests(logged, false)
	b.Run("evaluate", func(b *testing.B) {
		s := start(b, withoutLog)
		s.Apply(shape.Files())
		decide := decider(b, s, requests)
		for b.Loop() {
			for i := range logged {
				decide(i)
			}
		}
	})
	b.Run("preview", func(b *testing.B) {
		s := start(b)
		s.Apply(shape.Files())
		decide := decider(b, s, requests)
		for i := range logged {
			decide(i)
			if i%1000 == 0 {
				s.server.Workspace.Log.Flush(b.Context())
			}
		}
		stricter := strings.Replace(workload.Shape{}.StackRules(0, 0), "risk > 94", "risk > 90", 1)
		for b.Loop() {
			impact := s.Query(`query($rules: String!) { previewChanges(recent: 100000, budgetSeconds: 50,
				changes: [{putModules: {owner: "stack-0", put: [{path: "policy/rules.rego", source: $rules}]}}]) { impact { replayed newlyDenied } } }`,
				apitest.Vars{"rules": stricter}).Get("previewChanges.impact")
			if impact.Get("replayed").Int() != logged || impact.Get("newlyDenied").Int() == 0 {
				b.Fatal(impact)
			}
		}
	})
}
