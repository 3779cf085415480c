package cli

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

type revision struct {
	Number          int
	Author, Message string
	CommittedAt     time.Time
	Changes         []ownerChange
}

func (a *app) history() *cobra.Command {
	var diff bool
	var limit uint
	command := &cobra.Command{
		Use: "history [ID]", Short: "Show the latest revisions, of the workspace or of one object",
		Example: "  overrule history\n  overrule history production --diff --limit 3",
		Args:    takes(0, 1), ValidArgsFunction: a.completeID(policies.Stack),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			variables := client.Variables{"diff": diff, "first": min(max(limit, 0), 50)}
			if limit <= 0 {
				variables["first"] = nil
			}
			if len(args) > 0 {
				variables["owner"] = args[0]
			}
			revisions, err := client.List[revision](ctx, c, `query($owner: ID, $diff: Boolean!, $first: Int, $after: String) {
				revisions(owner: $owner, first: $first, after: $after) { nodes { number author committedAt message `+changeFields+` } `+pageFields+` } }`, variables, int(min(limit, math.MaxInt32)))
			isPruned := false
			if err == nil && (limit <= 0 || uint(len(revisions)) < limit) {
				isPruned, err = a.sayIfPruned(ctx, c)
			}
			switch {
			case err != nil:
				return err
			case len(revisions) == 0 && len(args) > 0 && !isPruned:
				return notFound(ctx, c, "system, stack or library", args[0], policies.System, policies.Stack, policies.Library)
			case a.asJSON:
				return printJSON(a.out, revisions)
			}
			for _, answer := range revisions {
				r := answer.Value
				a.out.line("%s  %s  %s  %s", yellow("revision "+strconv.Itoa(r.Number)), dim(when(&r.CommittedAt, "")), r.Author, bold(r.Message))
				a.out.changes(r.Changes, "  ")
			}
			return nil
		}),
	}
	command.Flags().BoolVar(&diff, "diff", false, "show each change as a diff")
	command.Flags().UintVarP(&limit, "limit", "n", 20, "how many revisions to show; 0 for all")
	return command
}

// sayIfPruned keeps a list that has come to its end from passing for all that ever happened.
func (a *app) sayIfPruned(ctx context.Context, c *client.Client) (bool, error) {
	data, err := client.Data[struct{ OldestRevision int }](ctx, c, `{ oldestRevision }`, nil)
	if data.OldestRevision > 0 {
		a.err.line("%s", dim(fmt.Sprintf("Revisions up to %d are no longer kept (--history-max-age).", data.OldestRevision)))
	}
	return data.OldestRevision > 0, err
}

func (a *app) rollback() *cobra.Command {
	var message string
	var dryRun, diff bool
	command := &cobra.Command{
		Use: "rollback REVISION [ID]", Short: "Restore the policy of a past revision, of the workspace or of one object",
		Example: "  overrule rollback 41 --dry-run --diff\n  overrule rollback 41 production",
		Args:    takes(1, 2),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			number, err := strconv.Atoi(args[0])
			if err != nil {
				return fmt.Errorf("%q is not a revision's number; `overrule history` lists them", args[0])
			}
			variables := client.Variables{"revision": number, "message": orNil(message), "dryRun": dryRun, "diff": diff}
			if len(args) > 1 {
				variables["owner"] = args[1]
			}
			return a.mutate(ctx, c, `mutation($revision: Int!, $owner: ID, $message: String, $dryRun: Boolean, $diff: Boolean!) {
				rollback(toRevision: $revision, owner: $owner, message: $message, dryRun: $dryRun) { `+payloadFields+` `+changeFields+` } }`,
				variables, a.describeChanges)
		}),
	}
	command.Flags().StringVarP(&message, "message", "m", "", "why, for history")
	command.Flags().BoolVar(&dryRun, "dry-run", false, "show what would change, and change nothing")
	command.Flags().BoolVar(&diff, "diff", false, "show each change as a diff")
	return command
}
