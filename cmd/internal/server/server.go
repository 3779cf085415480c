// Package server is Overrule over HTTP: GraphQL, OPA's Data API, AuthZEN, the
// routes for stock OPA agents, and the console.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/99designs/gqlgen/graphql/executor"

	"overrule/cmd/internal/console"
	"overrule/graph"
	"overrule/policies/access"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
	"overrule/resolvers"
	"overrule/storage"
)

// Server is an open workspace and the routes to it.
type Server struct {
	Workspace *workspace.Workspace

	config   Config
	logger   *slog.Logger
	store    storage.Store
	executor *executor.Executor
	metrics  *metrics
	handler  http.Handler
	failures *throttle

	requests, largeBodies, streams *slots
	certificate                    *certificate // nil without TLS

	// draining ends streams and long polls, which would otherwise hold up a shutdown.
	draining   context.Context
	drain      context.CancelFunc
	background sync.WaitGroup
}

// Open opens the store and loads the workspace. The caller must Close the server.
func Open(ctx context.Context, config Config, logger *slog.Logger) (_ *Server, err error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	s := &Server{config: config, logger: logger, failures: newThrottle(), metrics: newMetrics()}
	const largeBodiesAtOnce = 4
	s.requests = newSlots(config.MaxRequests, "requests (--max-requests)", true)
	s.streams = newSlots(config.MaxStreams, "subscriptions and long polls (--max-streams)", false)
	s.largeBodies = newSlots(largeBodiesAtOnce, "large requests", true)
	if config.TLSCert != "" {
		s.certificate = &certificate{certFile: config.TLSCert, keyFile: config.TLSKey}
		if _, err := s.certificate.reload(); err != nil {
			return nil, err
		}
	}
	options, err := s.workspaceOptions()
	if err != nil {
		return nil, err
	}
	s.store, err = storage.Open(ctx, config.Store)
	if err != nil {
		return nil, err
	}
	s.Workspace, err = workspace.Open(ctx, s.store, options)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("cannot load the store %s: %w", storage.Name(config.Store), err), s.store.Close())
	}
	if config.DecisionLog {
		logStore, err := s.store.OpenLog(ctx)
		if err != nil {
			return nil, errors.Join(err, s.store.Close())
		}
		s.Workspace.Log = decisionlog.Open(logStore, config.Retention, logger)
	}
	root := resolvers.Root{Patience: config.ClientTimeout / 3, OnSlowReader: s.metrics.slowReaders.Inc}
	s.executor = graph.NewExecutor(root, &s.config.Limits, logger)
	s.metrics.watch(s.Workspace)
	s.metrics.watchSlots("request", s.requests)
	s.metrics.watchSlots("stream", s.streams)
	s.handler = s.guard(s.routes())
	s.draining, s.drain = context.WithCancel(context.WithoutCancel(ctx))
	s.background.Go(func() { s.Workspace.Run(s.draining) })
	s.background.Go(func() { s.keepReloading(s.draining) })
	return s, nil
}

func (s *Server) workspaceOptions() (workspace.Options, error) {
	config := &s.config
	var oidc *access.OIDC
	if config.OIDCIssuer != "" {
		oidc = &access.OIDC{Issuer: config.OIDCIssuer, Audience: config.OIDCAudience, GroupsClaim: config.OIDCGroupsClaim}
	}
	options := workspace.Options{
		Limits: &config.Limits, Authenticator: access.NewAuthenticator(config.AdminToken, oidc),
		Logger: s.logger, Now: config.Now, Observe: s.metrics.observe,
		HistoryMaxAge: config.HistoryMaxAge, FreeSlots: s.requests.free,
	}
	if config.SigningKey == "" {
		return options, nil
	}
	key, err := os.ReadFile(config.SigningKey)
	if err == nil {
		options.Signer, err = bundle.NewSigner(key)
	}
	if err != nil {
		return options, fmt.Errorf("--bundle-signing-key %s: %w", config.SigningKey, err)
	}
	return options, nil
}

