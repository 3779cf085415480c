package sources

import (
	"context"
	"errors"
	"time"
)

// keepRenewing renews a lease until it is released. The context ends if the lease is lost.
func (s *source) keepRenewing(ctx context.Context, lease Lease) (held context.Context, release func()) {
	held, lose := context.WithCancelCause(ctx)
	renewing := make(chan struct{})
	stop := make(chan struct{})
	go func() {
		defer close(renewing)
		for {
			select {
			case <-stop:
				return
			case <-time.After(lease.Length / 4):
			}
			// Any other error leaves it unknown, and the write path asks again before it commits.
			if err := s.set.store.KeepLease(held, lease, nil, nil); errors.Is(err, ErrLeaseLost) {
				lose(err)
			}
		}
	}()
	return held, func() {
		close(stop)
		<-renewing
		lose(nil)
		ended := lease
		ended.Length = 0
		_ = s.set.store.KeepLease(context.WithoutCancel(ctx), ended, nil, nil) // failing that, it runs out
	}
}
