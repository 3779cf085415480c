package cli

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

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
	parent := &cobra.Command{Use: "exceptions", Aliases: []string{"exception"}, Short: "List, request, grant and revoke exceptions"}
	return withList(parent, a.listExceptions, a.requestException(), a.grantException(), revoke)
}

func (a *app) listExceptions() *cobra.Command {
	expiring := &timeFlag{}
	unused := &timeFlag{past: true}
	var system, grantedBy, search string
	command := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the exceptions of all systems", Args: takes(0, 0),
		Example: "  overrule exceptions list --expiring 14d\n  overrule exceptions list --unused 7d",
		RunE: a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
			nodes, err := client.List[exception](ctx, c, `query($system: ID, $by: String, $search: String, $before: Time, $since: Time, $after: String) {
				exceptions(system: $system, grantedBy: $by, search: $search, expiresBefore: $before, unusedSince: $since, after: $after) { nodes { `+exceptionFields+` } `+pageFields+` } }`,
				client.Variables{"system": orNil(system), "by": orNil(grantedBy), "search": search, "before": expiring.value, "since": unused.value}, 0)
			if err != nil {
				return err
			}
			return list(a, nodes, []string{"SYSTEM", "NAME", "STATE", "LAST WAIVED", "GRANTED BY", "REASON"}, func(e exception) []string {
				return []string{e.System.ID, e.Name, e.state(), when(e.LastWaivedAt, "not in the log"), e.GrantedBy, e.Reason}
			})
		}),
	}
	command.Flags().StringVar(&system, "system", "", "only those of the system with this `id`")
	command.Flags().StringVar(&grantedBy, "granted-by", "", "only those granted by the caller of this `name`")
	command.Flags().StringVar(&search, "search", "", "only those whose system, name or reason holds this `text`")
	command.Flags().Var(expiring, "expiring", "only those that expire within this long, or before this time")
	command.Flags().Var(unused, "unused", "only those that have been there and waived nothing for this long, or since this time")
	return command
}

// grantOptions are what granting an exception and asking for one share.
type grantOptions struct {
	reason  string
	expires timeFlag
}

func (o *grantOptions) register(command *cobra.Command) {
	command.Flags().StringVar(&o.reason, "reason", "", "why, for auditors")
	command.Flags().Var(&o.expires, "expires", "how long it lasts from now, such as 30d, or when it ends")
}

func (o *grantOptions) input(name string) (client.Variables, error) {
	if o.reason == "" {
		return nil, errors.New("an exception needs a --reason, for auditors")
	}
	return client.Variables{"name": name, "reason": o.reason, "expiresAt": o.expires.value}, nil
}

func (a *app) grantException() *cobra.Command {
	var o grantOptions
	var ifRevision revisionFlag
	command := &cobra.Command{
		Use: "grant SYSTEM NAME --reason TEXT", Short: "Grant a system an exception",
		Example: `  overrule exceptions grant employee-portal production.bulk-export --reason "Payroll migration" --expires 30d`,
		Args:    takes(2, 2), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			input, err := o.input(args[1])
			if err != nil {
				return err
			}
			amend := func(answer *client.Answer[payload]) {
				mentionProposing(&answer.Value, "use `overrule exceptions request`")
			}
			return a.mutateFrom(ctx, c, nil, amend, `mutation($system: ID!, $input: GrantExceptionInput!, $ifRevision: Int) {
				grantException(system: $system, input: $input, ifRevision: $ifRevision) { exception { `+exceptionFields+` } `+payloadFields+` } }`,
				client.Variables{"system": args[0], "ifRevision": ifRevision.value, "input": input},
				func(payload) {
					a.out.line("Granted %s to %s until %s.", args[1], args[0], when(o.expires.value, "it is revoked"))
				})
		}),
	}
	o.register(command)
	command.Flags().Var(&ifRevision, "if-revision", ifSystemRevision)
	return command
}

func (a *app) requestException() *cobra.Command {
	var o grantOptions
	var message string
	command := &cobra.Command{
		Use: "request SYSTEM NAME --reason TEXT", Short: "Ask for an exception, as a proposal that the stack's owner can approve",
		Example: `  overrule exceptions request employee-portal production.bulk-export --reason "Payroll migration" --expires 30d`,
		Args:    takes(2, 2), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			input, err := o.input(args[1])
			if err != nil {
				return err
			}
			grant := client.Variables{"system": args[0], "input": input}
			variables := client.Variables{"changes": []client.Variables{{"grantException": grant}}, "message": cmp.Or(message, o.reason)}
			return a.mutate(ctx, c, proposeMutation, variables, a.describeProposed)
		}),
	}
	o.register(command)
	command.Flags().StringVarP(&message, "message", "m", "", "what to tell the approver (default: the reason)")
	return command
}
