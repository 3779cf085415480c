package workspace

import (
	"context"

	"overrule/policies"
)

// Store keeps the workspace's source: every revision, and the state that they
// add up to. It never holds anything compiled.
type Store interface {
	// Load returns the latest revision's number and state, as edits in key
	// order that have only an After. Its cost does not depend on history.
	Load(ctx context.Context) (revision int, state []policies.Edit, err error)
	// Head returns the latest revision's number.
	Head(ctx context.Context) (int, error)
	// Commit waits until no other server is committing, and calls build with the
	// latest revision's number. It stores the revision that build returns, unless
	// that is nil. When Commit returns nil, the revision is on disk, whole.
	Commit(ctx context.Context, build func(head int) (*policies.Revision, error)) error
	// Revisions returns the revisions with these numbers, in the same order.
	Revisions(ctx context.Context, numbers []int, withEdits bool) ([]policies.Revision, error)
	// RevisionsOf returns, ascending, the numbers of the revisions that touch an owner.
	RevisionsOf(ctx context.Context, owner string) ([]int, error)
}

// SharedStore is a Store that other servers also write to.
type SharedStore interface {
	Store
	// Watch calls changed soon after each commit by anyone, until ctx ends or
	// the connection is lost. It also calls it once it has started listening.
	Watch(ctx context.Context, changed func()) error
}
