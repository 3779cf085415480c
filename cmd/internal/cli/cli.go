// Package cli is the overrule command. Apart from serve and restore, each
// command is a client of the same API as any other program.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

// The exit codes.
const (
	exitOK    = 0
	exitNo    = 1 // the command worked, and the answer is no: denied, tests failed, too much would change
	exitError = 2
)

// errNo ends a command with exitNo. What there is to say has been printed.
var errNo = errors.New("no")

const defaultServer = "http://127.0.0.1:8080"

// app is what all commands share.
type app struct {
	in       io.Reader
	out, err *printer

	server, token string
	asJSON        bool
}

// Run runs the command line, and returns the exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{in: stdin, out: newPrinter(stdout), err: newPrinter(stderr)}
	watched := &watchedWriter{Writer: stdout}
	a.out.w = watched
	root := a.root()
	root.SetArgs(args)
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil && watched.failure != nil {
		err = fmt.Errorf("the output is not whole: %w", watched.failure)
	}
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errNo):
		return exitNo
	default:
		a.err.line("%s %s", red("error:"), block(strings.TrimSpace(err.Error())))
		// A mistake in the flags may have stopped them being read.
		if (a.asJSON || slices.Contains(args, "--json")) && !watched.isWritten {
			a.printErrorAsJSON(err)
		}
		return exitError
	}
}

// watchedWriter tells whether anything has been written, and whether any of that was lost.
type watchedWriter struct {
	io.Writer
	isWritten bool
	failure   error
}

func (w *watchedWriter) Write(text []byte) (int, error) {
	w.isWritten = true
	n, err := w.Writer.Write(text)
	w.failure = cmp.Or(w.failure, err)
	return n, err
}

// printErrorAsJSON gives a script something to read, in the form of GraphQL's errors.
func (a *app) printErrorAsJSON(err error) {
	failure, _ := errors.AsType[client.Error](err)
	failure.Message = strings.TrimSpace(err.Error())
	failure.Extensions.Code = cmp.Or(failure.Extensions.Code, string(policies.CodeOf(err)))
	_ = printJSON(a.out, client.Response{Errors: []client.Error{failure}}) // the error has gone to standard error too
}

func (a *app) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "overrule",
		Short: "A policy administration server, and its client",
		Long: `Overrule keeps systems, and the stacks of policy that are forced on them, and explains each decision.

Exit codes: 0 for success or "allowed"; 1 for "denied", a failed test, a refusal by --strict, too many changed decisions, new access, or a source that fails; 2 for an error.`,
		Example: `  overrule serve --demo
  overrule decide employee-portal --subject ana@acme.test --action read --resource /payslips/ana
  overrule apply ./policy --dry-run`,
		Version: version(), SilenceErrors: true, SilenceUsage: true,
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, command.CommandPath())
	})
	flags := root.PersistentFlags()
	flags.StringVar(&a.server, "server", "", "the server's `URL` (OVERRULE_SERVER; default "+defaultServer+")")
	flags.StringVar(&a.token, "token", "", "the bearer `token` (OVERRULE_TOKEN, which other users of the machine cannot see)")
	flags.BoolVar(&a.asJSON, "json", false, "print JSON")
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, command := range commands {
			command.GroupID = title
			root.AddCommand(command)
		}
	}
	group("Decide and look", a.decide(), a.access(), a.owners(policies.System), a.owners(policies.Stack), a.owners(policies.Library), a.history(), a.decisions(), a.query())
	group("Change", a.apply(), a.check(), a.test(), a.export(), a.label(), a.exceptions(), a.proposals(), a.rollback())
	group("Operate", a.serve(), a.sources(), a.tokens(), a.backup(), a.restore(), a.opaConfig())
	root.AddCommand(a.versionCommand())
	return root
}

// remote is the work of a command that talks to a server.
type remote func(ctx context.Context, c *client.Client, args []string) error

func (a *app) remotely(run remote) func(*cobra.Command, []string) error {
	return func(command *cobra.Command, args []string) error {
		c, err := a.client()
		if err != nil {
			return err
		}
		return run(command.Context(), c, args)
	}
}

func (a *app) client() (*client.Client, error) {
	address := cmp.Or(a.server, os.Getenv("OVERRULE_SERVER"), defaultServer)
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	address = strings.TrimSuffix(strings.TrimRight(address, "/"), "/graphql")
	if parsed, err := url.Parse(address); err != nil || parsed.Host == "" || (parsed.Scheme != "http" && parsed.Scheme != "https") {
		return nil, fmt.Errorf("the server %q is not a URL such as %s", address, defaultServer)
	}
	token := strings.TrimSpace(cmp.Or(a.token, os.Getenv("OVERRULE_TOKEN")))
	return &client.Client{URL: address, Token: token, HTTP: http.DefaultClient}, nil
}

// takes checks the number of arguments against the command's own usage line.
func takes(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) >= least && len(args) <= most {
			return nil
		}
		if len(args) > 0 && command.HasSubCommands() {
			var names []string
			for _, sub := range command.Commands() {
				names = append(names, sub.Name())
			}
			return fmt.Errorf("`%s` has no command %q, only %s%s", command.CommandPath(), args[0],
				strings.Join(names, ", "), policies.DidYouMean(args[0], slices.Values(names)))
		}
		return fmt.Errorf("usage: %s", command.UseLine())
	}
}

// orNil leaves out of an operation an optional argument that was not given.
func orNil[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}
