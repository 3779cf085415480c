package cli

import (
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

const sourceFields = `name kind status error warnings version lastAttemptAt lastSuccessAt nextAttemptAt failures owners dataPaths`

type source struct {
	Name, Kind, Status, Error, Version string
	Warnings                           []string
	LastSuccessAt                      *time.Time
}

func (a *app) sources() *cobra.Command {
	parent := &cobra.Command{Use: "sources", Aliases: []string{"source"}, Short: "List, sync and check what follows git, directories and URLs"}
	return withList(parent, a.listSources, a.syncSource(), a.checkSources())
}

func (a *app) listSources() *cobra.Command {
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the sources, and how each stands", Example: "  overrule sources list", Args: takes(0, 0),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
			nodes, err := client.List[source](ctx, c, `query($after: String) { sources(after: $after) { nodes { `+sourceFields+` } `+pageFields+` } }`, nil, 0)
			if err != nil {
				return err
			}
			return list(a, nodes, []string{"NAME", "KIND", "STATUS", "LAST SUCCESS", "VERSION", "ERROR"}, func(s source) []string {
				return []string{s.Name, words(s.Kind), words(s.Status), when(s.LastSuccessAt, "never"), s.shortVersion(), s.Error}
			})
		}),
	}
}

// shortVersion is as much of a commit's id, or of a digest, as people use.
func (s source) shortVersion() string {
	const shown = 12
	digest, isDigest := strings.CutPrefix(s.Version, "sha256:")
	if isDigest || s.Kind == "GIT" {
		return digest[:min(len(digest), shown)]
	}
	return s.Version
}

func (a *app) syncSource() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use: "sync NAME", Short: "Have a source fetch now, and wait for it",
		Long:    "Have a source fetch now, and wait for it. It exits 1 if the source is then failing or held.",
		Example: "  overrule sources sync people\n  overrule sources sync people --force", Args: takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			done := a.err.progress("Fetching")
			answer, err := client.Field[struct {
				payload
				Source *source
			}](ctx, c, `mutation($name: String!, $force: Boolean!) { syncSource(name: $name, force: $force) { source { `+sourceFields+` } revision userErrors { code message `+locationFields+` } } }`,
				client.Variables{"name": args[0], "force": force})
			done()
			if err == nil && a.asJSON {
				err = printJSON(a.out, answer)
			}
			synced := answer.Value.Source
			switch {
			case err != nil:
				return err
			case synced == nil:
				return a.report(answer.Value.payload, nil)
			case a.asJSON:
			case answer.Value.Revision != nil:
				a.describeSource(*synced)
				a.out.line("The workspace is at revision %d.", *answer.Value.Revision)
			default:
				a.describeSource(*synced)
			}
			if len(answer.Value.UserErrors) > 0 {
				return errNo
			}
			return nil
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "accept a result that is held for being empty, or for removing too much")
	return command
}

var sourceColours = map[string]func(string) painted{"PENDING": dim, "CURRENT": green, "FAILING": red, "HELD": yellow}

func (a *app) describeSource(s source) {
	state := "at " + s.shortVersion()
	if s.Status != "CURRENT" {
		state = s.Error
	}
	a.out.line("%s (%s) is %s: %s", bold(s.Name), words(s.Kind), sourceColours[s.Status](words(s.Status)), state)
	for _, warning := range s.Warnings {
		a.err.line("%s %s: %s", yellow("warning:"), s.Name, warning)
	}
}

func registerAsSourceFlag(flags *pflag.FlagSet, name *string) {
	flags.StringVar(name, "as-source", "", "try the folder on the server as the next commit of the git source with this `name`")
}

// mentionAsSource adds, to the refusal of a preview, the flag that would get past it.
func mentionAsSource(p *payload) {
	if last := len(p.UserErrors) - 1; last >= 0 && p.UserErrors[last].Code == string(policies.Managed) {
		p.UserErrors[last].Message += "; to try a folder as a git source's next commit, pass --as-source NAME"
	}
}
