package proposal

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// Store keeps proposals apart from history, so that asking for a change makes no revision.
type Store interface {
	// Proposals returns the version of the proposals and, unless that is known, each of them.
	Proposals(ctx context.Context, known string) (version string, all []*Proposal, err error)
	// ProposalEdits returns nil for a proposal that is not kept.
	ProposalEdits(ctx context.Context, id string) ([]policies.Edit, error)
	// WriteProposal makes a write, all or nothing. It returns ErrOvertaken unless the proposals are at
	// the write's From, and fails as the store's Append does if the revision is not the next.
	WriteProposal(ctx context.Context, write *Write) error
}

// ErrOvertaken says that another server wrote a proposal first.
var ErrOvertaken = errors.New("another proposal was written first")

// Write adds or closes one proposal.
type Write struct {
	From, To string // versions
	Put      *Proposal
	Edits    []policies.Edit    // only for a new one
	Remove   []string           // the ids of those that it displaces
	Revision *policies.Revision // only for an approval
}

// Desk is where one server reads and writes the proposals of a store that others may share.
type Desk struct {
	store  Store
	book   atomic.Pointer[Book]
	readAt atomic.Int64  // Unix nanoseconds
	turn   chan struct{} // held by whoever replaces the book
}

// NewDesk reads nothing until it is asked.
func NewDesk(store Store) *Desk {
	d := &Desk{store: store, turn: make(chan struct{}, 1)}
	d.book.Store(newBook("", nil))
	return d
}

// Book returns the proposals, with all that any server had written by maxAge before the call.
func (d *Desk) Book(ctx context.Context, maxAge time.Duration) (*Book, error) {
	goodSince := time.Now().Add(-maxAge).UnixNano()
	if d.readAt.Load() > goodSince {
		return d.book.Load(), nil
	}
	err := d.inTurn(ctx, func() error {
		// Another caller may have read them while this one waited.
		if d.readAt.Load() > goodSince {
			return nil
		}
		return d.read(ctx)
	})
	return d.book.Load(), err
}

func (d *Desk) inTurn(ctx context.Context, do func() error) error {
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
		return do()
	case <-ctx.Done():
		return fmt.Errorf("waiting for other proposals: %w", context.Cause(ctx))
	}
}

func (d *Desk) read(ctx context.Context) error {
	asked := time.Now().UnixNano()
	known := d.book.Load().Version
	version, all, err := d.store.Proposals(ctx, known)
	if err != nil {
		return err
	}
	if version != known {
		d.publish(newBook(version, all))
	}
	d.readAt.Store(asked)
	return nil
}

func (d *Desk) publish(next *Book) { close(d.book.Swap(next).replaced) }

// Edits returns a proposal's edits, or NotFound if it has been dropped.
func (d *Desk) Edits(ctx context.Context, id string) ([]policies.Edit, error) {
	edits, err := d.store.ProposalEdits(ctx, id)
	if err == nil && edits == nil {
		err = policies.Errorf(policies.NotFound, "%s is no longer kept (--max-proposals)", id)
	}
	return edits, err
}

// Write makes the write that plan gives for the latest book. plan is called again if another server gets in first.
func (d *Desk) Write(ctx context.Context, plan func(*Book) (*Write, error)) error {
	return d.inTurn(ctx, func() error {
		for {
			if err := d.read(ctx); err != nil {
				return err
			}
			book := d.book.Load()
			write, err := plan(book)
			if err != nil {
				return err
			}
			write.From = book.Version
			write.To = rand.Text()
			// A caller who leaves does not stop a write that is under way.
			err = d.store.WriteProposal(context.WithoutCancel(ctx), write)
			if err == nil {
				d.publish(book.after(write))
			}
			if !errors.Is(err, ErrOvertaken) {
				return err
			}
		}
	})
}

// All returns every proposal with its edits, as they stood at a revision that has been committed.
func All(ctx context.Context, store Store, revision int) (all []WithEdits, err error) {
	_, proposals, err := store.Proposals(ctx, "")
	if err != nil {
		return nil, err
	}
	for _, p := range proposals {
		edits, err := store.ProposalEdits(ctx, p.ID)
		if err != nil {
			return nil, err
		}
		if p.Closing != nil && p.Closing.Revision > revision {
			p = p.WithClosing(nil)
		}
		if edits != nil && p.Base <= revision {
			all = append(all, WithEdits{p, edits})
		}
	}
	return all, nil
}
