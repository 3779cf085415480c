package server_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/99designs/gqlgen/graphql/introspection"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/citest"
)

func nested(open, inner, shut string, depth int) string {
	return strings.Repeat(open, depth) + inner + strings.Repeat(shut, depth)
}

func TestEachLimitJustBelowAndJustAbove(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	graphQL := func(query string, variables ...Vars) string { return s.Try(query, variables...).String() }
	file := func(path, content string) string { return s.TryApply(Files{"systems/other/" + path: content}).String() }
	inputOfSize := func(n int) string { return `{"a":"` + strings.Repeat("x", n-len(`{"a":""}`)) + `"}` }
	deepInput := func(n int) string { return nested(`{"a":`, "1", "}", n) }
	decide := func(input string) string {
		return string(s.Post("/graphql", `{"query": "query($in: JSON!) { decide(system: \"app\", input: $in) { allowed } }", "variables": {"in": `+input+`}}`).Body)
	}
	opa := func(input string) string {
		return string(s.Post("/systems/app/v1/data/main/main", `{"input":`+input+`}`).Body)
	}
	for name, c := range map[string]struct {
		limit int
		flag  string
		try   func(n int) string
	}{
		"input":              {1 << 20, "--max-input-bytes", func(n int) string { return decide(inputOfSize(n)) }},
		"input to OPA route": {1 << 20, "--max-input-bytes", func(n int) string { return opa(inputOfSize(n)) }},
		"module":             {1 << 20, "--max-module-bytes", func(n int) string { return file("r.rego", "#"+strings.Repeat("x", n-1)) }},
		"change": {64 << 20, "--max-change-bytes", func(n int) string {
			body := apitest.Body(`{ revision }`)
			return string(s.With("Content-Encoding", "gzip").Post("/graphql", gzipped(body+strings.Repeat(" ", n-len(body)))).Body)
		}},
		"deep variable":  {100, "--max-nesting", func(n int) string { return decide(deepInput(n)) }},
		"deep OPA input": {100, "--max-nesting", func(n int) string { return opa(deepInput(n)) }},
		"deep literal": {100, "--max-nesting", func(n int) string {
			return graphQL(`{ decide(system: "app", input: ` + nested("[", "", "]", n) + `) { allowed } }`)
		}},
		"deep data": {100, "--max-nesting", func(n int) string {
			return s.Mutate(`putData(owner: "app", path: "a/b", value: ` + nested("[", "", "]", n-2) + `)`).String()
		}},
		"deep JSON":   {100, "--max-nesting", func(n int) string { return file("data.json", deepInput(n)) }},
		"deep YAML":   {100, "--max-nesting", func(n int) string { return file("data.yaml", nested("{a: ", "1", "}", n)) }},
		"deep Rego":   {100, "--max-nesting", func(n int) string { return file("r.rego", "x := "+nested("[", `"[[["`, "]", n)) }},
		"long sums":   {100, "--max-nesting", func(n int) string { return file("r.rego", "x := 1"+strings.Repeat(" + 1", n)) }},
		"exponent":    {4096, "4096 digits", func(n int) string { return opa(fmt.Sprintf(`{"n":1e%d}`, n-len("1e4000"))) }},
		"long number": {4096, "4096 digits", func(n int) string { return opa(`{"n":` + strings.Repeat("7", n) + `}`) }},
		"long rule":   {300, "300 expressions", func(n int) string { return file("r.rego", "x if {"+strings.Repeat("\ninput.a", n)+"}") }},
		"batch": {1000, "--max-batch", func(n int) string {
			return graphQL(`{ decideBatch(requests: [` + strings.Repeat(`{system: "app", input: {}}`, n) + `]) { allowed } }`)
		}},
		"AuthZEN batch": {1000, "--max-batch", func(n int) string {
			return string(s.Post("/systems/app/access/v1/evaluations", `{`+authzenDefaults+`, "evaluations": [{}`+strings.Repeat(",{}", n-1)+`]}`).Body)
		}},
		"page": {500, "--max-page", func(n int) string { return graphQL(fmt.Sprintf(`{ systems(last: %d) { totalCount } }`, n)) }},
		"depth": {20, "--max-query-depth", func(n int) string {
			return graphQL(`{ __type(name: "Query") { ` + nested("ofType { ", "name", " }", n-2) + ` } }`)
		}},
		"aliases": {100, "--max-query-aliases", func(n int) string {
			var fields strings.Builder
			for i := range n {
				fmt.Fprintf(&fields, " a%d: revision", i)
			}
			return graphQL("{" + fields.String() + "}")
		}},
		// 1 + 500 × (1 + 1 + n × (1 + 1))
		"cost": {248, "--max-query-cost", func(n int) string {
			return graphQL(`query($n: Int) { systems(first: 500) { nodes { stacks(first: $n) { nodes { id } } } } }`, Vars{"n": n})
		}},
	} {
		if answer := c.try(c.limit); strings.Contains(answer, `"message"`) {
			t.Errorf("%s at its limit of %d: %.300s", name, c.limit, answer)
		}
		if answer := c.try(c.limit + 1); !strings.Contains(answer, c.flag) {
			t.Errorf("%s past its limit: %.300s", name, answer)
		}
	}
	s.Query(introspection.Query).Has("previewChanges")
}

