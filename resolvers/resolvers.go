// Package resolvers joins the GraphQL schema to the workspace: arguments in, one
// call, result out. Access is checked below it, by the View that each operation is given.
package resolvers

import (
	"context"
	"time"

	"overrule/graph"
	"overrule/policies/workspace"
)

// Root is the resolver of the whole schema.
type Root struct {
	// Patience is how long a subscription waits for its reader to take an event.
	Patience time.Duration
	// OnSlowReader, if set, is called when a subscription gives up waiting.
	OnSlowReader func()
}

type viewKey struct{}

// WithView gives an operation the snapshot that it reads, and its caller.
func WithView(ctx context.Context, view *workspace.View) context.Context {
	return context.WithValue(ctx, viewKey{}, view)
}

// View returns what WithView gave.
func View(ctx context.Context) *workspace.View { return ctx.Value(viewKey{}).(*workspace.View) }

// These return the resolvers of the types that have any.

func (Root) Query() graph.QueryResolver                 { return query{} }
func (Root) Mutation() graph.MutationResolver           { return mutation{} }
func (r Root) Subscription() graph.SubscriptionResolver { return subscription{r} }
func (Root) System() graph.SystemResolver               { return system{} }
func (Root) Stack() graph.StackResolver                 { return stack{} }
func (Root) Library() graph.LibraryResolver             { return sharedLibrary{} }
func (Root) Label() graph.LabelResolver                 { return label{} }
func (Root) Subject() graph.SubjectResolver             { return subject{} }
func (Root) Role() graph.RoleResolver                   { return role{} }
func (Root) AccessRange() graph.AccessRangeResolver     { return accessRange{} }
func (Root) Preview() graph.PreviewResolver             { return preview{} }
func (Root) RoleGrant() graph.RoleGrantResolver         { return roleGrant{} }

func paging(first *int, after *string, last *int, before *string) workspace.Paging {
	return workspace.Paging{First: first, After: after, Last: last, Before: before}
}

func duration(seconds float64) time.Duration {
	const longest = 24 * 60 * 60 // far past any request's deadline, and short of overflowing
	return time.Duration(min(seconds, longest) * float64(time.Second))
}

// orZero reads an optional argument whose absence means the same as its zero value.
func orZero[T any](optional *T) (value T) {
	if optional != nil {
		value = *optional
	}
	return value
}

// values undoes gqlgen's habit of giving lists of pointers.
func values[T any](pointers []*T) []T {
	items := make([]T, len(pointers))
	for i, pointer := range pointers {
		items[i] = *pointer
	}
	return items
}
