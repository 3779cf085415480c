package workspace

import (
	"context"
	"errors"

	"overrule/policies"
	"overrule/policies/proposal"
)

// Store keeps the workspace's source: its revisions, and the state that they
// add up to. It never holds anything compiled.
type Store interface {
	proposal.Store
	// Load returns the latest revision's state, as edits in key order that have
	// only an After. Its cost does not depend on history.
	Load(ctx context.Context) (Head, []policies.Edit, error)
	// Head says where history stands.
	Head(ctx context.Context) (Head, error)
	// Append stores a revision, or returns ErrOvertaken if its parent is not the
	// latest. When it returns nil, the revision is on disk, whole.
	Append(ctx context.Context, revision *policies.Revision) error
	// Revisions returns the revisions with these numbers, in the same order.
	Revisions(ctx context.Context, numbers []int, withEdits bool) ([]policies.Revision, error)
	// RevisionsOf returns, ascending, the numbers of the revisions that touch an owner.
	RevisionsOf(ctx context.Context, owner string) ([]int, error)
	// Prune removes the revisions up to and including one, which must not be the latest.
	Prune(ctx context.Context, through int) error
}

// Head is the two ends of a store's history.
type Head struct {
	// Number and ID are the latest revision's. They are zero in an empty store.
	Number int
	ID     string
	// Oldest is the oldest revision that can still be rebuilt, by undoing those after it.
	// It is the last that was pruned, or 0.
	Oldest int
	// IsReadOnly is true of a standby, and of a primary that has been demoted.
	IsReadOnly bool
}

// ErrOvertaken says that another revision was committed first.
var ErrOvertaken = errors.New("another revision was committed first")

// ErrPruned is the refusal of a revision that is no longer kept.
func ErrPruned(revision, oldest int) *policies.Error {
	return policies.Errorf(policies.NotFound, "revision %d is no longer kept (--history-max-age): history starts after revision %d", revision, oldest)
}

// SharedStore is a Store that other servers also write to.
type SharedStore interface {
	Store
	// Watch calls changed soon after each commit by anyone, until ctx ends or
	// the connection is lost. It also calls it once it has started listening.
	Watch(ctx context.Context, changed func()) error
	// InTurn calls do once no other server is within InTurn. It does not hold up
	// Append. It only spares a slow change being overtaken again and again.
	InTurn(ctx context.Context, do func() error) error
}
