package resolvers

import (
	"context"

	"overrule/graph"
	"overrule/policies"
	"overrule/policies/access"
)

// grantsOf refuses an empty scope, so that a blank field of a form does not grant the whole workspace.
func grantsOf(given ...*graph.RoleGrantInput) ([]access.Grant, []*policies.Error) {
	grants := make([]access.Grant, len(given))
	for i, in := range given {
		grants[i] = access.Grant{Role: in.Role, Scope: orZero(in.Scope)}
		if in.Scope != nil && *in.Scope == "" {
			return nil, []*policies.Error{policies.Errorf(policies.Invalid, "a scope cannot be empty; for the whole workspace, leave it out").In("input")}
		}
	}
	return grants, nil
}

func (mutation) CreateToken(ctx context.Context, input graph.CreateTokenInput) (*graph.TokenPayload, error) {
	grants, refusals := grantsOf(input.Grants...)
	if refusals != nil {
		return &graph.TokenPayload{UserErrors: refusals}, nil
	}
	token := &access.Token{Name: input.Name, Grants: grants, ExpiresAt: input.ExpiresAt}
	secret, result, err := View(ctx).CreateToken(ctx, token)
	if err != nil {
		return nil, err
	}
	return &graph.TokenPayload{
		Token: ifDone(result, token), Secret: ifDone(result, &secret),
		Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings,
	}, nil
}

func (mutation) RevokeToken(ctx context.Context, id string) (*graph.DeletePayload, error) {
	result, err := View(ctx).RevokeToken(ctx, id)
	if err != nil {
		return nil, err
	}
	return deletePayload(id, result), nil
}

func (mutation) CreateRoleBinding(ctx context.Context, input graph.CreateRoleBindingInput) (*graph.RoleBindingPayload, error) {
	grants, refusals := grantsOf(input.Grant)
	if refusals != nil {
		return &graph.RoleBindingPayload{UserErrors: refusals}, nil
	}
	binding := &access.Binding{Subject: input.Subject, Group: input.Group, Grant: grants[0]}
	result, err := View(ctx).CreateBinding(ctx, binding)
	if err != nil {
		return nil, err
	}
	return &graph.RoleBindingPayload{RoleBinding: ifDone(result, binding), Revision: result.Revision, UserErrors: result.Errors, Warnings: result.Warnings}, nil
}

func (mutation) DeleteRoleBinding(ctx context.Context, id string) (*graph.DeletePayload, error) {
	result, err := View(ctx).DeleteBinding(ctx, id)
	if err != nil {
		return nil, err
	}
	return deletePayload(id, result), nil
}

type roleGrant struct{}

func (roleGrant) Scope(_ context.Context, of *access.Grant) (scope *string, _ error) {
	if of.Scope != access.Workspace {
		scope = &of.Scope
	}
	return scope, nil
}
