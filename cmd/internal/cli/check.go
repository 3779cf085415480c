package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies"
	"overrule/policies/folder"
)

// trial is how check and test try some folders, which they never commit.
type trial struct {
	system   string
	remote   bool
	asSource string
	matching string
	junit    string
}

func (t *trial) register(flags *pflag.FlagSet) {
	registerSystemFlag(flags, &t.system)
	registerAsSourceFlag(flags, &t.asSource)
	flags.BoolVar(&t.remote, "remote", false, "try the folders on the server, with its libraries, stacks and systems; nothing is committed")
	flags.StringVar(&t.junit, "junit", "", "also write the tests' results to this `file` as JUnit XML, or only to standard output for -")
}

func (t *trial) junitFile() string {
	if t.junit == "-" {
		return ""
	}
	return t.junit
}

func (a *app) check() *cobra.Command {
	var t trial
	var g gate
	command := &cobra.Command{
		Use:   "check DIR...",
		Short: "Compile workspace folders, show their warnings and run their tests",
		Long: `Compile workspace folders, show their warnings and run their tests. It needs no server.

For libraries that a folder uses and lacks, name their folder too, or pass --remote to ask the server.
It exits 1 if a test fails or, under --strict, if there is a warning, and 2 if the folders do not compile.`,
		Example: `  overrule check ./policy
  overrule check ./team ./shared --strict
  overrule check ./das-repository --system payments --remote`,
		Args: takes(1, math.MaxInt), ValidArgsFunction: completeFolder,
	}
	t.register(command.Flags())
	g.register(command.Flags(), "exit 1 if there is a warning")
	command.RunE = func(command *cobra.Command, args []string) error {
		in, answer, err := a.try(command.Context(), &t, args, g.ignores)
		if err != nil {
			return err
		}
		p := &answer.Value
		if !a.asJSON && t.junit != "-" {
			a.out.line("Compiled %s, with %s.", count(in.countOwners(), "object"), count(len(p.Warnings), "warning"))
			a.describeTests(p.Tests, in, false)
		}
		if err := a.refuse(g.objections(p)); err != nil || p.testsPassed() {
			return err
		}
		return errNo
	}
	return command
}

func (a *app) test() *cobra.Command {
	var t trial
	var verbose bool
	command := &cobra.Command{
		Use:   "test DIR...",
		Short: "Run the Rego tests of workspace folders",
		Long: `Run the Rego tests of workspace folders, and show where each that fails stopped, with its values. It needs no server.

It exits 1 if a test fails, and 2 if the folders do not compile or --run picks no test.`,
		Example: `  overrule test ./policy
  overrule test ./team ./shared --run 'test_export' --verbose
  overrule test ./policy --junit report.xml`,
		Args: takes(1, math.MaxInt), ValidArgsFunction: completeFolder,
	}
	t.register(command.Flags())
	command.Flags().StringVarP(&t.matching, "run", "r", "", "run only the tests whose full name, such as data.policy.test_a, fits this regular `expression`")
	command.Flags().BoolVarP(&verbose, "verbose", "v", false, "also list the tests that pass, and what they printed")
	command.RunE = func(command *cobra.Command, args []string) error {
		in, answer, err := a.try(command.Context(), &t, args, func(warning problem) bool { return !hidesFiles(warning) })
		if err != nil {
			return err
		}
		p := &answer.Value
		if !a.asJSON && t.junit != "-" {
			a.describeTests(p.Tests, in, verbose)
		}
		ranAny := slices.ContainsFunc(p.Tests, func(report testReport) bool { return len(report.Tests) > 0 })
		switch {
		case !p.testsPassed():
			return errNo
		case !ranAny && t.matching != "":
			return fmt.Errorf("no test fits --run %q", t.matching)
		}
		return nil
	}
	return command
}

// hidesFiles reports whether a warning is of files that were not read, among which tests may be.
func hidesFiles(warning problem) bool {
	return warning.Code == folder.PassedOverCode || warning.Code == folder.EmptyFolderCode
}

// try previews some folders, prints their warnings and any JSON, and writes the JUnit report. It fails if they do not compile.
func (a *app) try(ctx context.Context, t *trial, dirs []string, ignores func(problem) bool) (*folders, *client.Answer[preview], error) {
	if a.asJSON && t.junit == "-" {
		return nil, nil, errors.New("--json and --junit - would both write to standard output: give --junit a file")
	}
	// CI must not take the report of an earlier run for this one's.
	if err := a.writeJUnit(t.junitFile(), []testReport{{Owner: "overrule", UserErrors: []problem{{Message: "the tests could not be run"}}}}, nil); err != nil {
		return nil, nil, err
	}
	in, err := a.readFolders(dirs, t.system)
	if err != nil {
		return nil, nil, err
	}
	answer, wasRemote, err := a.previewAnywhere(ctx, t, in)
	if err != nil {
		return nil, nil, err
	}
	p := &answer.Value
	answer.JSON = p.sift(answer.JSON, func(warning problem) bool {
		return ignores(warning) || (!wasRemote && needsWholeWorkspace(warning, in))
	})
	if a.asJSON {
		err = printJSON(a.out, answer)
	}
	if refusal := a.report(p.payload, in); refusal != nil {
		if !wasRemote && lacksLibrary(p) {
			return nil, nil, fmt.Errorf("%w\nIf another folder has that library, name it too. If the server does, pass --remote", refusal)
		}
		return nil, nil, refusal
	}
	if !p.TestsComplete {
		return nil, nil, errors.New("the tests ran past the server's deadline for a request (--request-timeout)")
	}
	return in, &answer, errors.Join(err, a.writeJUnit(t.junit, p.Tests, in))
}

// previewAnywhere works offline, unless it is told not to, or a library is missing and a server has been named.
func (a *app) previewAnywhere(ctx context.Context, t *trial, in *folders) (answer client.Answer[preview], wasRemote bool, err error) {
	options := &previewOptions{budget: localTimeout, testUnchanged: true, testsMatching: t.matching, asSource: t.asSource}
	run := func(c *client.Client) (err error) {
		answer, _, err = a.preview(ctx, c, in.changes(false), options)
		return err
	}
	if !t.remote && t.asSource == "" {
		err = withLocalServer(ctx, run)
		hasServer := a.server != "" || os.Getenv("OVERRULE_SERVER") != ""
		if err != nil || !hasServer || !lacksLibrary(&answer.Value) {
			return answer, false, err
		}
		a.err.line("%s a library is not in %s, so the server is asked", dim("note:"), strings.Join(in.dirs, " or "))
	}
	c, err := a.client()
	if err == nil {
		err = run(c)
	}
	return answer, true, err
}

func lacksLibrary(p *preview) bool {
	return slices.ContainsFunc(p.UserErrors, func(refusal problem) bool { return strings.HasPrefix(refusal.Message, policies.NoSuchLibrary) })
}

// needsWholeWorkspace recognises the warnings that, offline, say only that the other half is in another repository.
func needsWholeWorkspace(warning problem, in *folders) bool {
	switch warning.Code {
	case policies.MatchesNothingCode:
		return !in.has("systems", in.dirOf["stacks/"+warning.Owner])
	case policies.UnusedExceptionCode:
		return !in.has("stacks", "")
	case policies.UnreadRuleCode:
		isOfLibrary := warning.Location != nil && strings.HasPrefix(warning.Location.File, "libraries/") && !strings.HasSuffix(warning.Location.File, "_test.rego")
		return isOfLibrary && !in.has("systems", "") && !in.has("stacks", "")
	}
	return false
}
