package workspace

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"overrule/policies"
	"overrule/policies/access"
)

// Viewer is the caller, as they may see themselves.
type Viewer struct {
	Name      string
	Grants    []access.Grant
	ExpiresAt *time.Time
	// CanAdminister says that they may create owners, manage access and take backups.
	CanAdminister bool
	// Notice says why they may hold fewer roles than they expect.
	Notice *string
}

// Viewer returns the caller.
func (v *View) Viewer() *Viewer {
	return &Viewer{v.caller.Name, v.caller.Grants, v.caller.ExpiresAt, v.isAdministrator(), optional(v.caller.Notice)}
}

// Tokens lists the API tokens, by id.
func (v *View) Tokens(paging Paging) (*Page[*access.Token], error) {
	if err := v.mayAdminister("list tokens"); err != nil {
		return nil, err
	}
	return paginate(v, keysIn(v.snapshot.access.Tokens, nil), paging, v.snapshot.access.Tokens.Get)
}

// Bindings lists the roles of OIDC subjects and groups, by id.
func (v *View) Bindings(paging Paging) (*Page[*access.Binding], error) {
	if err := v.mayAdminister("list role bindings"); err != nil {
		return nil, err
	}
	return paginate(v, keysIn(v.snapshot.access.Bindings, nil), paging, v.snapshot.access.Bindings.Get)
}

// changeAccess commits a change to tokens or bindings, unless edit refuses it. It waits for no policy.
func (v *View) changeAccess(ctx context.Context, edit func(*draft) *policies.Error) (*Result, error) {
	if refusal := v.mayAdminister("manage access"); refusal != nil {
		return &Result{Errors: []*policies.Error{refusal}}, nil //nolint:nilerr // a refusal is part of the result
	}
	ifAllowed := func(d *draft) error {
		refusal := d.view.mayAdminister("manage access")
		if refusal == nil {
			refusal = edit(d)
		}
		if refusal != nil {
			d.refuse(refusal)
		}
		return nil
	}
	d, err := v.commit(ctx, "", ifAllowed, v.workspace.readStore)
	if err != nil {
		return nil, err
	}
	return d.committed(), nil
}

func (d *draft) checkGrant(grant access.Grant) *policies.Error {
	owner := d.base.storedOwner(grant.Scope)
	switch {
	case grant.Scope == access.Workspace:
	case owner == nil:
		return d.view.notFound("", grant.Scope).In("scope")
	case slices.Contains([]access.Role{access.Decider, access.Lister, access.Agent}, grant.Role) && owner.Kind != policies.System:
		return policies.Errorf(policies.Invalid, "the role %s is over a system or the workspace, not %s", grant.Role, owner).In("scope")
	}
	return nil
}

// CreateToken stores a token, filling in its id, and returns its secret. That is the only time the secret is known.
func (v *View) CreateToken(ctx context.Context, token *access.Token) (secret string, result *Result, err error) {
	result, err = v.changeAccess(ctx, func(d *draft) *policies.Error {
		if err := policies.CheckName("the token's name", token.Name); err != nil {
			return err.In("input", "name")
		}
		if expiry := token.ExpiresAt; expiry != nil && (!expiry.After(d.view.now) || expiry.UTC().Year() > 9999) {
			return policies.Errorf(policies.Invalid, "the expiry must be in the future, and before the year 10000").In("input", "expiresAt")
		}
		if len(token.Grants) == 0 {
			return policies.Errorf(policies.Invalid, "a token needs at least one role").In("input", "grants")
		}
		for i, grant := range token.Grants {
			if err := d.checkGrant(grant); err != nil {
				return err.In("input", "grants", strconv.Itoa(i))
			}
		}
		if v.workspace.Authenticator.IsOpen(d.base.access) {
			d.warnings = append(d.warnings, policies.Problemf("SERVER_SECURED", nil,
				"from now on every caller needs a token; to get an administrator's, start the server with OVERRULE_ADMIN_TOKEN"))
		}
		secret = token.NewSecret()
		token.CreatedBy = d.view.caller.Name
		token.CreatedAt = d.view.now.UTC()
		d.accessEdits = d.base.access.SetToken(token.ID, token)
		d.message = fmt.Sprintf("Create the token %q", token.Name)
		return nil
	})
	return secret, result, err
}

// RevokeToken ends a token for good.
func (v *View) RevokeToken(ctx context.Context, id string) (*Result, error) {
	return v.changeAccess(ctx, func(d *draft) *policies.Error {
		token := d.base.access.Tokens.Get(id)
		if token == nil {
			return policies.Errorf(policies.NotFound, "there is no token %s%s", policies.Quote(id), policies.DidYouMean(id, d.base.access.Tokens.Keys())).In("id")
		}
		d.accessEdits = d.base.access.SetToken(id, nil)
		d.message = fmt.Sprintf("Revoke the token %q", token.Name)
		return nil
	})
}

// CreateBinding stores a binding, filling in its id.
func (v *View) CreateBinding(ctx context.Context, binding *access.Binding) (*Result, error) {
	return v.changeAccess(ctx, func(d *draft) *policies.Error {
		if (binding.Subject == nil) == (binding.Group == nil) {
			return policies.Errorf(policies.Invalid, "give either a subject or a group").In("input")
		}
		holder := *cmp.Or(binding.Subject, binding.Group)
		if err := cmp.Or(policies.CheckName("the subject or group", holder), d.checkGrant(binding.Grant)); err != nil {
			return err.In("input")
		}
		binding.ID = access.NewID()
		d.accessEdits = d.base.access.SetBinding(binding.ID, binding)
		d.message = fmt.Sprintf("Give %q the role %s", holder, binding.Grant.Role)
		return nil
	})
}

// DeleteBinding takes a role back.
func (v *View) DeleteBinding(ctx context.Context, id string) (*Result, error) {
	return v.changeAccess(ctx, func(d *draft) *policies.Error {
		binding := d.base.access.Bindings.Get(id)
		if binding == nil {
			return policies.Errorf(policies.NotFound, "there is no role binding %s", policies.Quote(id)).In("id")
		}
		d.accessEdits = d.base.access.SetBinding(id, nil)
		d.message = fmt.Sprintf("Take the role %s from %q", binding.Grant.Role, *cmp.Or(binding.Subject, binding.Group))
		return nil
	})
}
