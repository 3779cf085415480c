package cli

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies/access"
)

const tokenFields = `id name grants { role scope } createdBy createdAt expiresAt`

type roleGrant struct{ Role, Scope string }

func (g roleGrant) String() string {
	return strings.TrimSuffix(strings.ReplaceAll(words(g.Role), " ", "-")+":"+g.Scope, ":")
}

func (a *app) tokens() *cobra.Command {
	revoke := &cobra.Command{
		Use: "revoke ID", Short: "End a token for good", Example: "  overrule tokens revoke 4kq7zr2m6xwa", Args: takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			return a.mutate(ctx, c, `mutation($id: ID!) { revokeToken(id: $id) { deletedId `+payloadFields+` } }`,
				client.Variables{"id": args[0]}, func(payload) { a.out.line("Revoked the token %s.", args[0]) })
		}),
	}
	parent := &cobra.Command{Use: "tokens", Aliases: []string{"token"}, Short: "List, create and revoke API tokens"}
	return withList(parent, a.listTokens, a.createToken(), revoke)
}

func (a *app) listTokens() *cobra.Command {
	type token struct {
		ID, Name, CreatedBy string
		Grants              []roleGrant
		ExpiresAt           *time.Time
	}
	return &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the tokens", Example: "  overrule tokens list", Args: takes(0, 0),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, _ []string) error {
			nodes, err := client.List[token](ctx, c, `query($after: String) { tokens(after: $after) { nodes { `+tokenFields+` } `+pageFields+` } }`, nil, 0)
			if err != nil {
				return err
			}
			return list(a, nodes, []string{"ID", "NAME", "ROLES", "EXPIRES", "CREATED BY"}, func(t token) []string {
				return []string{t.ID, t.Name, strings.Join(each(t.Grants, roleGrant.String), ", "), when(t.ExpiresAt, "never"), t.CreatedBy}
			})
		}),
	}
}

func (a *app) createToken() *cobra.Command {
	var roles []string
	expires := &timeFlag{}
	command := &cobra.Command{
		Use: "create NAME --role ROLE[:ID]...", Short: "Create a token, and print its secret, once",
		Example: "  overrule tokens create portal-app --role decider:employee-portal\n  overrule tokens create audit --role viewer --expires 90d",
		Args:    takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			if len(roles) == 0 {
				return errors.New("a token needs at least one --role")
			}
			var grants []client.Variables
			for _, text := range roles {
				grant, err := access.ParseGrant(text)
				if err != nil {
					return err
				}
				grants = append(grants, client.Variables{"role": grant.Role, "scope": orNil(grant.Scope)})
			}
			return a.mutate(ctx, c, `mutation($input: CreateTokenInput!) { createToken(input: $input) { secret token { `+tokenFields+` } `+payloadFields+` } }`,
				client.Variables{"input": client.Variables{"name": args[0], "grants": grants, "expiresAt": expires.value}}, func(p payload) {
					a.err.line("Created the token %s. Its secret is shown only this once:", p.Token.ID)
					a.out.line("%s", p.Secret)
				})
		}),
	}
	command.Flags().StringSliceVar(&roles, "role", nil, "a `role`, over the workspace or as ROLE:ID over one object: "+strings.Join(access.RoleNames, ", "))
	command.Flags().Var(expires, "expires", "how long it lasts, such as 90d, or when it ends")
	return command
}
