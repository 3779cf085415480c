package cli

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies/folder"
)

const applyMutation = `mutation($changes: [ChangeInput!]!, $message: String, $ifRevision: Int, $diff: Boolean! = false) {
	applyChanges(changes: $changes, message: $message, ifRevision: $ifRevision) { ` + payloadFields + ` ` + changeFields + ` }
}`

type applyOptions struct {
	previewOptions
	prune, dryRun bool
	allowSkipped  bool
	message       string
	maxChanged    int
}

func (a *app) apply() *cobra.Command {
	var o applyOptions
	command := &cobra.Command{
		Use:   "apply DIR",
		Short: "Make the server match a workspace folder, in one revision",
		Long: `Make the server match a workspace folder, in one revision.

Only what the folder speaks of is replaced. Systems, stacks and libraries that it lacks stay, unless --prune is given.
A dry run also runs the affected tests, and replays logged decisions to show which would change.`,
		Example: `  overrule apply ./policy -m "Require fresh tokens in production"
  overrule apply ./policy --dry-run --diff
  overrule apply ./policy --dry-run --max-changed 0`,
		Args: takes(1, 1), ValidArgsFunction: completeFolder,
	}
	flags := command.Flags()
	flags.BoolVar(&o.prune, "prune", false, "delete the systems, stacks and libraries that the folder lacks")
	flags.BoolVar(&o.dryRun, "dry-run", false, "show the plan and its impact, and change nothing")
	flags.BoolVar(&o.diff, "diff", false, "show each change as a diff")
	flags.StringVarP(&o.message, "message", "m", "", "why, for history")
	flags.IntVar(&o.maxChanged, "max-changed", 0, "change nothing, and exit 1, if more than `N` replayed decisions flip between allowed and denied")
	flags.BoolVar(&o.allowSkipped, "allow-skipped", false, "do not count against --max-changed the decisions that need a masked value")
	o.register(flags)
	command.RunE = a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
		dir := args[0]
		gated := flags.Changed("max-changed")
		if o.maxChanged < 0 {
			return fmt.Errorf("--max-changed cannot be %d", o.maxChanged)
		}
		changes, err := folderChanges(dir, o.prune)
		if err != nil {
			return err
		}
		variables := client.Variables{"changes": changes, "message": o.message, "diff": o.diff}
		if o.dryRun || gated {
			// What is applied must be what was previewed.
			variables["ifRevision"], err = a.previewApply(ctx, c, dir, changes, &o, gated)
			if err != nil || o.dryRun {
				return err
			}
		}
		return a.mutate(ctx, c, dir, applyMutation, variables, a.describeChanges)
	})
	return command
}

// previewApply shows what applying would do, and returns the revision that it was tried on.
func (a *app) previewApply(ctx context.Context, c *client.Client, dir string, changes []client.Variables, o *applyOptions, gated bool) (int, error) {
	answer, revision, err := a.preview(ctx, c, changes, &o.previewOptions)
	if err != nil {
		return 0, err
	}
	p := answer.Value
	var objection string
	if impact := p.Impact; gated && impact != nil {
		if flipped := impact.NewlyDenied + impact.NewlyAllowed; flipped > o.maxChanged {
			objection = fmt.Sprintf("%s would flip, which is more than --max-changed %d", count(flipped, "decision"), o.maxChanged)
		} else if flipped+impact.Skipped > o.maxChanged && !o.allowSkipped {
			objection = fmt.Sprintf("%s could not be replayed, and might flip: pass --allow-skipped to count only those that were", count(impact.Skipped, "decision"))
		} else if !impact.Complete {
			objection = "the replay ran out of time, so --max-changed cannot be vouched for: raise --budget, or lower --replay"
		}
	}
	isLast := o.dryRun || objection != "" || len(p.UserErrors) > 0
	if a.asJSON && isLast {
		if err := printJSON(a.out, answer); err != nil {
			return 0, err
		}
	}
	if isLast {
		if err := a.report(p.payload, dir); err != nil {
			return 0, err
		}
	}
	if !a.asJSON {
		if isLast {
			a.describeChanges(p.payload)
		}
		a.describePreview(&p, dir)
	}
	if objection != "" {
		a.err.line("%s %s", red("refused:"), objection)
		return 0, errNo
	}
	return revision, nil
}

func (a *app) check() *cobra.Command {
	return &cobra.Command{
		Use:     "check DIR",
		Short:   "Compile a workspace folder and run its tests, with no server",
		Long:    "Compile a workspace folder and run its tests, with no server. It exits 1 if a test fails, and 2 if the folder does not compile.",
		Example: "  overrule check ./policy",
		Args:    takes(1, 1), ValidArgsFunction: completeFolder,
		RunE: func(command *cobra.Command, args []string) error {
			changes, err := folderChanges(args[0], false)
			if err != nil {
				return err
			}
			return withLocalServer(command.Context(), func(c *client.Client) error {
				answer, _, err := a.preview(command.Context(), c, changes, &previewOptions{budget: localTimeout})
				if err != nil {
					return err
				}
				return a.describeCheck(answer, args[0])
			})
		},
	}
}

func (a *app) describeCheck(answer client.Answer[preview], dir string) error {
	p := answer.Value
	if a.asJSON {
		if err := printJSON(a.out, answer); err != nil {
			return err
		}
	}
	if err := a.report(p.payload, dir); err != nil {
		return err
	}
	if !a.asJSON {
		a.out.line("Compiled %s, with %s.", count(len(p.Changes), "object"), count(len(p.Warnings), "warning"))
		a.describeTests(p.Tests, dir)
	}
	for _, report := range p.Tests {
		if !report.Passed {
			return errNo
		}
	}
	return nil
}

func (a *app) export() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:     "export DIR",
		Short:   "Write the workspace as a folder that applies back to the same",
		Example: "  overrule export ./policy",
		Args:    takes(1, 1), ValidArgsFunction: completeFolder,
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			type export struct {
				Revision int
				Files    []folder.File
			}
			done := a.err.progress("Exporting")
			workspace, err := client.Data[export](ctx, c, `{ revision files { path content } }`, nil)
			done()
			if err != nil {
				return err
			}
			if err := folder.Write(args[0], workspace.Files, force); err != nil {
				return err
			}
			if a.asJSON {
				return printJSON(a.out, map[string]int{"revision": workspace.Revision, "files": len(workspace.Files)})
			}
			a.out.line("Wrote revision %d to %s: %s.", workspace.Revision, args[0], count(len(workspace.Files), "file"))
			return nil
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "replace and remove the folder's own workspace files where they differ")
	return command
}

func completeFolder(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveFilterDirs
}
