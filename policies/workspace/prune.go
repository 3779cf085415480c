package workspace

import (
	"context"
	"time"

	"overrule/policies"
)

func (w *Workspace) keepPruning(ctx context.Context) {
	interval := min(max(w.HistoryMaxAge/10, time.Second), time.Hour)
	for err := ctx.Err(); err == nil; err = policies.Pause(ctx, interval) {
		if err := w.Prune(ctx); err != nil && ctx.Err() == nil {
			w.Logger.Error("history cannot be pruned", "error", err)
		}
	}
}

// Prune removes the revisions that are older than HistoryMaxAge, but never the latest.
// The workspace can still be rebuilt as it was at any instant within that age.
func (w *Workspace) Prune(ctx context.Context) error {
	// Each lot is a transaction, which holds up commits.
	const atOnce = 256
	cutoff := w.Now().Add(-w.HistoryMaxAge)
	for {
		head, err := w.store.Head(ctx)
		if err != nil || head.IsReadOnly {
			return err
		}
		headers, err := w.store.Revisions(ctx, between(head.Oldest, min(head.Oldest+atOnce, head.Number-1)), false)
		if policies.CodeOf(err) == policies.NotFound {
			return nil // another replica is at it
		}
		through := head.Oldest
		for _, header := range headers {
			if !header.Time.Before(cutoff) {
				break
			}
			through = header.Number
		}
		if err != nil || through == head.Oldest {
			return err
		}
		if err := w.store.Prune(ctx, through); err != nil {
			return err
		}
		w.Logger.Info("pruned history", "oldestRevision", through)
	}
}

// OldestRevision is the oldest that can still be decided at, or rolled back to.
func (v *View) OldestRevision(ctx context.Context) (int, error) {
	if err := v.mayBrowse(); err != nil {
		return 0, err
	}
	return v.workspace.oldestRevision(ctx)
}

// oldestRevision asks the store, since another replica may be the one that prunes.
func (w *Workspace) oldestRevision(ctx context.Context) (int, error) {
	head, err := w.store.Head(ctx)
	return head.Oldest, err
}

// checkKept returns why the workspace cannot be rebuilt as of a revision, or nil. Its
// second error is the store's own failure.
func (w *Workspace) checkKept(ctx context.Context, revision, latest int) (*policies.Error, error) {
	if revision < 0 || revision > latest {
		return policies.Errorf(policies.NotFound, "there is no revision %d: the latest is %d", revision, latest), nil
	}
	oldest, err := w.oldestRevision(ctx)
	if revision < oldest {
		return ErrPruned(revision, oldest), nil
	}
	return nil, err
}

// requireKept is checkKept with either error.
func (w *Workspace) requireKept(ctx context.Context, revision, latest int) error {
	refusal, err := w.checkKept(ctx, revision, latest)
	if refusal != nil {
		return refusal
	}
	return err
}
