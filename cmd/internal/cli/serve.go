package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/server"
	"overrule/policies/example"
	"overrule/policies/sources"
	"overrule/storage"
)

type serveOptions struct {
	server.Config
	sourcesFile string
	demo        bool
	logLevel    slog.Level
	cpuProfile  string
}

func (a *app) serve() *cobra.Command {
	options := &serveOptions{Config: server.DefaultConfig()}
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the server",
		Long: `Run the server until it is sent SIGTERM or interrupted. SIGHUP has it read its TLS certificate again.

Each flag can also be set by a variable: --max-batch by OVERRULE_MAX_BATCH, and so on.
OVERRULE_ADMIN_TOKEN, which has no flag, is a token for the first administrator.`,
		Example: `  overrule serve --demo
  OVERRULE_ADMIN_TOKEN=$(openssl rand -hex 32) overrule serve --listen :8443 --tls-cert cert.pem --tls-key key.pem
  overrule serve --sources sources.yaml
  overrule serve --store postgres://overrule@db.example.com/overrule`,
		Args: takes(0, 0),
	}
	flags := command.Flags()
	options.register(flags)
	command.RunE = func(command *cobra.Command, _ []string) error {
		if err := setFromEnvironment(command.LocalNonPersistentFlags()); err != nil {
			return err
		}
		options.AdminToken = strings.TrimSpace(os.Getenv("OVERRULE_ADMIN_TOKEN"))
		if options.sourcesFile != "" {
			var err error
			options.Sources, err = sources.ReadFile(options.sourcesFile, &options.Limits)
			if err != nil {
				return err
			}
		}
		if options.demo && !flags.Changed("store") {
			dir, err := os.MkdirTemp("", "overrule-demo-")
			if err != nil {
				return err
			}
			defer os.RemoveAll(dir)
			options.Store = filepath.Join(dir, "overrule.db")
		}
		return a.runServer(command.Context(), options)
	}
	return command
}

func (o *serveOptions) register(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.StringVar(&o.Listen, "listen", o.Listen, "the `address` to listen on")
	flags.StringVar(&o.Store, "store", o.Store, "a `file`, a postgres:// URL, or PostgreSQL's settings such as \"host=db dbname=overrule\"")
	flags.BoolVar(&o.demo, "demo", false, "load the example workspace, into a throwaway store unless --store is given")
	flags.StringVar(&o.sourcesFile, "sources", "", "follow the git repositories, directories and URLs that this YAML `file` lists")
	flags.StringVar(&o.PublicURL, "public-url", "", "the `URL` that clients reach the server at, if a proxy is in between")
	flags.TextVar(&o.logLevel, "log-level", slog.LevelInfo, "the least `level` that is logged: debug, info, warn or error")

	flags.StringVar(&o.TLSCert, "tls-cert", "", "serve HTTPS with this PEM certificate `file`")
	flags.StringVar(&o.TLSKey, "tls-key", "", "the certificate's key `file`")
	flags.StringSliceVar(&o.CORSOrigins, "cors-origin", nil, "let pages of this `origin` call the API; may be repeated")
	flags.StringVar(&o.OIDCIssuer, "oidc-issuer", "", "accept JWTs from this OIDC issuer `URL`")
	flags.StringVar(&o.OIDCAudience, "oidc-audience", "", "the `audience` that those JWTs must have")
	flags.StringVar(&o.OIDCGroupsClaim, "oidc-groups-claim", o.OIDCGroupsClaim, "the `claim` that lists a caller's groups, or a path such as realm_access.roles")
	flags.StringVar(&o.SigningKey, "bundle-signing-key", "", "sign bundles with the RSA or P-256 private key in this PEM `file`")

	flags.Var(periodFlag{&o.HistoryMaxAge}, "history-max-age", "how long revisions are kept, such as 90d (default for ever)")
	flags.BoolVar(&o.DecisionLog, "decision-log", o.DecisionLog, "log decisions")
	flags.Var(periodFlag{&o.Retention.MaxAge}, "decision-log-max-age", "how long logged decisions are kept")
	flags.Var(sizeFlag[int64]{&o.Retention.MaxBytes}, "decision-log-max-bytes", "how much of them is kept, compressed")

	limits := &o.Limits
	flags.Var(periodFlag{&limits.Evaluation}, "eval-timeout", "the deadline of one decision, test or evaluation at write time")
	flags.Var(sizeFlag[int]{&limits.InputBytes}, "max-input-bytes", "the largest input of a decision")
	flags.Var(sizeFlag[int]{&limits.ModuleBytes}, "max-module-bytes", "the largest module")
	flags.Var(sizeFlag[int]{&limits.ChangeBytes}, "max-change-bytes", "the largest request, and so the largest change")
	flags.Var(sizeFlag[int]{&o.MaxUploadBytes}, "max-upload-bytes", "the largest upload of an agent, unpacked")
	flags.Var(countFlag{&limits.Nesting}, "max-nesting", "how deep JSON, YAML and Rego may be nested")
	flags.Var(countFlag{&limits.Batch}, "max-batch", "the most requests in a batch")
	flags.Var(countFlag{&limits.Page}, "max-page", "the most items in a page")
	flags.Var(countFlag{&limits.QueryDepth}, "max-query-depth", "how deep a GraphQL operation may be")
	flags.Var(countFlag{&limits.QueryAliases}, "max-query-aliases", "the most aliases in one")
	flags.Var(countFlag{&limits.QueryCost}, "max-query-cost", "the most that one may cost")
	flags.Var(countFlag{&limits.Proposals}, "max-proposals", "the most proposals that may wait, a tenth of them by one author; as many closed ones are kept")
	flags.Var(sizeFlag[int]{&limits.ProposalBytes}, "max-proposal-bytes", "the largest proposal, with what it replaces")
	flags.Var(countFlag{&o.MaxRequests}, "max-requests", "the most requests served at once")
	flags.Var(countFlag{&o.MaxStreams}, "max-streams", "the most subscriptions and long polls at once")
	flags.Var(periodFlag{&o.RequestTimeout}, "request-timeout", "the deadline of one request")
	flags.Var(periodFlag{&o.ClientTimeout}, "client-timeout", "how long a client may take to send a request or read an answer")
	flags.Var(periodFlag{&o.MaxStaleness}, "max-staleness", "fail /readyz once a shared store has been out of reach this long (default never)")
	flags.StringVar(&o.cpuProfile, "cpu-profile", "", "write a CPU profile of the whole run to this `file`")
}

