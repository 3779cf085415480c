package resolvers

import (
	"context"

	"overrule/graph/pages"
	"overrule/policies/workspace"
)

type system struct{}

func (system) Stacks(_ context.Context, of *workspace.System, first *int, after *string, last *int, before *string) (*pages.StackConnection, error) {
	return of.Stacks(paging(first, after, last, before))
}

func (system) Roles(ctx context.Context, of *workspace.System, first *int, after *string, last *int, before *string) (*pages.RoleConnection, error) {
	return of.Roles(ctx, paging(first, after, last, before))
}

func (system) Agents(ctx context.Context, of *workspace.System, first *int, after *string, last *int, before *string) (*pages.AgentConnection, error) {
	return of.Agents(ctx, paging(first, after, last, before))
}

func (system) Subjects(ctx context.Context, of *workspace.System, search *string, first *int, after *string, last *int, before *string) (*pages.SubjectConnection, error) {
	return of.Subjects(ctx, orZero(search), paging(first, after, last, before))
}

type stack struct{}

func (stack) Systems(_ context.Context, of *workspace.Stack, first *int, after *string, last *int, before *string) (*pages.SystemConnection, error) {
	return of.Systems(paging(first, after, last, before))
}

func (stack) Exceptions(ctx context.Context, of *workspace.Stack, first *int, after *string, last *int, before *string) (*pages.ExceptionConnection, error) {
	return of.Exceptions(ctx, paging(first, after, last, before))
}

func (stack) WouldDeny(ctx context.Context, of *workspace.Stack, first *int, after *string) (*pages.LoggedDecisionConnection, error) {
	return of.WouldDeny(ctx, paging(first, after, nil, nil))
}

func (stack) MissedSystems(_ context.Context, of *workspace.Stack, search *string, first *int, after *string, last *int, before *string) (*pages.MissedSystemConnection, error) {
	return of.MissedSystems(orZero(search), paging(first, after, last, before))
}

type sharedLibrary struct{}

func (sharedLibrary) Users(_ context.Context, of *workspace.Library, first *int, after *string, last *int, before *string) (*pages.PolicyOwnerConnection, error) {
	return of.Users(paging(first, after, last, before))
}

type label struct{}

func (label) Systems(_ context.Context, of *workspace.Label, first *int, after *string, last *int, before *string) (*pages.SystemConnection, error) {
	return of.Systems(paging(first, after, last, before))
}

type subject struct{}

func (subject) Groups(_ context.Context, of *workspace.Subject, first *int, after *string, last *int, before *string) (*pages.SubjectConnection, error) {
	return of.Groups(paging(first, after, last, before))
}

func (subject) Members(_ context.Context, of *workspace.Subject, search *string, first *int, after *string, last *int, before *string) (*pages.SubjectConnection, error) {
	return of.Members(orZero(search), paging(first, after, last, before))
}

func (subject) Roles(_ context.Context, of *workspace.Subject, first *int, after *string, last *int, before *string) (*pages.RoleConnection, error) {
	return of.Roles(paging(first, after, last, before))
}

func (subject) Permissions(_ context.Context, of *workspace.Subject, first *int, after *string, last *int, before *string) (*pages.PermissionConnection, error) {
	return of.Permissions(paging(first, after, last, before))
}

type role struct{}

func (role) Bound(_ context.Context, of *workspace.Role, first *int, after *string, last *int, before *string) (*pages.SubjectConnection, error) {
	return of.Bound(paging(first, after, last, before))
}

func (role) Holders(_ context.Context, of *workspace.Role, first *int, after *string, last *int, before *string) (*pages.SubjectConnection, error) {
	return of.Holders(paging(first, after, last, before))
}

func (role) Permissions(_ context.Context, of *workspace.Role, first *int, after *string, last *int, before *string) (*pages.PermissionConnection, error) {
	return of.Permissions(paging(first, after, last, before))
}
