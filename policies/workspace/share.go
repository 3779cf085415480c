package workspace

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// share bounds what one system's rules take from the others. As many of its
// evaluations run at once as there are processors, and half as many for a while
// after one was slow. The rest wait, as long as that leaves request slots for others.
type share struct {
	running     chan struct{}
	runningSlow chan struct{} // taken as well while the system is slow
	present     atomic.Int64  // running or waiting
	slowUntil   atomic.Int64  // in Unix nanoseconds
}

func (w *Workspace) shareOf(system string) *share {
	found, isKnown := w.shares.Load(system)
	if !isKnown {
		processors := runtime.GOMAXPROCS(0)
		found, _ = w.shares.LoadOrStore(system, &share{
			running:     make(chan struct{}, max(2, processors)),
			runningSlow: make(chan struct{}, max(1, processors/2)),
		})
	}
	return found.(*share)
}

// withShare calls evaluate within a system's share. The wait does not count against its deadline.
func (w *Workspace) withShare(ctx context.Context, system string, evaluate func()) error {
	s := w.shareOf(system)
	others := int(s.present.Add(1)) - 1
	defer s.present.Add(-1)
	isSlow := s.slowUntil.Load() != 0 && time.Now().UnixNano() < s.slowUntil.Load()
	isCrowded := others >= 2*cap(s.running) || (isSlow && others > 0)
	if isCrowded && w.FreeSlots != nil && others >= w.FreeSlots() {
		return errOverShare(system)
	}
	if isSlow {
		if err := w.await(ctx, s.runningSlow, system); err != nil {
			return err
		}
		defer func() { <-s.runningSlow }()
	}
	if err := w.await(ctx, s.running, system); err != nil {
		return err
	}
	defer func() { <-s.running }()

	started := time.Now()
	evaluate()
	const deadlinesRemembered = 30
	if deadline := w.Limits.Evaluation; time.Since(started) > deadline/2 {
		s.slowUntil.Store(time.Now().Add(deadlinesRemembered * deadline).UnixNano())
	}
	return nil
}

// await takes one of some places. It counts its patience in short steps, so
// that a pause of the whole process uses up only one of them.
func (w *Workspace) await(ctx context.Context, places chan<- struct{}, system string) error {
	// A quick evaluation keeps its place for long only while it waits for a processor, so it is
	// offered one. Were a queue to form instead, each later decision would have to pass through it.
	const offers = 2
	for range offers {
		select {
		case places <- struct{}{}:
			return nil
		default:
			runtime.Gosched()
		}
	}
	const steps = 4
	patience := 2 * max(w.Limits.Evaluation, time.Second)
	for range steps {
		select {
		case places <- struct{}{}:
			return nil
		case <-time.After(patience / steps):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return errOverShare(system)
}

func errOverShare(system string) error {
	return policies.Errorf(policies.Overloaded, "system %q is using all of its share of the server, most likely on slow rules; try again shortly", system)
}
