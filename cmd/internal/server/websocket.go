package server

import (
	"context"
	"net/http"
	"time"

	"github.com/99designs/gqlgen/graphql"
	"github.com/99designs/gqlgen/graphql/handler/transport"
	"github.com/coder/websocket"

	"overrule/policies"
	"overrule/resolvers"
)

// closeForbidden is how graphql-transport-ws refuses a connection_init.
const closeForbidden = 4403

// serveWebSocket speaks graphql-transport-ws. A browser cannot set headers on a
// WebSocket, so the token may also come as `Authorization` in connection_init.
func (s *Server) serveWebSocket(w http.ResponseWriter, r *http.Request) {
	if !s.streams.take() {
		s.fail(w, graphQLError, s.overloaded(&s.streams))
		return
	}
	defer s.streams.release()
	ctx, stop := s.untilDrained(r.Context())
	defer stop()
	transport.Websocket{
		Implementation:   timedSockets{s.config.ClientTimeout},
		InitTimeout:      s.config.ClientTimeout / 3,
		PongOnlyInterval: keepAlive,
		PayloadReadLimit: new(int64(s.inputLimits().bytes)),
		InitFunc: func(ctx context.Context, payload transport.InitPayload) (context.Context, *transport.InitPayload, error) {
			authorization := payload.Authorization()
			if authorization == "" {
				authorization = r.Header.Get("Authorization")
			}
			view, err := s.authenticate(ctx, r, bearerToken(authorization))
			if err != nil {
				shown := policies.Public(err, s.logger)
				ctx = transport.AppendCloseReason(ctx, string(shown.Code))
				return transport.WithWebsocketCloseCode(ctx, closeForbidden), nil, shown
			}
			return resolvers.WithView(ctx, view), nil, nil
		},
	}.Do(w, r.WithContext(ctx), socketExecutor{s.executor, s})
}

// socketExecutor gives each operation on a connection its own, fresh view.
type socketExecutor struct {
	graphql.GraphExecutor
	server *Server
}

func (e socketExecutor) DispatchOperation(ctx context.Context, operation *graphql.OperationContext) (graphql.ResponseHandler, context.Context) {
	s := e.server
	end := func(why *policies.Error) *graphql.Response { //nolint:unparam // a nil response is how gqlgen is told to end
		if why != nil {
			transport.AddSubscriptionError(ctx, graphQLErrors(why)[0])
		}
		return nil
	}
	view, err := resolvers.View(ctx).Refresh(ctx)
	if err == nil && !s.streams.take() {
		err = s.overloaded(&s.streams)
	}
	if err != nil {
		return func(context.Context) *graphql.Response { return end(policies.Public(err, s.logger)) }, ctx
	}
	context.AfterFunc(ctx, s.streams.release)
	dispatched, next, ended := s.dispatch(resolvers.WithView(ctx, view), operation)
	return func(ctx context.Context) *graphql.Response {
		if response := next(ctx); response != nil {
			return response
		}
		return end(ended())
	}, dispatched
}

// timedSockets are gqlgen's, except that a write which the client will not take closes the connection.
type timedSockets struct{ timeout time.Duration }

type socket interface {
	transport.WebsocketConn
	transport.WebsocketReadLimiter
}

type timedSocket struct {
	socket
	timeout time.Duration
}

func (t timedSockets) Accept(w http.ResponseWriter, r *http.Request, options transport.WebsocketAcceptOptions) (transport.WebsocketConn, error) {
	// guard has checked the origin wherever no token is needed.
	sockets := transport.CoderWebsocketImplementation{AcceptOptions: websocket.AcceptOptions{InsecureSkipVerify: true}}
	conn, err := sockets.Accept(w, r, options)
	if err != nil {
		return nil, err
	}
	return timedSocket{conn.(socket), t.timeout}, nil
}

func (t timedSocket) WriteJSON(message any) error {
	closer := time.AfterFunc(t.timeout, func() { _ = t.Close() })
	defer closer.Stop()
	return t.socket.WriteJSON(message)
}
