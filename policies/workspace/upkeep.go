package workspace

import (
	"context"
	"sync"
	"time"

	"overrule/policies"
)

// Run does the workspace's work in the background, until ctx ends: it follows a
// shared store, tries again what ran out of time, and prunes history.
func (w *Workspace) Run(ctx context.Context) {
	var running sync.WaitGroup
	if shared, isShared := w.store.(SharedStore); isShared {
		changed := make(chan struct{}, 1)
		running.Go(func() { watch(ctx, shared, changed) })
		running.Go(func() { w.follow(ctx, changed) })
		running.Go(func() { w.keepCompiling(ctx) })
	}
	if w.HistoryMaxAge > 0 {
		running.Go(func() { w.keepPruning(ctx) })
	}
	w.keepSettling(ctx)
	running.Wait()
}

// keepSettling tries again the selectors and constants that ran out of time, since
// the machine may only have been busy. Those that are really slow are tried ever more seldom.
func (w *Workspace) keepSettling(ctx context.Context) {
	const shortest, longest = time.Second, 10 * time.Minute
	wait := shortest
	var due time.Time
	tried := map[string]bool{}
	for err := ctx.Err(); err == nil; err = policies.Pause(ctx, shortest) {
		unsettled := w.current.Load().graph.Unsettled()
		for _, id := range unsettled {
			if !tried[id] {
				wait, due = shortest, time.Time{}
			}
		}
		if time.Now().Before(due) {
			continue
		}
		clear(tried)
		for _, id := range unsettled {
			tried[id] = true
		}
		started := time.Now()
		w.settle(ctx, unsettled)
		wait = min(2*wait, longest)
		due = time.Now().Add(max(wait, time.Since(started)))
	}
}

// settle holds up changes only for the systems that it has just seen settle.
func (w *Workspace) settle(ctx context.Context, systems []string) {
	_, settled := w.current.Load().graph.Retry(ctx, systems)
	if len(settled) == 0 {
		return
	}
	// A gate that refuses leaves the systems for the next round.
	_ = w.writing.pass(ctx, theServer, func() error {
		return w.compiling.pass(ctx, theServer, func() error {
			graph, settled := w.current.Load().graph.Retry(ctx, settled)
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			return w.committing.pass(ctx, theServer, func() error {
				next := *w.current.Load()
				next.graph = graph
				w.publish(&next)
				w.Logger.Info("what had run out of time has now been worked out", "systems", len(settled))
				return nil
			})
		})
	})
}

// Health says how far the current snapshot can be trusted.
type Health struct {
	Revision   int
	RevisionID string
	// Staleness is how long ago the store last confirmed it. It is 0 for a store that no other server writes to.
	Staleness  time.Duration
	IsReadOnly bool
	// Rewinds is how often the store has been found to have lost revisions.
	Rewinds int
	// UnsureSystems is how many systems a stack is applied to only because its selector ran out of time.
	UnsureSystems int
}

// Health returns the workspace's.
func (w *Workspace) Health() Health {
	current := w.current.Load()
	health := Health{
		Revision: current.revision, RevisionID: current.id, IsReadOnly: w.isReadOnly.Load(),
		Rewinds: current.stored.era, UnsureSystems: current.graph.UnsureSystems(),
	}
	if _, shared := w.store.(SharedStore); shared {
		health.Staleness = time.Since(time.Unix(0, w.lastSync.Load()))
	}
	return health
}
