package workspace

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"overrule/policies"
)

// A replica catches up in two steps. Reading the store is quick, and tokens and roles
// take effect with it. Compiling the policy that was read may be slow, and comes after.

// pollInterval is how often a replica asks its store for the latest revision,
// in case a notification was lost with its connection.
const pollInterval = time.Second

// follow reads what other servers commit, until ctx ends. While the store cannot
// be reached, the last snapshot goes on serving.
func (w *Workspace) follow(ctx context.Context, changed <-chan struct{}) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	failing := false
	for {
		select {
		case <-changed:
		case <-poll.C:
		case <-ctx.Done():
			return
		}
		err := w.readStore(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			w.Logger.Error("the store cannot be followed; deciding from the last snapshot", "revision", w.Revision(), "error", err)
		} else if err == nil && failing {
			w.Logger.Info("the store is being followed again", "revision", w.Revision())
		}
		failing = err != nil
	}
}

// watch signals each commit that the store announces, until ctx ends.
func watch(ctx context.Context, store SharedStore, changed chan<- struct{}) {
	for ctx.Err() == nil {
		// Polling reports the store's failures, and covers the gap.
		_ = store.Watch(ctx, func() {
			select {
			case changed <- struct{}{}:
			default:
			}
		})
		_ = policies.Pause(ctx, pollInterval) // the loop sees ctx end
	}
}

// keepCompiling compiles whatever has been read, until ctx ends.
func (w *Workspace) keepCompiling(ctx context.Context) {
	for {
		replaced := w.current.Load().replaced
		_ = w.compileStored(ctx) // it fails only as ctx ends, or while others are at it
		select {
		case <-replaced:
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return
		}
	}
}

// Sync brings the workspace up to all that was committed before the call.
func (w *Workspace) Sync(ctx context.Context) error {
	if err := w.readStore(ctx); err != nil {
		return err
	}
	return w.compileStored(ctx)
}

// readStore takes in the revisions that this server has not seen.
func (w *Workspace) readStore(ctx context.Context) error {
	asked := time.Now().UnixNano()
	head, err := w.store.Head(ctx)
	if err != nil {
		return err
	}
	wasReadOnly := w.isReadOnly.Swap(head.IsReadOnly)
	if head.IsReadOnly && !wasReadOnly {
		w.Logger.Warn("the store is read-only: changes are refused, and those made on another database may not reach this server")
	}
	if head.ID != w.current.Load().stored.id {
		if err := w.committing.pass(ctx, catchingUp, func() error { return w.readRevisions(ctx) }); err != nil {
			return err
		}
	}
	w.lastRead.Store(asked)
	if len(w.current.Load().uncompiled) == 0 {
		w.lastSync.Store(asked)
	}
	return nil
}

// errForked says that the store's history does not go on from this server's.
var errForked = errors.New("history has forked")

// readRevisions is called within the committing gate.
func (w *Workspace) readRevisions(ctx context.Context) error {
	current := w.current.Load()
	head, err := w.store.Head(ctx)
	if err != nil || head.ID == current.stored.id {
		return err
	}
	if current.stored.revision < head.Oldest {
		return w.reload(ctx, current.stored.era) // what it missed has been pruned
	}
	missed := current.newPatch()
	missed.owners = maps.Collect(maps.All(current.uncompiled))
	reached := current.stored
	err = eachRevision(ctx, w.store, between(reached.revision, head.Number), func(r *policies.Revision) error {
		if r.Parent != reached.id {
			return errForked
		}
		reached = point{r.Number, r.ID, reached.era}
		return missed.add(r.Edits)
	})
	if errors.Is(err, errForked) || head.Number <= current.stored.revision {
		return w.abandonLostRevisions(ctx, head)
	}
	if err != nil {
		return fmt.Errorf("catching up: %w", err)
	}
	w.publish(current.withStored(reached, missed.access, missed.owners))
	return nil
}

// abandonLostRevisions is for a store that lacks what this server has seen, as after a
// failover. The store is right, since any server that starts now would take its word.
func (w *Workspace) abandonLostRevisions(ctx context.Context, head Head) error {
	lost := w.current.Load().stored
	switch {
	case head.IsReadOnly:
		return policies.Errorf(policies.Unavailable, "the store is read-only, and lacks this server's revision %d: it is a standby that lags, or a former primary", lost.revision)
	case head.Number == 0:
		return policies.Errorf(policies.Unavailable, "the store is empty, and this server is at revision %d: it was replaced, so restore a backup to it, or restart the server", lost.revision)
	}
	if err := w.reload(ctx, lost.era+1); err != nil {
		return err
	}
	w.Logger.Error("the store has lost revisions that were committed, and this server has gone back to what it holds: make those changes again, and revoke those tokens again",
		"lostRevision", lost.revision, "lostId", lost.id, "revision", w.current.Load().stored.revision)
	return nil
}

// reload takes in the store's whole state. Only the owners that differ are compiled again.
func (w *Workspace) reload(ctx context.Context, era int) error {
	head, state, err := w.store.Load(ctx)
	if err != nil {
		return err
	}
	loaded := emptySnapshot(w.Limits).newPatch()
	if err := loaded.add(state); err != nil {
		return err
	}
	current := w.current.Load()
	// An owner that is being compiled just now may be about to differ.
	for id := range current.uncompiled {
		loaded.owners[id] = loaded.owner(id)
	}
	for _, id := range current.graph.IDs() {
		_, isUncompiled := current.uncompiled[id]
		loaded.owners[id] = loaded.owner(id)
		if !isUncompiled && isSameOwner(current.graph.Owner(id), loaded.owner(id)) {
			delete(loaded.owners, id)
		}
	}
	// A server that needed tokens may be listening beyond loopback, so it never opens.
	loaded.access.Secured = loaded.access.Secured || current.access.Secured
	w.publish(current.withStored(point{head.Number, head.ID, era}, loaded.access, loaded.owners))
	return nil
}

func isSameOwner(a, b *policies.Owner) bool {
	return b != nil && a.Revision == b.Revision && a.Created == b.Created && len(policies.Edits(a, b)) == 0
}

// compileStored publishes the policy that has been read, even if some of it does not compile.
func (w *Workspace) compileStored(ctx context.Context) error {
	if len(w.current.Load().uncompiled) == 0 {
		return nil
	}
	return w.compiling.pass(ctx, catchingUp, func() error {
		readAt := w.lastRead.Load()
		base := w.current.Load()
		if len(base.uncompiled) == 0 {
			return nil
		}
		graph, failures := base.graph.Load(ctx, base.uncompiled)
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		for _, failure := range failures {
			w.Logger.Error("stored policy does not work, and denies every request", "owner", failure.Owner.String(), "error", failure.Errors[0].Error())
		}
		return w.committing.pass(context.WithoutCancel(ctx), theServer, func() error {
			w.publish(w.current.Load().withCompiled(base, graph))
			w.forgetDeleted(base.uncompiled)
			w.lastSync.Store(readAt)
			return nil
		})
	})
}

// AwaitRevision returns once the workspace is at least at a revision that the caller has seen.
func (w *Workspace) AwaitRevision(ctx context.Context, revision int) error {
	if w.Revision() >= revision {
		return nil
	}
	if err := w.Sync(ctx); err != nil {
		return err
	}
	if w.Revision() < revision {
		return policies.Errorf(policies.Unavailable, "revision %d has not been committed: the latest is %d", revision, w.Revision())
	}
	return nil
}
