package workspace_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
)

// subscription is a stream that runs until the test ends. It holds no events,
// so the stream waits for the test as it would for a slow client.
type subscription[T any] struct {
	t      *testing.T
	events chan T
	cancel context.CancelFunc
	ended  chan struct{}
	err    error // set before ended is closed
}

func subscribe[T any](t *testing.T, stream workspace.Stream[T]) *subscription[T] {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	s := &subscription[T]{t: t, events: make(chan T), cancel: cancel, ended: make(chan struct{})}
	go func() {
		defer close(s.ended)
		s.err = stream(ctx, func(event T) error {
			select {
			case s.events <- event:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
	}()
	t.Cleanup(func() {
		cancel()
		<-s.ended
	})
	return s
}

func (s *subscription[T]) next() T {
	s.t.Helper()
	var event T
	select {
	case event = <-s.events:
	case <-s.ended:
		s.t.Fatalf("the stream ended: %v", s.err)
	}
	return event
}

// end wants no more events, and returns why the stream ended.
func (s *subscription[T]) end() error {
	s.t.Helper()
	select {
	case event := <-s.events:
		s.t.Fatalf("the stream sent %+v", event)
	case <-s.ended:
	}
	return s.err
}

func subscribeToChanges(t *testing.T, view *workspace.View, after *int) *subscription[*workspace.Revision] {
	t.Helper()
	stream, err := view.Changes(t.Context(), after)
	check(t, err)
	return subscribe(t, stream)
}

func subscribeToDecisions(t *testing.T, view *workspace.View, filter decisionlog.Filter) *subscription[*workspace.LoggedDecision] {
	t.Helper()
	stream, err := view.TailDecisions(t.Context(), filter)
	check(t, err)
	return subscribe(t, stream)
}

func TestASlowSubscriberMissesNoRevisionAndHoldsUpNoWriter(t *testing.T) {
	f := newFixture(t)
	changes := subscribeToChanges(t, f.admin(), nil)
	owners := []string{"shop", "bank", "wiki"}

	for _, id := range owners {
		f.commit(rename(id, "Renamed"))
	}

	for i, id := range owners {
		revision := changes.next()
		wantEqual(t, "the revision", revision.Number, i+2)
		wantList(t, "its changes", describe(changesOf(t, revision)), "UPDATED "+id)
	}
}

func TestASubscriptionResumesAfterARevisionAndGoesOn(t *testing.T) {
	f := newFixture(t)
	f.commit(rename("shop", "Shop"))

	changes := subscribeToChanges(t, f.admin(), new(1))

	wantEqual(t, "the missed revision", changes.next().Number, 2)
	f.commit(rename("bank", "Bank"))
	wantEqual(t, "the new revision", changes.next().Number, 3)
}

func TestASubscriptionResumesOnAReplicaThatIsBehind(t *testing.T) {
	f := newFixture(t)
	behind := asAdmin(f.replica())
	f.commit(rename("shop", "Shop"))
	f.commit(rename("bank", "Bank"))

	changes := subscribeToChanges(t, behind, new(2))

	wantEqual(t, "the revision", changes.next().Number, 3)
	_, err := behind.Changes(t.Context(), new(4))
	wantCode(t, err, policies.NotFound)
}

func TestASubscriberGetsOnlyTheChangesThatTheyRead(t *testing.T) {
	f := newFixture(t)
	changes := subscribeToChanges(t, f.as(access.Viewer, "shop"), nil)

	f.commit(rename("bank", "Bank"))
	f.commit(rename("shop", "Shop"), rename("wiki", "Wiki"))

	revision := changes.next()
	wantEqual(t, "the revision", revision.Number, 3)
	wantList(t, "its changes", describe(changesOf(t, revision)), "UPDATED shop")
}

func TestATailHoldsOnlyNewDecisionsThatMatchAndThatTheCallerReads(t *testing.T) {
	f := newFixture(t)
	f.decide("shop", "export")
	tail := subscribeToDecisions(t, f.as(access.Viewer, "shop"), decisionlog.Filter{Allowed: new(false)})

	f.decide("bank", "export")
	f.decide("shop", "read")
	wanted := f.decide("shop", "export")

	wantEqual(t, "the decision", tail.next().ID(), *wanted.ID)
}

func TestSubscriptionsEndWithTheCallersAccess(t *testing.T) {
	cases := []struct {
		name string
		end  func(*fixture, *access.Token)
		want policies.Code
	}{
		{"the token is revoked", (*fixture).revoke, policies.Unauthenticated},
		{"its only scope is deleted", func(f *fixture, _ *access.Token) { f.commit(remove("shop")) }, policies.Forbidden},
		{"it expires while nothing happens", func(f *fixture, _ *access.Token) { f.advance(time.Second) }, policies.Unauthenticated},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			f := newFixture(t)
			token := newToken(access.Viewer, "shop")
			// The fixture's clock stands still, so this is good until the clock is moved.
			token.ExpiresAt = new(f.Now().Add(10 * time.Millisecond))
			view := f.signIn(f.storeToken(token))
			changes := subscribeToChanges(t, view, nil)
			tail := subscribeToDecisions(t, view, decisionlog.Filter{})

			c.end(f, token)

			wantCode(t, changes.end(), c.want)
			wantCode(t, tail.end(), c.want)
		})
	}
}

func TestABacklogIsNotSentToARevokedToken(t *testing.T) {
	f := newFixture(t)
	token := newToken(access.Viewer, "shop")
	view := f.signIn(f.storeToken(token))
	f.revoke(token)

	wantCode(t, subscribeToChanges(t, view, new(0)).end(), policies.Unauthenticated)
}

func TestASubscriptionEndsWhenItIsCancelled(t *testing.T) {
	changes := subscribeToChanges(t, newEmpty(t).admin(), nil)

	changes.cancel()

	if err := changes.end(); !errors.Is(err, context.Canceled) {
		t.Errorf("got the error %v, want context.Canceled", err)
	}
}

func TestASubscriptionEndsWhenItCannotSend(t *testing.T) {
	stream, err := newFixture(t).admin().Changes(t.Context(), new(0))
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	gone := errors.New("the client has gone")

	err = stream(ctx, func(*workspace.Revision) error { return gone })

	if !errors.Is(err, gone) {
		t.Errorf("got the error %v, want the sender's", err)
	}
}
