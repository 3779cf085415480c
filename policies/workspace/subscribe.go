package workspace

import (
	"context"
	"time"

	"overrule/policies"
	"overrule/policies/decisionlog"
)

// Stream sends events until ctx ends or something goes wrong, and returns why it stopped.
type Stream[T any] func(ctx context.Context, send func(T) error) error

// awaitChange returns the latest view once it may differ from this
// one. It fails as soon as the caller's token is revoked or expires.
func (v *View) awaitChange(ctx context.Context) (*View, error) {
	var expired <-chan time.Time
	if expiry := v.caller.ExpiresAt; expiry != nil {
		timer := time.NewTimer(max(expiry.Sub(v.workspace.Now()), time.Millisecond))
		defer timer.Stop()
		expired = timer.C
	}
	var doubted <-chan time.Time
	if period := v.caller.RecheckEvery; period > 0 {
		doubted = time.After(period)
	}
	select {
	case <-v.snapshot.replaced:
	case <-doubted:
	case <-expired:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	return v.Refresh(ctx)
}

// Changes streams every revision after a given one, or after the view's if that is nil,
// in order. It reads them from the store, so that none can be missed.
func (v *View) Changes(ctx context.Context, afterRevision *int) (Stream[*Revision], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	sent := v.snapshot.revision
	if afterRevision != nil {
		// A client may resume on a replica that is behind the one that it left.
		sent = *afterRevision
		if sent > v.snapshot.revision {
			if err := v.workspace.Sync(ctx); err != nil {
				return nil, err
			}
		}
		if err := v.workspace.requireKept(ctx, sent, v.workspace.Revision()); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context, send func(*Revision) error) (err error) {
		view := v
		for err == nil {
			err = eachRevision(ctx, v.workspace.store, between(sent, view.snapshot.revision), func(r *policies.Revision) error {
				latest, err := view.Refresh(ctx)
				if err != nil || !latest.seesRevision(r) {
					return err
				}
				return send(latest.wholeRevision(r))
			})
			sent = max(sent, view.snapshot.revision)
			if err == nil {
				view, err = view.awaitChange(ctx)
			}
			if err == nil {
				err = view.mayBrowse()
			}
			if err == nil && view.snapshot.era != v.snapshot.era {
				err = policies.Errorf(policies.Unavailable, "the store has lost revisions that this subscription may have sent: read the workspace afresh, and subscribe again")
			}
		}
		return err
	}, nil
}

// TailDecisions streams the decisions that are logged from now on.
func (v *View) TailDecisions(ctx context.Context, filter decisionlog.Filter) (Stream[*LoggedDecision], error) {
	if _, err := v.logFilter(filter); err != nil {
		return nil, err
	}
	tail, err := v.workspace.Log.Tail(ctx, filter)
	return func(ctx context.Context, send func(*LoggedDecision) error) error {
		ctx, stop := context.WithCancelCause(ctx)
		defer stop(nil)
		go func() { stop(v.awaitLossOfAccess(ctx)) }()
		for {
			records, err := tail.Next(ctx)
			if err == nil {
				err = v.sendReadable(ctx, records, send)
			}
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			if err != nil {
				return err
			}
		}
	}, err
}

// sendReadable checks each record against the caller's latest roles, since sending may take long.
func (v *View) sendReadable(ctx context.Context, records []*decisionlog.Record, send func(*LoggedDecision) error) error {
	for _, record := range records {
		latest, err := v.Refresh(ctx)
		if err != nil {
			return err
		}
		if !latest.readsRecord(record) {
			continue
		}
		if err := send(&LoggedDecision{latest, record}); err != nil {
			return err
		}
	}
	return nil
}

func (v *View) awaitLossOfAccess(ctx context.Context) (err error) {
	for err == nil {
		v, err = v.awaitChange(ctx)
		if err == nil {
			err = v.mayBrowse()
		}
	}
	return err
}
