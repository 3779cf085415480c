package server

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"overrule/policies"
	"overrule/policies/workspace"
)

const (
	revisionHeader    = "Overrule-Revision"
	minRevisionHeader = "Overrule-Min-Revision"
)

// handler serves a request that has been admitted. An error that it returns is written for it.
type handler func(ctx context.Context, w http.ResponseWriter, r *http.Request, view *workspace.View) error

// route admits a request that must end within the request timeout.
func (s *Server) route(format errorFormat, serve handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), s.config.RequestTimeout)
		defer cancel()
		echoRequestID(w, r)
		if err := s.admit(ctx, w, r, s.requests, serve); err != nil {
			s.fail(w, format, err)
		}
	}
}

func echoRequestID(w http.ResponseWriter, r *http.Request) {
	if id := r.Header["X-Request-Id"]; id != nil {
		w.Header()["X-Request-Id"] = id
	}
}

// streamRoute admits a request that may last until the server drains.
func (s *Server) streamRoute(format errorFormat, serve handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := s.admit(r.Context(), w, r, s.streams, serve); err != nil {
			s.fail(w, format, err)
		}
	}
}

func (s *Server) admit(ctx context.Context, w http.ResponseWriter, r *http.Request, pool *slots, serve handler) error {
	view, err := s.authenticate(ctx, r, bearerToken(r.Header.Get("Authorization")))
	if err != nil {
		return err
	}
	if err := pool.take(ctx, view.Team()); err != nil {
		return err
	}
	defer pool.release(view.Team())
	return serve(ctx, w, r, view)
}

// untilDrained returns a context that also ends when the server starts to shut down.
func (s *Server) untilDrained(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	unwatch := context.AfterFunc(s.draining, cancel)
	return ctx, func() {
		unwatch()
		cancel()
	}
}

func bearerToken(authorization string) string {
	if scheme, token, _ := strings.Cut(authorization, " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// authenticate returns the caller's view, as fresh as the request asks.
func (s *Server) authenticate(ctx context.Context, r *http.Request, token string) (*workspace.View, error) {
	// This comes first, since the token may be one that this replica has yet to hear of.
	if wanted := r.Header.Get(minRevisionHeader); wanted != "" && (token != "" || s.Workspace.IsOpen()) {
		if err := s.awaitRevision(ctx, wanted); err != nil {
			if _, refused := s.Workspace.Authenticate(ctx, token); refused == nil {
				return nil, err
			}
		}
	}
	view, err := s.Workspace.Authenticate(ctx, token)
	if token != "" && policies.CodeOf(err) == policies.Unauthenticated {
		tooMany := s.failures.slowDown(ctx, r.RemoteAddr)
		if tooMany {
			return nil, errTooManyBadTokens
		}
	}
	return view, err
}

func (s *Server) awaitRevision(ctx context.Context, wanted string) error {
	if wanted == "latest" {
		return s.Workspace.Sync(ctx)
	}
	revision, err := strconv.Atoi(wanted)
	if err != nil {
		return policies.Errorf(policies.Invalid, "%s must be a revision's number or `latest`, not %s", minRevisionHeader, policies.Quote(wanted))
	}
	return s.Workspace.AwaitRevision(ctx, revision)
}

// checkSystemInPublic is for a route that needs no token, where only an open server says whether the system exists.
func (s *Server) checkSystemInPublic(r *http.Request) error {
	id := r.PathValue("id")
	if view, refused := s.Workspace.Authenticate(r.Context(), ""); refused == nil {
		return view.CheckDecider(id)
	}
	if bad := policies.CheckID(id); bad != nil {
		return policies.Errorf(policies.NotFound, "%s", bad.Message)
	}
	return nil
}

// decideKnown is for the routes that have the system in their URL, where an unknown one is a 404.
func decideKnown(ctx context.Context, w http.ResponseWriter, view *workspace.View, question workspace.Question) (*workspace.Decision, error) {
	if err := view.CheckDecider(question.System); err != nil {
		return nil, err
	}
	setRevision(w, view)
	return view.Decide(ctx, question)
}