func TestBombsAreRefusedUnopened(t *testing.T) {
	s := start(t, func(c *server.Config) { c.MaxUploadBytes = 1 << 20 })
	s.Apply(guarded(""))
	fragments := "{ ...f0 } fragment f60 on Query { revision }"
	for i := range 60 {
		fragments += fmt.Sprintf(" fragment f%d on Query { ...f%d ...f%[2]d }", i, i+1)
	}
	for _, query := range []string{fragments, nested("{a", "", "}", 100_000), "{" + strings.Repeat(" revision", 100_000) + "}"} {
		s.Try(query).Get("errors.0.extensions.code").Is(`"TOO_LARGE"`)
	}
	laughs := "a0: &a0 [x, x]\n"
	for i := range 40 {
		laughs += fmt.Sprintf("a%d: &a%[1]d [*a%d, *a%[2]d]\n", i+1, i)
	}
	s.TryApply(Files{"systems/app/data.yaml": laughs}).Get("userErrors.0.code").Is(`"TOO_LARGE"`)
	s.TryApply(Files{"systems/app/r.rego": "x := " + nested(`$"{`, "1", `}"`, 5000)}).Get("userErrors.0.code").Is(`"TOO_LARGE"`)
	zipped := s.With("Content-Encoding", "gzip")
	zipped.Post("/systems/app/logs", gzipped("["+strings.Repeat(" ", 1<<20-2)+"]")).Expect(200)
	zipped.Post("/systems/app/logs", gzipped("["+strings.Repeat(" ", 1<<20-1)+"]")).Expect(413).JSON().Has("--max-upload-bytes")
}

func TestAnAnswerThatOutgrowsItsEstimateIsStopped(t *testing.T) {
	s := start(t, func(c *server.Config) {
		c.Limits.QueryCost = 200
		c.Limits.ChangeBytes = 100_000
	})
	names := make([]string, 50)
	for i := range names {
		names[i] = fmt.Sprint("e", i)
	}
	s.Apply(Files{"systems/app/system.yaml": "exceptions: [" + strings.Join(names, ", ") + "]", "systems/app/big.json": quote(strings.Repeat("x", 50_000))})
	s.Try(`{ system(id: "app") { features { exceptions { system { features { exceptions { name } } } } } } }`).Get("errors").Has("--max-query-cost")
	s.Try(`{ system(id: "app") { features { exceptions { system { data } } } } }`).Get("errors").Has("--max-change-bytes")
}

func TestARunawaySystemLeavesOthersAnswering(t *testing.T) {
	citest.Slow(t)
	s := start(t, func(c *server.Config) { c.Limits.Evaluation = time.Second })
	s.Apply(Files{"systems/slow/policy/r.rego": allowIf(runaway), "systems/app/policy/r.rego": allowAll})
	s.Decide("slow", `{}`, "reason").Get("reason").Is(`"ERROR"`)
	statuses := make([]int, 256)
	var callers sync.WaitGroup
	for i := range statuses {
		callers.Go(func() { statuses[i] = s.Post("/systems/slow/v1/data/main/main", `{}`).Status })
	}
	s.allowed("app", `{}`).Is(`true`)
	callers.Wait()
	if !strings.Contains(fmt.Sprint(statuses), "503") {
		t.Errorf("none was turned away: %v", statuses)
	}
}