func (s *Server) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/graphql", s.serveGraphQL)
	mux.Handle("/systems/{id}/v1/data", s.route(opaError, s.serveData))
	mux.Handle("/systems/{id}/v1/data/{path...}", s.route(opaError, s.serveData))
	mux.Handle("POST /systems/{id}/v0/data", s.route(opaError, s.serveDataV0))
	mux.Handle("POST /systems/{id}/v0/data/{path...}", s.route(opaError, s.serveDataV0))
	mux.Handle("POST /systems/{id}", s.route(opaError, s.serveDefaultDecision))
	mux.Handle("POST /systems/{id}/{$}", s.route(opaError, s.serveDefaultDecision))
	mux.HandleFunc("GET /systems/{id}/health", s.serveSystemHealth)
	mux.Handle("POST /systems/{id}/access/v1/evaluation", s.route(plainError, s.serveEvaluation))
	mux.Handle("POST /systems/{id}/access/v1/evaluations", s.route(plainError, s.serveEvaluations))
	mux.Handle("POST /systems/{id}/access/v1/search/subject", s.route(plainError, s.serveSearch(workspace.SoughtSubject)))
	mux.Handle("POST /systems/{id}/access/v1/search/resource", s.route(plainError, s.serveSearch(workspace.SoughtResource)))
	mux.Handle("POST /systems/{id}/access/v1/search/action", s.route(plainError, s.serveSearch(workspace.SoughtAction)))
	mux.HandleFunc("GET /.well-known/authzen-configuration/systems/{id}", s.serveDiscovery)
	mux.Handle("GET /systems/{id}/bundle.tar.gz", s.streamRoute(plainError, s.serveBundle))
	mux.Handle("POST /systems/{id}/logs", s.route(plainError, s.serveLogUpload))
	mux.Handle("POST /systems/{id}/status", s.route(plainError, s.serveStatus))
	mux.Handle("GET /backup", s.streamRoute(plainError, s.serveBackup))
	mux.HandleFunc("GET /healthz", serveHealth)
	mux.HandleFunc("GET /readyz", s.serveReadiness)
	mux.Handle("GET /metrics", s.metrics.handler())
	console.Register(mux, s.Workspace.IsOpen)
	return mux
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.handler.ServeHTTP(w, r) }

// Listen binds the configured address, and returns the URL that it serves. An
// open server binds only to loopback.
func (s *Server) Listen(ctx context.Context) (listener net.Listener, url string, err error) {
	address, err := net.ResolveTCPAddr("tcp", s.config.Listen)
	if err != nil {
		return nil, "", fmt.Errorf("--listen %s: %w", s.config.Listen, err)
	}
	const secure = "set OVERRULE_ADMIN_TOKEN, or --oidc-issuer and --oidc-audience"
	if s.Workspace.IsOpen() && !address.IP.IsLoopback() {
		return nil, "", fmt.Errorf("refusing to listen on %s, beyond loopback, with no access control: %s", s.config.Listen, secure)
	}
	if s.Workspace.IsOpen() && slices.Contains(s.config.CORSOrigins, "*") {
		return nil, "", fmt.Errorf("refusing --cors-origin * with no access control, since any web page could then change policy: %s", secure)
	}
	listener, err = (&net.ListenConfig{}).Listen(ctx, "tcp", address.String())
	if err != nil {
		return nil, "", err
	}
	host := listener.Addr().(*net.TCPAddr).AddrPort()
	url = "://" + host.String()
	if host.Addr().IsUnspecified() {
		url = fmt.Sprintf("://localhost:%d", host.Port())
	}
	if s.config.TLSCert == "" {
		return listener, "http" + url, nil
	}
	settings := &tls.Config{GetCertificate: s.certificate.get, MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"}}
	return tls.NewListener(listener, settings), "https" + url, nil
}

// Serve follows the sources and answers requests until ctx ends, and then lets those under way finish.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	if err := s.followSources(ctx); err != nil {
		return err
	}
	const (
		maxHeaderBytes = 64 << 10
		idleTimeout    = 2 * time.Minute
	)
	server := &http.Server{
		Handler: s, MaxHeaderBytes: maxHeaderBytes, IdleTimeout: idleTimeout,
		ReadHeaderTimeout: s.config.ClientTimeout / 3, ReadTimeout: s.config.ClientTimeout,
		WriteTimeout: s.config.RequestTimeout + s.config.ClientTimeout,
		ErrorLog:     slog.NewLogLogger(s.logger.Handler(), slog.LevelDebug),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	s.logger.Info("draining")
	s.drain()
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.config.ClientTimeout)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		s.logger.Warn("closing the connections that did not finish in time")
		return server.Close()
	}
	return nil
}

// Close writes out the decision log and closes the store.
func (s *Server) Close() error {
	s.drain()
	s.background.Wait()
	if log := s.Workspace.Log; log != nil {
		log.Close()
	}
	return s.store.Close()
}
