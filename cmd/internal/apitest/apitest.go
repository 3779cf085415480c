// Package apitest lets tests use a real server as its clients do, over HTTP.
package apitest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/folder"
)

// API is a server's URL, as one caller uses it.
type API struct {
	T      testing.TB
	URL    string
	Header http.Header
}

// Vars are an operation's variables.
type Vars = map[string]any

// Files are a workspace folder, by path.
type Files map[string]string

// With returns the API with one more header on each request.
func (a API) With(name, value string) API {
	a.Header = maps.Clone(a.Header)
	if a.Header == nil {
		a.Header = http.Header{}
	}
	a.Header.Set(name, value)
	return a
}

// As returns the API as the holder of a token.
func (a API) As(token string) API { return a.With("Authorization", "Bearer "+token) }

// For returns the API for another test, such as a subtest.
func (a API) For(t testing.TB) API {
	a.T = t
	return a
}

// Answer is an HTTP response, read whole.
type Answer struct {
	t      testing.TB
	Status int
	Header http.Header
	Body   []byte
}

// JSON is the body.
func (r Answer) JSON() JSON {
	r.t.Helper()
	return Parse(r.t, r.Body)
}

// Expect fails the test unless the answer has that status.
func (r Answer) Expect(status int) Answer {
	r.t.Helper()
	if r.Status != status {
		r.t.Fatalf("got status %d, want %d: %.1000s", r.Status, status, r.Body)
	}
	return r
}

var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

func (a API) open(ctx context.Context, method, path, body string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, a.URL+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	maps.Copy(request.Header, a.Header)
	if host := a.Header.Get("Host"); host != "" {
		request.Host = host
	}
	return httpClient.Do(request)
}

// Attempt makes a request to a server that may be down.
func (a API) Attempt(method, path, body string) (Answer, error) {
	response, err := a.open(context.Background(), method, path, body)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Answer{a.T, response.StatusCode, response.Header, text}, err
}

// PostUntil makes a POST request whose answer does not matter, and hangs up when ctx ends.
func (a API) PostUntil(ctx context.Context, path, body string) {
	if response, err := a.open(ctx, http.MethodPost, path, body); err == nil {
		response.Body.Close()
	}
}

// Send makes a request.
func (a API) Send(method, path, body string) Answer {
	a.T.Helper()
	answer, err := a.Attempt(method, path, body)
	if err != nil {
		a.T.Fatal(err)
	}
	return answer
}

// Get makes a GET request.
func (a API) Get(path string) Answer {
	a.T.Helper()
	return a.Send(http.MethodGet, path, "")
}

// Post makes a POST request.
func (a API) Post(path, body string) Answer {
	a.T.Helper()
	return a.Send(http.MethodPost, path, body)
}

// Body is the request for an operation.
func Body(query string, variables ...Vars) string {
	request := Vars{"query": query}
	for _, given := range variables {
		request["variables"] = given
	}
	return string(policies.Encode(request))
}

// Try runs an operation, and returns the whole answer, errors and all.
func (a API) Try(query string, variables ...Vars) JSON {
	a.T.Helper()
	return a.Post("/graphql", Body(query, variables...)).JSON()
}

// Query runs an operation that must have no errors, and returns its data.
func (a API) Query(query string, variables ...Vars) JSON {
	a.T.Helper()
	answer := a.Try(query, variables...)
	if errs, failed := answer.Find("errors"); failed {
		a.T.Fatalf("%.300s: %.3000s", query, errs)
	}
	return answer.Get("data")
}

// Payload selects what every mutation's payload has.
const Payload = `revision userErrors { code message field location { owner path line column } } warnings { code message location { path line } }`

// Mutate calls one mutation, such as `deleteStack(id: "x")`, and returns its payload.
func (a API) Mutate(call string) JSON {
	a.T.Helper()
	return a.Query(`mutation { it: ` + call + ` { ` + Payload + ` } }`).Get("it")
}

// Must is Mutate for a change that must not be refused.
func (a API) Must(call string) JSON {
	a.T.Helper()
	return a.accepted(a.Mutate(call))
}

func (a API) accepted(payload JSON) JSON {
	a.T.Helper()
	if refusals := payload.Get("userErrors"); len(refusals.Items()) > 0 {
		a.T.Fatalf("refused: %.3000s", refusals)
	}
	return payload
}