// stall sends the start of a request, and no more.
func stall(t *testing.T, s *running, text string) net.Conn {
	t.Helper()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(apitest.Patience))
	if _, err := io.WriteString(conn, text); err != nil {
		t.Fatal(err)
	}
	return conn
}

const unfinishedPost = "POST /graphql HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 100\r\n\r\n{"

func TestSlowClientsTimeOut(t *testing.T) {
	s := start(t, func(c *server.Config) { c.ClientTimeout = 300 * time.Millisecond })
	if _, err := io.ReadAll(stall(t, s, "POST /graphql HTTP/1.1\r\n")); err != nil {
		t.Errorf("the server kept waiting for headers: %v", err)
	}
	response, err := http.ReadResponse(bufio.NewReader(stall(t, s, unfinishedPost)), nil)
	if err != nil || response.StatusCode != http.StatusRequestTimeout {
		t.Fatalf("waiting for a body: %v, %v", response, err)
	}
	response.Body.Close()
}

func TestOverloadIsRefusedNotQueued(t *testing.T) {
	s := start(t, func(c *server.Config) {
		c.MaxRequests = 1
		c.MaxStreams = 1
	})
	body := apitest.Body(`{ revision }`)
	s.Subscribe(`subscription { changes { number } }`)
	s.With("Accept", "text/event-stream").Post("/graphql", body).Expect(503).JSON().Has("--max-streams")

	held := stall(t, s, unfinishedPost)
	s.AwaitMetric(apitest.RequestsInFlight, 1)
	s.Post("/graphql", body).Expect(503).JSON().Has("--max-requests")
	s.Get("/healthz").Expect(200)
	held.Close()
	s.AwaitMetric(apitest.RequestsInFlight, 0)
	s.Post("/graphql", body).Expect(200)
}

func TestALargeBodyOverSSEHoldsItsPlaceUnlessItSubscribes(t *testing.T) {
	s := start(t)
	s.Apply(Files{"systems/app/big.json": quote(strings.Repeat("x", 2<<20))})
	large := func(query string) string { return `{"query": ` + quote(query) + strings.Repeat(" ", 3<<20) + "}" }
	fillPlaces := func(query string) {
		const head = "POST /graphql HTTP/1.1\r\nHost: localhost\r\nAccept: text/event-stream\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s"
		for range 4 {
			status, err := bufio.NewReader(stall(t, s, fmt.Sprintf(head, len(large(query)), large(query)))).ReadString('\n')
			if !strings.Contains(status, "200") {
				t.Fatalf("the stream did not start: %q, %v", status, err)
			}
		}
	}
	fillPlaces(`subscription { changes { number } }`)
	s.Post("/graphql", large(`{ revision }`)).Expect(200)
	// No socket holds so much, so the server is left writing these answers.
	fillPlaces(`{ system(id: "app") { a: data b: data c: data d: data e: data f: data g: data h: data } }`)
	s.Post("/graphql", large(`{ revision }`)).Expect(503).JSON().Has("large requests")
}

func TestMetrics(t *testing.T) {
	s := start(t)
	s.Apply(guarded(conflict + denyIf("x == 3") + "\n" + denyIf("input.bad")))
	for _, input := range []string{`{}`, `{}`, `{"bad": true}`, ana} {
		s.allowed("app", input)
	}
	metrics := apitest.Parse(t, []byte(quote(string(s.Get("/metrics").Expect(200).Body))))
	metrics.Has(`overrule_decisions_total{reason="allowed_by_rule",verdict="allowed"} 2`, `{reason="denied_by_rule",verdict="denied"} 1`,
		`overrule_evaluation_errors_total{code="evaluation_error"} 1`, "overrule_decision_duration_seconds_count 4", "overrule_revision 1")
	metrics.Lacks(`"app"`, `"guard"`)
}
