package sources

import (
	"context"
	"slices"
	"time"

	"overrule/policies/access"
	"overrule/policies/engine/paths"
	"overrule/policies/sources/directory"
	"overrule/policies/sources/git"
	"overrule/policies/sources/ldap"
	"overrule/policies/sources/remote"
	"overrule/policies/sources/scim"
	"overrule/policies/sources/web"
	"overrule/policies/workspace"
)

// Definition is one entry of the sources file.
type Definition struct {
	Name   string
	Kind   workspace.SourceKind
	Every  time.Duration
	Grants []access.Grant

	// Of a repository:
	System string
	Prunes bool

	// Of the other kinds:
	Owner     string
	Path      []string
	Transform paths.Path // nil if there is none

	repository *git.Repository
	resource   *web.Resource
	service    *scim.Service
	directory  *ldap.Directory

	endpoint  *remote.Endpoint     // that of whichever of those four is set
	selection *directory.Selection // likewise; nil but for the last two
	secrets   remote.Secrets
	// identity is all its settings but the secrets. While it stays the same, so does the meaning of a version.
	identity string
}

// givesModel reports whether the source writes users and groups by themselves.
func (d *Definition) givesModel() bool { return d.selection != nil && d.Transform == nil }

// DataPaths are where in its owner's data it writes. A repository has none.
func (d *Definition) DataPaths() [][]string {
	switch {
	case d.Kind == workspace.GitSource:
		return nil
	case !d.givesModel():
		return [][]string{d.Path}
	case d.selection.WithoutGroups:
		return [][]string{paths.Path(d.Path).Child("users")}
	}
	return [][]string{paths.Path(d.Path).Child("users"), paths.Path(d.Path).Child("groups")}
}

// HasOwnTransform reports whether its transform is users' Rego, whose value may change though its input does not.
func (d *Definition) HasOwnTransform() bool {
	return d.Transform != nil && !d.Transform.IsBuiltIn()
}

// Scopes are the owners that it is for, or access.Workspace if that could be any.
func (d *Definition) Scopes() (scopes []string) {
	if d.Kind != workspace.GitSource {
		return []string{d.Owner}
	}
	for _, grant := range d.Grants {
		if access.NewPrincipal("", nil, grant).CanAnywhere(access.Edit) {
			scopes = append(scopes, grant.Scope)
		}
	}
	if d.System != "" && slices.Contains(scopes, access.Workspace) {
		return []string{d.System}
	}
	return scopes
}

// fetched is what one attempt has got. It has one of the three.
type fetched struct {
	version  string
	commit   *git.Commit
	document *web.Document
	listing  *directory.Listing
}

// fetch returns remote.ErrUnchanged if what is there is still at a version, which may be "".
func (d *Definition) fetch(ctx context.Context, have string, pace *pacer) (*fetched, error) {
	var list func(ctx context.Context, afterPage func()) (*directory.Listing, error)
	switch {
	case d.repository != nil:
		commit, err := d.repository.Fetch(ctx, have)
		if err != nil {
			return nil, err
		}
		return &fetched{version: commit.ID, commit: commit}, nil
	case d.resource != nil:
		document, err := d.resource.Fetch(ctx, have)
		if err != nil {
			return nil, err
		}
		return &fetched{version: document.Version, document: document}, nil
	case d.service != nil && d.givesModel():
		list = d.service.Model
	case d.service != nil:
		list = d.service.Records
	case d.givesModel():
		list = d.directory.Model
	default:
		list = d.directory.Records
	}
	listing, err := list(ctx, func() { pace.rest(ctx) })
	if err != nil {
		return nil, err
	}
	if listing.Version == have {
		return nil, remote.ErrUnchanged
	}
	pace.rest(ctx)
	return &fetched{version: listing.Version, listing: listing}, nil
}