// Changes is a folder as the changes that apply it.
func (f Files) Changes() []Vars {
	var files []folder.File
	for _, path := range slices.Sorted(maps.Keys(f)) {
		files = append(files, folder.File{Path: path, Content: f[path]})
	}
	return []Vars{{"putFolder": Vars{"files": files}}}
}

// TryApply applies a folder, and returns the payload.
func (a API) TryApply(files Files) JSON {
	a.T.Helper()
	return a.Query(`mutation($changes: [ChangeInput!]!) { applyChanges(changes: $changes) { changes { id action } `+Payload+` } }`,
		Vars{"changes": files.Changes()}).Get("applyChanges")
}

// Apply applies a folder that must not be refused.
func (a API) Apply(files Files) JSON {
	a.T.Helper()
	return a.accepted(a.TryApply(files))
}

// Decide returns some fields of the decision on an input, given as JSON.
func (a API) Decide(system, input, fields string) JSON {
	a.T.Helper()
	return a.Query(`query($system: ID!, $input: JSON!) { decide(system: $system, input: $input) { `+fields+` } }`,
		Vars{"system": system, "input": Parse(a.T, []byte(input)).Value}).Get("decide")
}

// NewToken creates a token with roles such as `{role: OWNER, scope: "portal"}`.
func (a API) NewToken(grants string) (id, secret string) {
	a.T.Helper()
	payload := a.accepted(a.Query(`mutation { createToken(input: {name: "test", grants: [` + grants + `]}) { secret token { id } userErrors { message } } }`).Get("createToken"))
	return payload.Get("token.id").String(), payload.Get("secret").String()
}

// Metric is the value of one series, such as `overrule_in_flight{kind="request"}`, which must exist.
func (a API) Metric(series string) float64 {
	a.T.Helper()
	for line := range strings.Lines(string(a.Get("/metrics").Expect(http.StatusOK).Body)) {
		if text, found := strings.CutPrefix(line, series+" "); found {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			if err != nil {
				a.T.Fatalf("%s: %v", series, err)
			}
			return value
		}
	}
	a.T.Fatalf("there is no metric %s", series)
	return 0
}

// These series count what a server has admitted and not yet finished.
const (
	RequestsInFlight = `overrule_in_flight{kind="request"}`
	StreamsInFlight  = `overrule_in_flight{kind="stream"}`
)

// AwaitMetric waits until a series has a value.
func (a API) AwaitMetric(series string, want float64) {
	a.T.Helper()
	Eventually(a.T, fmt.Sprintf("%s is %v", series, want), func() bool { return a.Metric(series) == want })
}

// Quote makes a GraphQL string of any text.
func Quote(text string) string { return string(policies.AppendString(nil, text)) }

// Patience is how long a test waits for what should happen at once, on a slow machine.
const Patience = 60 * time.Second

// Eventually waits until something holds.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for !holds() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// Subscribe opens a subscription over SSE. next returns each event, and then one whose Value is nil.
func (a API) Subscribe(query string) (next func() JSON) {
	a.T.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*Patience)
	a.T.Cleanup(cancel)
	if a.Header.Get("Accept") == "" {
		a = a.With("Accept", "text/event-stream")
	}
	response, err := a.open(ctx, http.MethodPost, "/graphql", Body(query)) //nolint:bodyclose // cancel closes it
	if err != nil || response.StatusCode != http.StatusOK {
		a.T.Fatalf("subscribing: %v, %v", response, err)
	}
	lines := bufio.NewReader(response.Body)
	return func() JSON {
		a.T.Helper()
		for {
			line, err := lines.ReadString('\n')
			if errors.Is(ctx.Err(), context.DeadlineExceeded) {
				a.T.Fatalf("gave up waiting for an event, or the end, of %.300s", query)
			}
			if err != nil || line == "event: complete\n" {
				return JSON{t: a.T}
			}
			if data, ok := strings.CutPrefix(line, "data: "); ok {
				return Parse(a.T, []byte(data))
			}
		}
	}
}

// CloseIdleConnections spares a server that is shutting down the wait for connections that were never used.
func CloseIdleConnections() { httpClient.CloseIdleConnections() }
