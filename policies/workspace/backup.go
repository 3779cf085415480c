package workspace

import (
	"context"

	"overrule/policies"
	"overrule/policies/proposal"
)

// History is the revisions after Oldest, up to Latest. Unless some have been pruned,
// they add up to the whole workspace. If some have, State is the state at Latest.
type History struct {
	Oldest, Latest int
	State          []policies.Edit
	// Claims are each repository's. Without them, a restored server could not tell what has gone from one since.
	Claims map[string]Claims
	// Proposals are as they stood at Latest.
	Proposals []proposal.WithEdits
	store     Store
}

// Backup returns the history of all that has been committed so far, secrets' hashes included.
func (v *View) Backup(ctx context.Context) (*History, error) {
	if err := v.mayAdminister("take a backup"); err != nil {
		return nil, err
	}
	history, err := HistoryOf(ctx, v.workspace.store)
	history.Claims = map[string]Claims{}
	for _, source := range v.visibleSources(ctx) {
		if source.Kind == GitSource && len(source.Claims) > 0 {
			history.Claims[source.Name] = source.Claims
		}
	}
	return history, err
}

// HistoryOf returns a store's history as it stands.
func HistoryOf(ctx context.Context, store Store) (*History, error) {
	var state []policies.Edit
	head, err := store.Head(ctx)
	if err == nil && head.Oldest > 0 {
		head, state, err = store.Load(ctx)
	}
	history := &History{Oldest: head.Oldest, Latest: head.Number, State: state, store: store}
	if err == nil {
		history.Proposals, err = proposal.All(ctx, store, head.Number)
	}
	return history, err
}

// Each visits the revisions, oldest first.
func (h *History) Each(ctx context.Context, visit func(*policies.Revision) error) error {
	return eachRevision(ctx, h.store, between(h.Oldest, h.Latest), visit)
}
