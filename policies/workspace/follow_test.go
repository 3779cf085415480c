package workspace_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
)

// overtakingStore has something else happen just before its first Append.
type overtakingStore struct {
	workspace.Store
	first     func()
	overtaken *atomic.Bool
}

func (s overtakingStore) Append(ctx context.Context, revision *policies.Revision) error {
	if !s.overtaken.Swap(true) {
		s.first()
	}
	return s.Store.Append(ctx, revision)
}

func TestAChangeThatIsOvertakenIsJudgedOnTheRevisionThatItFollows(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile  func(f *fixture, author *access.Token)
		ifRevision *int
		want       string
	}{
		"another token":        {func(f *fixture, _ *access.Token) { f.storeToken(newToken(access.Viewer, "bank")) }, nil, ""},
		"a token, when pinned": {func(f *fixture, _ *access.Token) { f.storeToken(newToken(access.Viewer, "bank")) }, new(2), "STALE_REVISION"},
		"its library deleted":  {func(f *fixture, _ *access.Token) { f.commit(remove("wiki"), remove("util")) }, nil, "INVALID_REGO"},
		"its token revoked": {func(f *fixture, author *access.Token) {
			_, err := f.admin().RevokeToken(f.t.Context(), author.ID)
			check(f.t, err)
		}, nil, "UNAUTHENTICATED"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			author := newToken(access.Owner, "shop")
			secret := f.storeToken(author)
			replica := f.open(overtakingStore{f.store, func() { c.meanwhile(f, author) }, &atomic.Bool{}})
			view, err := replica.Authenticate(t.Context(), secret)
			check(t, err)
			change := request(setRules("shop", usesLibrary))
			change.IfRevision = c.ifRevision

			result, err := view.Apply(t.Context(), change)

			if err == nil && len(result.Errors) > 0 {
				err = result.Errors[0]
			}
			wantEqual(t, "the refusal", string(policies.CodeOf(err)), c.want)
			if c.want == "" {
				wantEqual(t, "the revision", *result.Revision, 4)
				wantEqual(t, "the system's revision", system(t, asAdmin(replica), "shop").Revision(), 4)
				wantEqual(t, "that after a restart", system(t, asAdmin(f.replica()), "shop").Revision(), 4)
			}
		})
	}
}

func TestAReplicaRevokesAheadOfThePolicyThatItHasYetToCompile(t *testing.T) {
	f := newFixture(t)
	token := newToken(access.Viewer, "shop")
	secret := f.storeToken(token)
	replica := f.replica()
	f.commit(setRules("shop", denyAll))

	result, err := asAdmin(replica).RevokeToken(t.Context(), token.ID)

	check(t, err)
	wantEqual(t, "the revocation's revision", *result.Revision, 4)
	wantEqual(t, "the policy's", replica.Revision(), 2)
	_, err = replica.Authenticate(t.Context(), secret)
	wantCode(t, err, policies.Unauthenticated)
	check(t, replica.Sync(t.Context()))
	wantEqual(t, "the policy's, once compiled", replica.Revision(), 4)
	wantAllowed(t, asAdmin(replica), "shop", "read", false)
}

func TestAReplicaThatHasMissedWhatWasPrunedLoadsAfresh(t *testing.T) {
	f := newFixture(t)
	replica := f.replica()
	f.commit(setRules("shop", denyAll), remove("bank"))
	f.commit(createSystem("mail", allowAll))
	check(t, f.store.Prune(t.Context(), 2))

	check(t, replica.Sync(t.Context()))

	wantFiles(t, asAdmin(replica), files(t, f.admin()))
	wantEqual(t, "rewinds", replica.Health().Rewinds, 0)
}

// replacedStore is one store until another takes its place.
type replacedStore struct{ workspace.Store }

func TestADecisionAtALostRevisionIsNotReplayedAtItsNamesake(t *testing.T) {
	lost, kept := newFixture(t), newFixture(t)
	store := &replacedStore{lost.store}
	w := lost.open(store)
	w.Log = lost.Log
	decision, err := asAdmin(w).Decide(t.Context(), question("shop", "read"))
	check(t, err)

	store.Store = kept.store
	for range 2 {
		check(t, w.Sync(t.Context()))
		page, err := asAdmin(w).Decisions(t.Context(), decisionlog.Filter{ID: *decision.ID}, workspace.Paging{})
		check(t, err)
		replay, err := page.Nodes()[0].AsItWas(t.Context())
		check(t, err)
		if replay.Unavailable == nil || !strings.Contains(*replay.Unavailable, "has lost") {
			t.Errorf("it is replayed as %+v", replay)
		}
		kept.commit(rename("shop", kept.Health().RevisionID))
	}
}

func TestAnEmptyStoreIsNotFollowed(t *testing.T) {
	f := newFixture(t)
	store := &replacedStore{f.store}
	w := f.open(store)
	store.Store = newEmpty(t).store

	wantCode(t, w.Sync(t.Context()), policies.Unavailable)

	wantAllowed(t, asAdmin(w), "shop", "read", true)
}
