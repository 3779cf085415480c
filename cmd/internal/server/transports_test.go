package server_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
)

func TestARefusalHasTheMediaTypeThatWasAskedFor(t *testing.T) {
	const current = "application/graphql-response+json"
	s, open := start(t, secured), start(t)
	query := apitest.Body(`{ revision }`)
	for _, accepted := range []string{current, "application/json"} {
		api := s.With("Accept", accepted)
		for status, answer := range map[int]apitest.Answer{
			400: api.Post("/graphql", `{`),
			401: api.As("wrong").Post("/graphql", query),
			403: open.With("Accept", accepted).With("Origin", "https://elsewhere.test").Post("/graphql", query),
			405: api.Send(http.MethodPut, "/graphql", query),
			415: api.With("Content-Type", "text/plain").Post("/graphql", query),
		} {
			if got := answer.Expect(status).Header.Get("Content-Type"); !strings.HasPrefix(got, accepted) {
				t.Errorf("a %d is %s, not %s", status, got, accepted)
			}
			if accepted == current {
				answer.JSON().Get("errors.0.message")
			}
		}
	}
}

type socket struct {
	*websocket.Conn
	t   *testing.T
	ctx context.Context
}

func dial(t *testing.T, s *running, protocol string, messages ...string) socket {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), apitest.Patience)
	t.Cleanup(cancel)
	conn, _, err := websocket.Dial(ctx, s.URL+"/graphql", &websocket.DialOptions{Subprotocols: []string{protocol}}) //nolint:bodyclose // the connection has it
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	c := socket{conn, t, ctx}
	for _, message := range messages {
		c.send(message)
	}
	return c
}

func (c socket) send(message string) { _ = c.Write(c.ctx, websocket.MessageText, []byte(message)) }

func (c socket) next() apitest.JSON {
	c.t.Helper()
	_, text, err := c.Read(c.ctx)
	if err != nil {
		c.t.Fatal(err)
	}
	return apitest.Parse(c.t, text)
}

func (c socket) closeCode() websocket.StatusCode {
	for {
		if _, _, err := c.Read(c.ctx); err != nil {
			return websocket.CloseStatus(err)
		}
	}
}

const (
	currentProtocol = "graphql-transport-ws"
	signIn          = `{"type": "connection_init", "payload": {"Authorization": "Bearer ` + adminToken + `"}}`
	watchChanges    = `{"type": "subscribe", "id": "1", "payload": {"query": "subscription { changes { number } }"}}`
	askRevision     = `{"type": "subscribe", "id": "1", "payload": {"query": "{ revision }"}}`
)

func TestAWebSocketIsClosedWithTheProtocolsCodes(t *testing.T) {
	s := start(t, secured)
	for _, c := range []struct {
		want     websocket.StatusCode
		messages []string
	}{
		{4400, []string{`nonsense`}},
		{4400, []string{signIn, `{"type": "start", "id": "1"}`}},
		{4400, []string{signIn, `{"type": "subscribe", "payload": {"query": "{ revision }"}}`}},
		{4400, []string{signIn, `{"type": "subscribe", "id": "1", "payload": {"query": 1}}`}},
		{4400, []string{`{"type": "connection_init", "payload": []}`}},
		{4401, []string{askRevision}},
		{4403, []string{`{"type": "connection_init"}`}},
		{4409, []string{signIn, watchChanges, watchChanges}},
		{4429, []string{signIn, signIn}},
	} {
		if got := dial(t, s, currentProtocol, c.messages...).closeCode(); got != c.want {
			t.Errorf("%s closes with %d, want %d", c.messages, got, c.want)
		}
	}
	hasty := start(t, func(c *server.Config) { c.ClientTimeout = 900 * time.Millisecond })
	if got := dial(t, hasty, currentProtocol).closeCode(); got != 4408 {
		t.Errorf("silence closes with %d", got)
	}
}

func TestAnOperationOnAWebSocketEndsOnceAndFreesItsID(t *testing.T) {
	s := start(t, secured)
	c := dial(t, s, currentProtocol, `{"type": "ping"}`, signIn, strings.Replace(askRevision, "revision", "nothing", 1))
	for _, want := range []string{"pong", "connection_ack", "error"} {
		c.next().Get("type").Is(quote(want))
	}
	c.send(watchChanges)
	s.AwaitMetric(apitest.StreamsInFlight, 2)
	c.send(`{"type": "complete", "id": "1"}`)
	c.send(askRevision)
	c.next().Is(`{"type": "next", "id": "1", "payload": {"data": {"revision": 0}}}`)
	c.next().Is(`{"type": "complete", "id": "1"}`)
	s.AwaitMetric(apitest.StreamsInFlight, 1)

	go s.stop()
	if got := c.closeCode(); got != websocket.StatusGoingAway {
		t.Errorf("a server that stops closes with %d", got)
	}
}

