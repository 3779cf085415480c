package cli

import (
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

func (a *app) label() *cobra.Command {
	return &cobra.Command{
		Use:     "label SYSTEM KEY=VALUE... KEY-...",
		Short:   "Set and remove a system's labels",
		Example: "  overrule label employee-portal environment=production tier-",
		Args:    takes(2, math.MaxInt), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			var set []policies.Label
			var remove []string
			for _, arg := range args[1:] {
				if key, value, isSet := strings.Cut(arg, "="); isSet {
					set = append(set, policies.Label{Key: key, Value: value})
				} else if key, isRemoved := strings.CutSuffix(arg, "-"); isRemoved {
					remove = append(remove, key)
				} else {
					return fmt.Errorf("%q is neither KEY=VALUE, to set a label, nor KEY-, to remove one", arg)
				}
			}
			return a.mutate(ctx, c, `mutation($system: ID!, $set: [LabelInput!], $remove: [String!]) {
				setLabels(system: $system, set: $set, remove: $remove) { system { id labels { key value } stacks `+edgeFields+` } `+payloadFields+` } }`,
				client.Variables{"system": args[0], "set": set, "remove": remove}, func(p payload) {
					a.out.line("%s %s\n%s %s", dim("labels:"), labelList(p.System.Labels), dim("stacks:"), p.System.Stacks.String())
				})
		}),
	}
}

const exceptionFields = `name system { id } active reason grantedBy expiresAt lastWaivedAt`

type exception struct {
	Name, Reason, GrantedBy string
	System                  named
	Active                  bool
	ExpiresAt, LastWaivedAt *time.Time
}

func (e exception) state() string {
	switch {
	case e.GrantedBy == "" && e.Active:
		return "in features.rego"
	case e.GrantedBy == "":
		return "in features.rego, conditional"
	case !e.Active:
		return "expired " + when(e.ExpiresAt, "")
	}
	return "until " + when(e.ExpiresAt, "revoked")
}

const ifSystemRevision = "change nothing if the system has changed since this revision"

func (a *app) exceptions() *cobra.Command {
	var ifRevision revisionFlag
	revoke := &cobra.Command{
		Use: "revoke SYSTEM NAME", Short: "Take back a granted exception", Example: "  overrule exceptions revoke partner-management production.bulk-export",
		Args: takes(2, 2), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			return a.mutate(ctx, c, `mutation($system: ID!, $name: String!, $ifRevision: Int) {
				revokeException(system: $system, name: $name, ifRevision: $ifRevision) { deletedId `+payloadFields+` } }`,
				client.Variables{"system": args[0], "name": args[1], "ifRevision": ifRevision.value},
				func(payload) { a.out.line("Revoked %s from %s.", args[1], args[0]) })
		}),
	}
	revoke.Flags().Var(&ifRevision, "if-revision", ifSystemRevision)
	parent := &cobra.Command{Use: "exceptions", Aliases: []string{"exception"}, Short: "List, grant and revoke exceptions"}
	return withList(parent, a.listExceptions, a.grantException(), revoke)
}

func (a *app) listExceptions() *cobra.Command {
	expiring := &timeFlag{}
	unused := &timeFlag{past: true}
	command := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the exceptions of all systems", Args: takes(0, 0),
		Example: "  overrule exceptions list --expiring 14d\n  overrule exceptions list --unused 7d",
		RunE: a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
			nodes, err := client.List[exception](ctx, c, `query($before: Time, $since: Time, $after: String) {
				exceptions(expiresBefore: $before, unusedSince: $since, after: $after) { nodes { `+exceptionFields+` } `+pageFields+` } }`,
				client.Variables{"before": expiring.value, "since": unused.value}, 0)
			if err != nil {
				return err
			}
			return list(a, nodes, []string{"SYSTEM", "NAME", "STATE", "LAST WAIVED", "GRANTED BY", "REASON"}, func(e exception) []string {
				return []string{e.System.ID, e.Name, e.state(), when(e.LastWaivedAt, "not in the log"), e.GrantedBy, e.Reason}
			})
		}),
	}
	command.Flags().Var(expiring, "expiring", "only those that expire within this long, or before this time")
	command.Flags().Var(unused, "unused", "only those that have waived nothing for this long, or since this time")
	return command
}

func (a *app) grantException() *cobra.Command {
	var reason string
	var ifRevision revisionFlag
	expires := &timeFlag{}
	command := &cobra.Command{
		Use: "grant SYSTEM NAME --reason TEXT", Short: "Grant a system an exception",
		Example: `  overrule exceptions grant employee-portal production.bulk-export --reason "Payroll migration" --expires 30d`,
		Args:    takes(2, 2), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			if reason == "" {
				return fmt.Errorf("an exception needs a --reason, for auditors")
			}
			return a.mutate(ctx, c, `mutation($system: ID!, $input: GrantExceptionInput!, $ifRevision: Int) {
				grantException(system: $system, input: $input, ifRevision: $ifRevision) { exception { `+exceptionFields+` } `+payloadFields+` } }`,
				client.Variables{"system": args[0], "ifRevision": ifRevision.value, "input": client.Variables{"name": args[1], "reason": reason, "expiresAt": expires.value}},
				func(payload) {
					a.out.line("Granted %s to %s until %s.", args[1], args[0], when(expires.value, "it is revoked"))
				})
		}),
	}
	command.Flags().StringVar(&reason, "reason", "", "why, for auditors")
	command.Flags().Var(&ifRevision, "if-revision", ifSystemRevision)
	command.Flags().Var(expires, "expires", "how long it lasts, such as 30d, or when it ends")
	return command
}
