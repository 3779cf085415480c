package resolvers

import (
	"context"
	"sync/atomic"
	"time"

	"overrule/policies"
	"overrule/policies/workspace"
)

type subscription struct {
	root Root
}

type endKey struct{}

// WithEnd returns, for a subscription's context, a way to learn why its events
// stopped. gqlgen's channels can only close.
func WithEnd(ctx context.Context) (_ context.Context, why func() error) {
	end := &atomic.Pointer[error]{}
	return context.WithValue(ctx, endKey{}, end), func() error { return orZero(end.Load()) }
}

func (s subscription) Changes(ctx context.Context, afterRevision *int) (<-chan *workspace.Revision, error) {
	stream, err := View(ctx).Changes(ctx, afterRevision)
	if err != nil {
		return nil, err
	}
	return pump(ctx, stream, s.root), nil
}

func (s subscription) Decisions(ctx context.Context, system, stack *string, allowed *bool, reason *policies.Reason,
	stackVerdict *policies.Verdict, subject *string,
) (<-chan *workspace.LoggedDecision, error) {
	stream, err := View(ctx).TailDecisions(ctx, logFilter(system, stack, allowed, reason, stackVerdict, subject))
	if err != nil {
		return nil, err
	}
	return pump(ctx, stream, s.root), nil
}

func pump[T any](ctx context.Context, stream workspace.Stream[T], root Root) <-chan T {
	events := make(chan T)
	go func() {
		defer close(events)
		err := stream(ctx, func(event T) error {
			select {
			case events <- event:
				return nil
			case <-time.After(root.Patience):
				if root.OnSlowReader != nil {
					root.OnSlowReader()
				}
				return policies.Errorf(policies.Overloaded, "the subscription was dropped because its reader is too slow (--client-timeout)")
			case <-ctx.Done():
				return context.Cause(ctx)
			}
		})
		if end, ok := ctx.Value(endKey{}).(*atomic.Pointer[error]); ok && ctx.Err() == nil {
			end.Store(&err)
		}
	}()
	return events
}