// setFromEnvironment gives each flag that is not on the command line the value of its variable.
func setFromEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(flag *pflag.Flag) {
		name := "OVERRULE_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !flag.Changed && flag.Name != "help" {
			if bad := flags.Set(flag.Name, value); bad != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", name, bad))
			}
		}
	})
	return err
}

func (a *app) runServer(ctx context.Context, options *serveOptions) (err error) {
	settings := &slog.HandlerOptions{Level: options.logLevel}
	logger := slog.New(slog.NewTextHandler(a.err.w, settings))
	if a.asJSON {
		logger = slog.New(slog.NewJSONHandler(harmlessJSON{a.err.w}, settings))
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	defer limitMemory(memlimit.FromCgroup, logger)()
	var loaded atomic.Bool
	defer paceCollector(&loaded)()
	s, err := server.Open(ctx, options.Config, logger)
	if err != nil {
		return err
	}
	loaded.Store(true)
	defer func() { err = errors.Join(err, s.Close()) }()
	listener, url, err := s.Listen(ctx)
	if err != nil {
		return err
	}
	defer listener.Close()
	if options.demo && s.Workspace.Revision() > 0 {
		logger.Warn("the store already holds a workspace, so the demo has not been loaded")
	} else if options.demo {
		if err := example.Load(ctx, s.Workspace); err != nil {
			return err
		}
	}
	if options.cpuProfile != "" {
		file, err := os.Create(options.cpuProfile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	logger.Info("serving", "url", url, "store", storage.Name(options.Store), "revision", s.Workspace.Revision(), "version", version())
	const shortestSafeToken = 16
	switch token := options.AdminToken; {
	case s.Workspace.IsOpen():
		logger.Warn("the server is open: anyone on this machine may read and change everything. Set OVERRULE_ADMIN_TOKEN to require tokens")
	case token != "" && len(token) < shortestSafeToken:
		logger.Warn("OVERRULE_ADMIN_TOKEN is short enough to be guessed")
	}
	if err := a.printURLs(url); err != nil {
		return err
	}
	go reloadOn(ctx, hangups, s)
	return s.Serve(ctx, listener)
}

func reloadOn(ctx context.Context, signals <-chan os.Signal, s *server.Server) {
	for {
		select {
		case <-signals:
			s.Reload()
		case <-ctx.Done():
			return
		}
	}
}

func (a *app) printURLs(url string) error {
	if a.asJSON {
		return printJSON(a.out, map[string]string{"url": url, "graphql": url + "/graphql", "playground": url + "/playground"})
	}
	a.out.line("Overrule is serving.\n  Console     %s/\n  Playground  %[1]s/playground\n  GraphQL     %[1]s/graphql", url)
	return nil
}
