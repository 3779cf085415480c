package server

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/99designs/gqlgen/graphql"
	"github.com/99designs/gqlgen/graphql/handler/transport"
	"github.com/coder/websocket"
	"github.com/vektah/gqlparser/v2/gqlerror"

	"overrule/policies"
	"overrule/policies/workspace"
	"overrule/resolvers"
)

// This follows graphql-transport-ws, from which gqlgen's own transport strays. Clients
// go by the code that a connection is closed with, to tell whether to try again.

const (
	socketProtocol = "graphql-transport-ws"

	closeBadMessage   = 4400
	closeUnauthorized = 4401
	closeForbidden    = 4403
	closeNoInit       = 4408
	closeIDInUse      = 4409
	closeSecondInit   = 4429
)

func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if err := s.streams.take(r.Context(), noTeam); err != nil {
		s.fail(w, graphQLError, err)
		return
	}
	defer s.streams.release(noTeam)
	ctx, stop := s.untilDrained(r.Context())
	defer stop()
	if !strings.Contains(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), socketProtocol) {
		s.serveOldWebSocket(w, r.WithContext(ctx))
		return
	}
	// guard has checked the origin wherever no token is needed.
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{Subprotocols: []string{socketProtocol}, InsecureSkipVerify: true})
	if err != nil {
		return // Accept has answered
	}
	defer conn.CloseNow() //nolint:errcheck // it is closed already, or the client has gone
	conn.SetReadLimit(int64(s.inputLimits().bytes))
	(&socket{server: s, request: r, conn: conn, operations: map[string]*socketOperation{}}).serve(ctx)
}

// socketView signs a connection in. A browser cannot set headers on a WebSocket, so
// the token may also come as `Authorization` in connection_init.
func (s *Server) socketView(ctx context.Context, r *http.Request, payload transport.InitPayload) (*workspace.View, error) {
	authorization := payload.Authorization()
	if authorization == "" {
		authorization = r.Header.Get("Authorization")
	}
	return s.authenticate(ctx, r, bearerToken(authorization))
}

// startOnSocket gives an operation its own, fresh view, and a slot until ctx ends.
func (s *Server) startOnSocket(ctx context.Context, signedIn *workspace.View, operation *graphql.OperationContext) (context.Context, graphql.ResponseHandler, func() *policies.Error) {
	view, err := signedIn.Refresh(ctx)
	if err == nil {
		err = s.streams.take(ctx, view.Team())
	}
	if err != nil {
		return ctx, graphql.OneShot(nil), func() *policies.Error { return policies.Public(err, s.logger) }
	}
	context.AfterFunc(ctx, func() { s.streams.release(view.Team()) })
	return s.dispatch(resolvers.WithView(ctx, view), operation)
}

type socket struct {
	server  *Server
	request *http.Request
	conn    *websocket.Conn
	view    *workspace.View // nil until connection_init has been accepted
	hasInit atomic.Bool

	mu         sync.Mutex
	operations map[string]*socketOperation // by id
}

type socketOperation struct{ stop context.CancelFunc }

type socketMessage struct {
	Type    string          `json:"type"`
	ID      string          `json:"id,omitempty"`
	Payload json.RawMessage `json:"payload,omitempty"`
}

func (c *socket) serve(ctx context.Context) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go c.watch(ctx)
	for {
		// The read must outlast ctx, or the connection would end with no code.
		_, text, err := c.conn.Read(context.WithoutCancel(ctx))
		if err != nil {
			return
		}
		if code, reason := c.handle(ctx, text); code != 0 {
			c.close(code, reason)
			return
		}
	}
}

// watch does all that the clock or the server's end calls for.
func (c *socket) watch(ctx context.Context) {
	initDue := time.After(c.server.config.ClientTimeout / 3)
	heartbeat := time.NewTicker(keepAlive)
	defer heartbeat.Stop()
	for {
		select {
		case <-initDue:
			if !c.hasInit.Load() {
				c.close(closeNoInit, "Connection initialisation timeout")
			}
		case <-heartbeat.C:
			c.send(socketMessage{Type: "pong"})
		case <-ctx.Done():
			c.close(websocket.StatusGoingAway, "The server is stopping")
			return
		}
	}
}

func (c *socket) close(code websocket.StatusCode, reason string) {
	const longest = 123                                                                 // that a close frame can hold
	_ = c.conn.Close(code, strings.ToValidUTF8(reason[:min(len(reason), longest)], "")) // there is no one left to tell
}

