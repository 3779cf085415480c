package server

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/99designs/gqlgen/graphql"
	"github.com/vektah/gqlparser/v2/ast"

	"overrule/policies"
	"overrule/policies/workspace"
	"overrule/resolvers"
)

// keepAlive is how often an idle stream shows proxies that it is in use.
const keepAlive = 15 * time.Second

// eventWriter writes server-sent events, each under the client timeout.
type eventWriter struct {
	mu      sync.Mutex
	w       http.ResponseWriter
	timeout time.Duration
	stop    context.CancelFunc
}

func (e *eventWriter) write(text []byte) {
	e.mu.Lock()
	defer e.mu.Unlock()
	control := http.NewResponseController(e.w)
	_ = control.SetWriteDeadline(time.Now().Add(e.timeout)) // without it the server's own applies
	_, err := e.w.Write(text)
	if err == nil {
		err = control.Flush()
	}
	if err != nil {
		e.stop()
	}
	_ = control.SetWriteDeadline(time.Time{})
}

func (e *eventWriter) send(response *graphql.Response) {
	event := appendResponse([]byte("event: next\ndata: "), response)
	e.write(append(event, "\n\n"...))
}

// serveEvents speaks GraphQL over SSE, with one connection for each operation.
func (s *Server) serveEvents(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error {
	ctx = resolvers.WithView(ctx, view)
	// A large body holds one of the few places for those until this callback returns. Only a subscription outlasts that.
	var subscription *graphql.OperationContext
	err := s.withParams(w, r, view, func(params *graphql.RawParams) error {
		operation, refusal, err := s.prepare(ctx, w, r, params)
		switch {
		case err != nil:
			return err
		case refusal == nil && operation.Operation.Operation == ast.Subscription:
			subscription = operation
		default:
			s.sendEvents(ctx, w, operation, refusal)
		}
		return nil
	})
	if subscription != nil {
		s.sendEvents(ctx, w, subscription, nil)
	}
	return err
}

func (s *Server) sendEvents(ctx context.Context, w http.ResponseWriter, operation *graphql.OperationContext, refusal *graphql.Response) {
	ctx, stop := s.untilDrained(ctx)
	defer stop()
	var next graphql.ResponseHandler
	var ended func() *policies.Error
	if refusal != nil {
		next = graphql.OneShot(refusal)
		ended = func() *policies.Error { return nil }
	} else {
		// A subscription has started by the time the client sees the headers.
		ctx, next, ended = s.dispatch(ctx, operation)
	}
	w.Header().Set("Content-Type", streamType+"; charset=utf-8")
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Accel-Buffering", "no")
	events := &eventWriter{w: w, timeout: s.config.ClientTimeout, stop: stop}
	events.write([]byte(":\n\n"))
	var pinging sync.WaitGroup
	pinging.Go(func() {
		for {
			select {
			case <-time.After(keepAlive):
				events.write([]byte(":\n\n"))
			case <-ctx.Done():
				return
			}
		}
	})
	for response := next(ctx); response != nil; response = next(ctx) {
		events.send(response)
	}
	if why := ended(); why != nil {
		events.send(&graphql.Response{Errors: graphQLErrors(why)})
	}
	// With no complete event, a client knows to connect again after a restart.
	if s.draining.Err() == nil {
		events.write([]byte("event: complete\ndata:\n\n"))
	}
	stop()
	pinging.Wait()
}

// dispatch starts an operation on a stream. Once next has returned nil, ended
// says why, unless all went well. Whatever is not a subscription is held to the
// same limits as over plain HTTP.
func (s *Server) dispatch(ctx context.Context, operation *graphql.OperationContext) (_ context.Context, next graphql.ResponseHandler, ended func() *policies.Error) {
	ctx, why := resolvers.WithEnd(ctx)
	ended = func() *policies.Error {
		if why() == nil {
			return nil
		}
		return policies.Public(why(), s.logger)
	}
	if operation.Operation.Operation == ast.Subscription {
		next, ctx = s.executor.DispatchOperation(ctx, operation)
		return ctx, next, ended
	}
	refuse := func(err error) graphql.ResponseHandler {
		return graphql.OneShot(&graphql.Response{Errors: graphQLErrors(policies.Public(err, s.logger))})
	}
	team := resolvers.View(ctx).Team()
	if err := s.requests.take(ctx, team); err != nil {
		return ctx, refuse(err), ended
	}
	defer s.requests.release(team)
	bounded, cancel := context.WithTimeout(ctx, s.config.RequestTimeout)
	defer cancel()
	next, bounded = s.executor.DispatchOperation(bounded, operation)
	return ctx, graphql.OneShot(next(bounded)), ended
}
