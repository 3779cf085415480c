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

// serveOldWebSocket leaves to gqlgen the protocol graphql-ws, which came before graphql-transport-ws.
func (s *Server) serveOldWebSocket(w http.ResponseWriter, r *http.Request) {
	transport.Websocket{
		Implementation:   timedSockets{s.config.ClientTimeout},
		InitTimeout:      s.config.ClientTimeout / 3,
		PayloadReadLimit: new(int64(s.inputLimits().bytes)),
		InitFunc: func(ctx context.Context, payload transport.InitPayload) (context.Context, *transport.InitPayload, error) {
			view, err := s.socketView(ctx, r, payload)
			if err != nil {
				shown := policies.Public(err, s.logger)
				ctx = transport.AppendCloseReason(ctx, string(shown.Code))
				return transport.WithWebsocketCloseCode(ctx, closeForbidden), nil, shown
			}
			return resolvers.WithView(ctx, view), nil, nil
		},
	}.Do(w, r, socketExecutor{s.executor, s})
}

// socketExecutor starts operations as the current protocol does.
type socketExecutor struct {
	graphql.GraphExecutor
	server *Server
}

func (e socketExecutor) DispatchOperation(ctx context.Context, operation *graphql.OperationContext) (graphql.ResponseHandler, context.Context) {
	dispatched, next, ended := e.server.startOnSocket(ctx, resolvers.View(ctx), operation)
	return func(dispatched context.Context) *graphql.Response {
		response := next(dispatched)
		if response == nil && ended() != nil {
			transport.AddSubscriptionError(ctx, graphQLErrors(ended())[0])
		}
		return response
	}, dispatched
}

// timedSockets are gqlgen's, except that a write which the client will not take closes the connection.
type timedSockets struct{ timeout time.Duration }

type oldSocket interface {
	transport.WebsocketConn
	transport.WebsocketReadLimiter
}

type timedSocket struct {
	oldSocket
	timeout time.Duration
}

func (t timedSockets) Accept(w http.ResponseWriter, r *http.Request, options transport.WebsocketAcceptOptions) (transport.WebsocketConn, error) {
	// guard has checked the origin wherever no token is needed.
	sockets := transport.CoderWebsocketImplementation{AcceptOptions: websocket.AcceptOptions{InsecureSkipVerify: true}}
	conn, err := sockets.Accept(w, r, options)
	if err != nil {
		return nil, err
	}
	return timedSocket{conn.(oldSocket), t.timeout}, nil
}

func (t timedSocket) WriteJSON(message any) error {
	closer := time.AfterFunc(t.timeout, func() { _ = t.Close() })
	defer closer.Stop()
	return t.oldSocket.WriteJSON(message)
}
