package workspace

import (
	"context"
	"fmt"
	"time"

	"overrule/policies"
)

// pollInterval is how often a replica asks its store for the latest revision,
// in case a notification was lost with its connection.
const pollInterval = time.Second

// Follow keeps the workspace up with what other servers commit, until ctx ends.
// While the store cannot be reached, the last snapshot goes on serving.
func (w *Workspace) Follow(ctx context.Context) {
	shared, ok := w.store.(SharedStore)
	if !ok {
		return
	}
	changed := make(chan struct{}, 1)
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		for ctx.Err() == nil {
			// Polling reports the store's failures, and covers the gap.
			_ = shared.Watch(ctx, func() {
				select {
				case changed <- struct{}{}:
				default:
				}
			})
			select {
			case <-time.After(pollInterval):
			case <-ctx.Done():
			}
		}
	}()
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	failing := false
	for {
		select {
		case <-changed:
		case <-poll.C:
		case <-ctx.Done():
			<-watched
			return
		}
		err := w.Sync(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			w.Logger.Error("the store cannot be followed; deciding from the last snapshot", "revision", w.Revision(), "error", err)
		} else if err == nil && failing {
			w.Logger.Info("the store is being followed again", "revision", w.Revision())
		}
		failing = err != nil
	}
}

// Sync brings the workspace up to all that was committed before the call.
func (w *Workspace) Sync(ctx context.Context) error {
	asked := time.Now()
	known := w.Revision()
	head, err := w.store.Head(ctx)
	if err != nil {
		return err
	}
	if head < known {
		return errStoreBehind(head, known)
	}
	if head > w.Revision() {
		if err := w.writing.enter(ctx); err != nil {
			return err
		}
		defer w.writing.leave()
		if err := w.catchUp(ctx, head); err != nil {
			return err
		}
	}
	w.lastSync.Store(asked.UnixNano())
	return nil
}

func errStoreBehind(head, known int) error {
	return policies.Errorf(policies.Unavailable, "the store is at revision %d, behind this server's %d: it was replaced, so restart the server", head, known)
}

// catchUp is called with the writing gate held.
func (w *Workspace) catchUp(ctx context.Context, head int) error {
	current := w.current.Load()
	if head <= current.revision {
		return nil
	}
	missed := current.newPatch()
	err := eachRevision(ctx, w.store, between(current.revision, head), func(r *policies.Revision) error { return missed.add(r.Edits) })
	if err != nil {
		return fmt.Errorf("catching up: %w", err)
	}
	return w.adopt(ctx, missed, head)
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

// Staleness is how long ago the store last confirmed the snapshot. It is 0 for
// a store that no other server writes to.
func (w *Workspace) Staleness() time.Duration {
	if _, shared := w.store.(SharedStore); !shared {
		return 0
	}
	return time.Since(time.Unix(0, w.lastSync.Load()))
}
