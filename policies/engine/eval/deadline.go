package eval

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// Deadline stops queries that run too long, or whose request has ended. It is a
// topdown.Cancel, which OPA asks at every expression.
type Deadline struct {
	done       <-chan struct{}
	limit      time.Duration
	timer      *time.Timer
	expired    atomic.Bool
	overran    bool
	extensions int
}

// Start starts the time. A Deadline may be started again if Stop returned true.
func (d *Deadline) Start(ctx context.Context, limit time.Duration) {
	d.done = ctx.Done()
	d.limit = limit
	if d.timer == nil {
		d.timer = time.AfterFunc(limit, d.Cancel)
	} else {
		d.timer.Reset(limit)
	}
}

// Stop reports whether the time never ran out.
func (d *Deadline) Stop() bool { return d.timer.Stop() && !d.overran && !d.expired.Load() }

// Cancel makes the time run out now.
func (d *Deadline) Cancel() { d.expired.Store(true) }

// Cancelled reports whether a query must stop.
func (d *Deadline) Cancelled() bool { return d.expired.Load() || d.isAbandoned() }

// Overran reports whether any query was stopped for taking too long.
func (d *Deadline) Overran() bool { return d.overran }

func (d *Deadline) isAbandoned() bool {
	select {
	case <-d.done:
		return true
	default:
		return false
	}
}

// blame says that a query ran out of time. The next few get a little of their
// own, so that they are not blamed for it as well.
func (d *Deadline) blame(place *policies.Location) *policies.Problem {
	const maxExtensions, shareOfLimit = 4, 20
	d.overran = true
	if d.extensions < maxExtensions {
		d.extensions++
		d.expired.Store(false)
		d.timer.Reset(d.limit / shareOfLimit)
	}
	message := fmt.Sprintf("evaluation ran past its deadline of %s (--eval-timeout)", d.limit)
	return &policies.Problem{Code: TimeoutCode, Message: message, Location: place}
}
