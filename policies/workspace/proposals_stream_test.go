package workspace_test

import (
	"context"
	"sync/atomic"
	"testing"

	"overrule/policies"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
	"overrule/storage"
)

// stumblingStore fails one reading of the proposals when told to, and says when it has.
type stumblingStore struct {
	storage.Store
	isToFail atomic.Bool
	failed   chan struct{}
}

func (s *stumblingStore) Proposals(ctx context.Context, known string) (string, []*proposal.Proposal, error) {
	if s.isToFail.Swap(false) {
		close(s.failed)
		return "", nil, policies.Errorf(policies.Unavailable, "the database is away")
	}
	return s.Store.Proposals(ctx, known)
}

func TestAStreamOfProposalsOutlastsAnOutage(t *testing.T) {
	f := newFixture(t)
	store := &stumblingStore{Store: f.store, failed: make(chan struct{})}
	view := asAdmin(f.open(store))
	stream, err := view.WatchProposals(t.Context(), "")
	check(t, err)
	store.isToFail.Store(true)
	go func() {
		<-store.failed
		_, _ = view.Propose(t.Context(), []workspace.Step{{Change: rename("shop", "Shop")}}, "Please") // without it, the stream times out
	}()

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var message string
	err = stream(ctx, func(p *workspace.Proposal) error {
		message = p.Message()
		cancel()
		return nil
	})
	if message != "Please" {
		t.Errorf("the stream ended with %v", err)
	}
}
