package server_test

import (
	"compress/gzip"
	"context"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
	"overrule/cmd/internal/server"
	"overrule/policies/example"
	"overrule/storage/pgtest"
)

type (
	Files = apitest.Files
	Vars  = apitest.Vars
)

var quote = apitest.Quote

const adminToken = "an-administrator-for-tests"

// running is a real server on a real socket and store.
type running struct {
	apitest.API
	server *server.Server
	config server.Config
	ahead  *atomic.Int64
	stop   func()
}

type option = func(*server.Config)

func secured(c *server.Config) { c.AdminToken = adminToken }

// impatient is for tests of rules that run away. The others get a deadline that a loaded machine cannot miss.
func impatient(c *server.Config) { c.Limits.Evaluation = 300 * time.Millisecond }

func start(t testing.TB, options ...option) *running {
	t.Helper()
	config := server.DefaultConfig()
	ahead := &atomic.Int64{}
	config.Listen = "127.0.0.1:0"
	config.Store = filepath.Join(t.TempDir(), "overrule.db")
	config.Limits.Evaluation = 30 * time.Second
	config.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	for _, option := range options {
		option(&config)
	}
	return launch(t, config, ahead)
}

func launch(t testing.TB, config server.Config, ahead *atomic.Int64) *running {
	t.Helper()
	ctx, cancel := context.WithCancel(context.Background())
	s, err := server.Open(ctx, config, slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})))
	if err != nil {
		t.Fatal(err)
	}
	listener, url, err := s.Listen(ctx)
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- s.Serve(ctx, listener) }()
	r := &running{API: apitest.API{T: t, URL: url}, server: s, config: config, ahead: ahead}
	r.stop = sync.OnceFunc(func() {
		apitest.CloseIdleConnections()
		cancel()
		if err := <-served; err != nil {
			t.Error(err)
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.stop)
	if config.AdminToken != "" {
		r.API = r.As(config.AdminToken)
	}
	return r
}

func startDemo(t testing.TB) *running {
	t.Helper()
	s := start(t)
	if err := example.Load(t.Context(), s.server.Workspace); err != nil {
		t.Fatal(err)
	}
	return s
}

func (r *running) restart() *running {
	r.stop()
	return launch(r.T, r.config, r.ahead)
}

// skip moves the server's clock on.
func (r *running) skip(d time.Duration) { r.ahead.Add(int64(d)) }

func (r *running) in(d time.Duration) string {
	return quote(r.config.Now().Add(d).Format(time.RFC3339))
}

func (r *running) anonymous() apitest.API { return apitest.API{T: r.T, URL: r.URL} }

// onEachStore runs a test on bbolt and on PostgreSQL.
func onEachStore(t *testing.T, test func(t *testing.T, store option)) {
	t.Run("bbolt", func(t *testing.T) { test(t, func(*server.Config) {}) })
	t.Run("postgres", func(t *testing.T) {
		url := pgtest.Start(t).NewDatabase()
		test(t, func(c *server.Config) { c.Store = url })
	})
}

const (
	allowAll    = `enforce contains {"allowed": true}`
	everySystem = "selectors: [{allSystems: true}]"
	// runaway is an expression that takes hours, and no memory.
	runaway = `some a in numbers.range(1, 400); some b in numbers.range(1, 400); some c in numbers.range(1, 400); some d in numbers.range(1, 400); a + b + c + d < 0`
	lib     = `data.global.systemtypes["entitlements:1.0"].library`
)

func denyIf(condition string) string {
	return `enforce contains {"denied": true, "message": "no"} if { ` + condition + ` }`
}

func allowIf(condition string) string {
	return `enforce contains {"allowed": true} if { ` + condition + ` }`
}

// guarded is a system "app" that allows all, under a stack "guard" with these rules.
func guarded(rules string) Files {
	return Files{"systems/app/policy/rules.rego": allowAll, "stacks/guard/stack.yaml": everySystem, "stacks/guard/policy/rules.rego": rules}
}

func (r *running) allowed(system, input string) apitest.JSON {
	r.T.Helper()
	return r.Decide(system, input, "allowed").Get("allowed")
}

func putModule(owner, path, source string) string {
	return `putModules(owner: "` + owner + `", put: [{path: "` + path + `", source: ` + quote(source) + `}])`
}

func gzipped(text string) string {
	var packed strings.Builder
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}
