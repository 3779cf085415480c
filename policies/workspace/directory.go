package workspace

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
)

// directory is a system's object model, on the graph.
type directory struct {
	view  *View
	index *library.Index
}

func (s *System) directory(ctx context.Context) (*directory, error) {
	if err := s.view.mayRead(s.ID()); err != nil {
		return nil, err
	}
	var index *library.Index
	var problem *policies.Problem
	err := s.view.workspace.withShare(ctx, s.ID(), func() { index, problem = s.view.snapshot.graph.Directory(ctx, s.compiled, s.view.now) })
	if err != nil {
		return nil, err
	}
	if problem != nil {
		return nil, s.view.errInModel(s.compiled, problem)
	}
	return &directory{s.view, index}, nil
}

// Subject returns what the system's object model says of an id, which need not be in it.
func (s *System) Subject(ctx context.Context, id string) (*Subject, error) {
	d, err := s.directory(ctx)
	if err != nil {
		return nil, err
	}
	return d.subject(id), nil
}

// Subjects lists the system's users, groups and service accounts, by id.
func (s *System) Subjects(ctx context.Context, search string, paging Paging) (*Page[*Subject], error) {
	d, err := s.directory(ctx)
	if err != nil {
		return nil, err
	}
	ids := slices.DeleteFunc(d.index.Subjects(), func(id string) bool { return !containsFold(id, search) })
	return paginate(d.view, keysOf(ids), paging, d.subject)
}

// Role returns the role of that id in the system's object model, or nil.
func (s *System) Role(ctx context.Context, id string) (role *Role, err error) {
	d, err := s.directory(ctx)
	if err == nil && slices.Contains(d.index.Roles(), id) {
		role = d.role(id)
	}
	return role, err
}

// Roles lists the roles of the system's object model, by id.
func (s *System) Roles(ctx context.Context, paging Paging) (*Page[*Role], error) {
	d, err := s.directory(ctx)
	if err != nil {
		return nil, err
	}
	return paginate(d.view, keysOf(d.index.Roles()), paging, d.role)
}

// Subject is someone or something that makes requests of a system.
type Subject struct {
	ID         string
	Kind       library.SubjectKind
	Attributes ast.Value

	directory *directory
}

func (d *directory) subject(id string) *Subject {
	kind, attributes := d.index.Identify(id)
	return &Subject{id, kind, attributes, d}
}

// Name is the ID, under a name that clients' caches do not take for unique.
func (s *Subject) Name() string { return s.ID }

// Members lists those who are in a group. Any other subject has none.
func (s *Subject) Members(search string, paging Paging) (*Page[*Subject], error) {
	ids := slices.DeleteFunc(s.directory.index.MembersOf(s.ID), func(id string) bool { return !containsFold(id, search) })
	return paginate(s.directory.view, keysOf(ids), paging, s.directory.subject)
}

// Groups lists the groups that the subject is in.
func (s *Subject) Groups(paging Paging) (*Page[*Subject], error) {
	return paginate(s.directory.view, keysOf(s.directory.index.GroupsOf(s.ID)), paging, s.directory.subject)
}

// Roles lists the roles that the subject holds.
func (s *Subject) Roles(paging Paging) (*Page[*Role], error) {
	return paginate(s.directory.view, keysOf(s.directory.index.RolesOf(s.ID)), paging, s.directory.role)
}

// Permissions lists the entries of all the subject's roles.
func (s *Subject) Permissions(paging Paging) (*Page[*library.Permission], error) {
	return s.directory.permissions(s.directory.index.RolesOf(s.ID), paging)
}

// Role is a role in a system's object model, as opposed to one over Overrule itself.
type Role struct {
	ID string

	directory *directory
}

func (d *directory) role(id string) *Role { return &Role{id, d} }

// Name is as a Subject's.
func (r *Role) Name() string { return r.ID }

// Bound lists the subjects that the role's binding lists by id, and that unbinding can so take off it.
func (r *Role) Bound(paging Paging) (*Page[*Subject], error) {
	return paginate(r.directory.view, keysOf(r.directory.index.BoundTo(r.ID)), paging, r.directory.subject)
}

// Holders lists every subject that holds the role, by id.
func (r *Role) Holders(paging Paging) (*Page[*Subject], error) {
	return paginate(r.directory.view, keysOf(r.directory.index.HoldersOf(r.ID)), paging, r.directory.subject)
}

// Permissions lists the role's entries.
func (r *Role) Permissions(paging Paging) (*Page[*library.Permission], error) {
	return r.directory.permissions([]string{r.ID}, paging)
}

func (d *directory) permissions(roles []string, paging Paging) (*Page[*library.Permission], error) {
	found := map[string]*library.Permission{}
	var order []string
	for _, role := range roles {
		for _, permission := range d.index.PermissionsOf(role) {
			key := string(policies.Encode(permission))
			found[key] = &permission
			order = append(order, key)
		}
	}
	slices.Sort(order)
	return paginate(d.view, keysOf(slices.Compact(order)), paging, func(key string) *library.Permission { return found[key] })
}

// Snippets returns the library rules that a policy can be built from.
func (v *View) Snippets() ([]*library.Snippet, error) { return library.Snippets(), v.mayBrowse() }

// BuildRule writes a rule from a snippet.
func (v *View) BuildRule(request library.RuleRequest) (*Rego, error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	if _, err := v.workspace.Limits.CheckInput(request.Parameters); err != nil {
		return nil, err
	}
	rule, errs := library.Render(request)
	for i, err := range errs {
		errs[i] = err.In("input")
	}
	return &Rego{optional(rule), errs}, nil
}