func TestTheOlderWebSocketProtocolStillWorks(t *testing.T) {
	c := dial(t, start(t, secured), "graphql-ws", signIn, strings.Replace(askRevision, "subscribe", "start", 1))
	for _, want := range []string{"connection_ack", "ka", "data", "complete"} {
		c.next().Get("type").Is(quote(want))
	}
}

func TestAnAgentOlderThanItsBundleNeedsIsWarnedOf(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf(`count(array.flatten([input.a])) == 9`)))
	needed := s.Query(`{ system(id: "app") { bundle { minimumOpaVersion } } }`).Get("system.bundle.minimumOpaVersion").String()
	for id, version := range map[string]string{"a": "1.0.0", "b": needed, "c": needed + "-envoy", "d": "0.70.0", "e": "custom"} {
		s.Post("/systems/app/status", `{"labels": {"id": "`+id+`", "version": "`+version+`"}, "bundles": {"overrule": {"message": "`+strings.Repeat("long ", 5000)+`"}}}`).Expect(200)
	}
	warnings := s.Query(`{ agents { nodes { warning } } }`).Get("agents.nodes.*.warning").Items()
	for i, isTooOld := range []bool{true, false, false, true, false} {
		if strings.Contains(warnings[i].String(), "needs OPA "+needed) != isTooOld {
			t.Errorf("agent %d has the warning %s", i, warnings[i])
		}
	}
}

func TestAnUploadIsRefusedOnlyIfItIsNotOne(t *testing.T) {
	s := start(t)
	s.Apply(guarded(""))
	for _, body := range []string{``, `{}`, `[1]`, `[{"path": "main/main"}`, `[] []`} {
		s.Post("/systems/app/logs", body).Expect(400)
	}
	const event = `{"decision_id": "same", "path": "main/main", "timestamp": "never", "labels": 1, "input": {"a": "]},\""}, "result": {"allowed": true}}`
	for range 2 {
		s.Post("/systems/app/logs", `[`+event+`, `+event+`]`).Expect(200)
		s = s.restart()
	}
	s.Query(`{ decisions { nodes { id allowed input } } }`).Get("decisions.nodes").Is(`[{"id": "same", "allowed": true, "input": {"a": "]},\""}}]`)
}

func TestAClientThatTakesBothGetsJSONForAQueryAndAStreamForASubscription(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf("false")))
	const subscription = `subscription { changes(afterRevision: 0) { number } }`
	for _, both := range []string{"application/json, text/event-stream", "application/graphql-response+json, text/event-stream;q=0.5"} {
		api := s.With("Accept", both)
		api.Post("/graphql", apitest.Body(`{ revision }`)).Expect(200).JSON().Get("data.revision").Is(`1`)
		api.Subscribe(subscription)().Get("data.changes.number").Is(`1`)
	}
	for _, neither := range []string{"application/json", "*/*", "application/json, text/event-stream;q=0"} {
		s.With("Accept", neither).Post("/graphql", apitest.Body(subscription)).Expect(406)
	}
}

func TestANullVariableIsRefusedWhereAValueIsRequired(t *testing.T) {
	s := start(t)
	s.Apply(guarded(denyIf("false")))
	for _, operation := range []string{
		`mutation($v: Int = 1) { rollback(toRevision: $v) { revision } }`,
		`mutation($v: ID = "app") { applyChanges(changes: [{putData: {owner: $v, path: "a", value: 1}}]) { revision } }`,
		`query($v: Boolean = true) { revision @skip(if: $v) }`,
		`query($v: Boolean = true) { ...F } fragment F on Query { ... @include(if: $v) { revision } }`,
	} {
		s.Try(operation, apitest.Vars{"v": nil}).Get("errors.0.message").Has("$v is null")
	}
	s.Query(`{ revision }`).Get("revision").Is(`1`)

	s.allowed("app", `{}`)
	s.Query(`query($v: Int) { previewChanges(changes: [{deleteStack: {id: "guard"}}], recent: $v) { impact { replayed } } }`, apitest.Vars{"v": nil}).
		Get("previewChanges.impact.replayed").Is(`1`)
}

func TestASubscriptionMustComeToOneField(t *testing.T) {
	s := start(t)
	for _, fields := range []string{"a: changes { number } b: changes { number }", "changes @skip(if: true) { number }"} {
		s.Subscribe("subscription { " + fields + " }")().Get("errors.0.message").Has("exactly one field")
	}
}

func TestAWildcardInAcceptStandsForNoTypeThatIsRefusedByName(t *testing.T) {
	s := start(t)
	for accept, want := range map[string]string{"application/json;q=0, */*": "application/graphql-response+json", "text/*": "text/event-stream"} {
		if got := s.With("Accept", accept).Post("/graphql", apitest.Body(`{ revision }`)).Expect(200).Header.Get("Content-Type"); !strings.HasPrefix(got, want) {
			t.Errorf("%s gets %s", accept, got)
		}
	}
}