// send closes the connection if the client will not take a message in time.
func (c *socket) send(message socketMessage) {
	ctx, cancel := context.WithTimeout(context.Background(), c.server.config.ClientTimeout)
	defer cancel()
	_ = c.conn.Write(ctx, websocket.MessageText, policies.Encode(message)) // the next read fails too
}

// handle returns why the connection must be closed, or 0.
func (c *socket) handle(ctx context.Context, text []byte) (websocket.StatusCode, string) {
	message, err := policies.Decode[socketMessage](text)
	if err != nil || policies.JSONDeeperThan(text, c.server.config.Limits.Nesting+envelopeDepth) {
		return closeBadMessage, "Invalid message received: it is not the JSON that was expected, or is nested too deep (--max-nesting)"
	}
	switch {
	case message.Type == "connection_init":
		return c.signIn(ctx, message)
	case message.Type == "ping":
		c.send(socketMessage{Type: "pong", Payload: message.Payload})
	case message.Type == "pong":
	case message.Type == "subscribe" && message.ID != "":
		return c.subscribe(ctx, message)
	case message.Type == "complete" && message.ID != "":
		c.end(message.ID, nil)
	default:
		return closeBadMessage, "Invalid message received: its type is unknown, or it lacks an id"
	}
	return 0, ""
}

func (c *socket) signIn(ctx context.Context, message socketMessage) (websocket.StatusCode, string) {
	if c.hasInit.Load() {
		return closeSecondInit, "Too many initialisation requests"
	}
	c.hasInit.Store(true)
	payload, err := policies.Decode[transport.InitPayload](message.Payload)
	if err != nil {
		return closeBadMessage, "Invalid message received: the payload is not an object"
	}
	c.view, err = c.server.socketView(ctx, c.request, payload)
	if err == nil {
		c.send(socketMessage{Type: "connection_ack"})
		return 0, ""
	}
	code := policies.Public(err, c.server.logger).Code
	if code == policies.Unavailable {
		return websocket.StatusTryAgainLater, string(code)
	}
	return closeForbidden, string(code)
}

func (c *socket) subscribe(ctx context.Context, message socketMessage) (websocket.StatusCode, string) {
	var given requestParams
	err := policies.DecodeJSON(message.Payload, &given)
	switch {
	case c.view == nil:
		return closeUnauthorized, "Unauthorized"
	case err != nil || given.isEmpty():
		return closeBadMessage, "Invalid message received: the payload has no query, or is malformed"
	}
	ctx, stop := context.WithCancel(ctx)
	started := &socketOperation{stop}
	c.mu.Lock()
	isTaken := c.operations[message.ID] != nil
	c.operations[message.ID] = started
	c.mu.Unlock()
	if isTaken {
		return closeIDInUse, "Subscriber for " + message.ID + " already exists"
	}
	operation, errs := c.server.executor.CreateOperationContext(graphql.StartOperationTrace(ctx), given.raw())
	if errs != nil {
		c.finish(message.ID, started, c.server.executor.DispatchError(graphql.WithOperationContext(ctx, operation), errs).Errors)
	} else {
		go c.run(ctx, message.ID, started, operation)
	}
	return 0, ""
}

func (c *socket) run(ctx context.Context, id string, started *socketOperation, operation *graphql.OperationContext) {
	var errs gqlerror.List
	defer func() {
		if cause := recover(); cause != nil {
			errs = graphQLErrors(policies.Public(operation.Recover(ctx, cause), c.server.logger))
		}
		// With no complete, a client knows to subscribe again after a restart.
		if c.server.draining.Err() == nil {
			c.finish(id, started, errs)
		}
	}()
	dispatched, next, ended := c.server.startOnSocket(ctx, c.view, operation)
	for response := next(dispatched); response != nil && ctx.Err() == nil; response = next(dispatched) {
		c.send(socketMessage{Type: "next", ID: id, Payload: appendResponse(nil, response)})
	}
	if why := ended(); why != nil {
		errs = graphQLErrors(why)
	}
}

// finish sends an operation's last message, unless the client has ended it. Its id is free by then.
func (c *socket) finish(id string, operation *socketOperation, errs gqlerror.List) {
	switch {
	case !c.end(id, operation):
	case len(errs) > 0:
		c.send(socketMessage{Type: "error", ID: id, Payload: policies.Encode(errs)})
	default:
		c.send(socketMessage{Type: "complete", ID: id})
	}
}

// end stops the operation that has an id, and reports whether there was one. If only is not nil, it must be that.
func (c *socket) end(id string, only *socketOperation) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	operation := c.operations[id]
	if operation == nil || (only != nil && operation != only) {
		return false
	}
	delete(c.operations, id)
	operation.stop()
	return true
}
