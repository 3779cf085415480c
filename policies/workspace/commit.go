package workspace

import (
	"context"
	"errors"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
)

// A change is built while the store is free, and then appended if its parent is still
// the latest. So a change to tokens or roles never waits for policy to compile.

// inTurn has a change to policy take its turn with the others, on this server and on others.
func (w *Workspace) inTurn(ctx context.Context, caller string, commit func() error) error {
	return w.writing.pass(ctx, caller, func() error {
		if shared, isShared := w.store.(SharedStore); isShared {
			return shared.InTurn(ctx, commit)
		}
		return commit()
	})
}

// catchUp takes in what other servers have committed, and what their sources now write.
func (w *Workspace) catchUp(ctx context.Context) error {
	if err := w.Sync(ctx); err != nil || w.Sources == nil {
		return err
	}
	return w.Sources.Refresh(ctx)
}

// commit catches up, builds a change on the latest revision, and appends it unless it is refused.
func (v *View) commit(ctx context.Context, message string, edit func(*draft) error, catchUp func(context.Context) error) (d *draft, err error) {
	for {
		if err := catchUp(ctx); err != nil {
			return nil, err
		}
		// The caller's roles are those of the revision that the change commits on.
		latest, err := v.Refresh(ctx)
		if err != nil {
			return nil, err
		}
		if d != nil && d.holdsFor(latest) {
			d.view, d.base = latest, latest.snapshot
			err = d.finish(d.next.graph)
		} else {
			d, err = latest.build(ctx, edit)
		}
		if err != nil || !d.commits() {
			return d, err
		}
		if err := v.workspace.append(ctx, d, message); !errors.Is(err, ErrOvertaken) {
			return d, err
		}
	}
}

// holdsFor reports whether a change to policy need not be built again for a later view:
// only tokens or roles have changed meanwhile, and not the caller's.
func (d *draft) holdsFor(latest *View) bool {
	isSamePolicy := latest.snapshot.graph == d.base.graph && len(latest.snapshot.uncompiled)+len(d.base.uncompiled) == 0
	return isSamePolicy && len(d.owners) > 0 && !d.isPinned && slices.Equal(latest.caller.Grants, d.view.caller.Grants)
}

func (w *Workspace) append(ctx context.Context, d *draft, message string) error {
	revision := d.revision(message)
	return w.committing.pass(ctx, theServer, func() error {
		current := w.current.Load()
		changesPolicy := len(d.owners) > 0
		if current.stored != d.base.stored || (changesPolicy && len(d.base.uncompiled) > 0) {
			return ErrOvertaken
		}
		// A caller who leaves may stop the building, but not a commit under way.
		if err := w.save(context.WithoutCancel(ctx), revision, d.approval); err != nil {
			return err
		}
		next := current.withStored(d.next.stored, d.next.access, current.uncompiled)
		if changesPolicy {
			next.graph = d.next.graph
		}
		w.publish(next)
		w.forgetDeleted(d.owners)
		d.next = next
		w.Logger.Info("committed", "revision", revision.Number, "author", revision.Author, "owners", len(d.owners))
		return nil
	})
}

func (w *Workspace) save(ctx context.Context, revision *policies.Revision, approved *approval) error {
	if approved != nil {
		return w.appendApproval(ctx, revision, approved)
	}
	return w.store.Append(ctx, revision)
}

func (d *draft) commits() bool { return d.next != d.base }

func (d *draft) nextPoint() point {
	return point{d.base.stored.revision + 1, access.NewID(), d.base.stored.era}
}

func (d *draft) revision(message string) *policies.Revision {
	if d.message != "" {
		message = d.message
	}
	return &policies.Revision{
		Number: d.next.stored.revision, ID: d.next.stored.id, Parent: d.base.stored.id,
		Author: d.view.caller.Name, Time: d.view.now.UTC(), Message: message, Owners: d.ownerIDs(), Edits: d.edits,
	}
}
