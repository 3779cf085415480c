package eval

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"overrule/policies"
	"overrule/policies/engine/sandbox"
)

// Deadline stops queries that run too long or go too deep, or whose request has ended.
// It is a topdown.Cancel, which OPA asks at every expression.
//
// The last tenth of the time starts only when a query is seen to run. So one that
// was held up by a pause of the whole process still gets to finish.
type Deadline struct {
	done       <-chan struct{}
	limit      time.Duration
	timer      *time.Timer
	phase      atomic.Int32
	overran    bool
	extensions int

	// A built-in is handed nothing of ours but this, so it finds these here.
	leftovers *sandbox.Leftovers
	calls     *Calls

	stack       sandbox.StackGauge
	wentTooDeep bool // since the last query began
}

// The phases of a Deadline. The timer ends running and lastStretch.
const (
	running = iota
	nearlyUp
	lastStretch
	expired
)

const stretchesInLimit = 10

// Start starts the time. A Deadline may be started again if Stop returned true.
func (d *Deadline) Start(ctx context.Context, limit time.Duration) {
	d.done = ctx.Done()
	d.limit = limit
	d.stack.Reset()
	if d.timer == nil {
		d.timer = time.AfterFunc(limit-limit/stretchesInLimit, d.endPhase)
	} else {
		d.timer.Reset(limit - limit/stretchesInLimit)
	}
}

func (d *Deadline) endPhase() {
	if !d.phase.CompareAndSwap(running, nearlyUp) {
		d.Cancel()
	}
}

// Stop reports whether nothing was stopped, or nearly.
func (d *Deadline) Stop() bool {
	return d.timer.Stop() && !d.overran && d.phase.Load() == running && !d.isAbandoned()
}

// Cancel makes the time run out now.
func (d *Deadline) Cancel() { d.phase.Store(expired) }

// Cancelled reports whether a query must stop.
func (d *Deadline) Cancelled() bool {
	if d.stack.IsTooDeep() {
		d.wentTooDeep = true
		return true
	}
	phase := d.phase.Load()
	if phase == nearlyUp && d.phase.CompareAndSwap(nearlyUp, lastStretch) {
		d.timer.Reset(d.limit / stretchesInLimit)
	}
	return phase == expired || d.isAbandoned()
}

// Leftovers is how the sandbox finds those of the system that a query is for.
func (d *Deadline) Leftovers() *sandbox.Leftovers { return d.leftovers }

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

// reportTimeout says that a query ran out of time. The next few get a little of their
// own, so that they are not blamed for it as well.
func (d *Deadline) reportTimeout(place *policies.Location) *policies.Problem {
	const maxExtensions, shareOfLimit = 4, 20
	d.overran = true
	if d.extensions < maxExtensions {
		d.extensions++
		d.phase.Store(lastStretch)
		d.timer.Reset(d.limit / shareOfLimit)
	}
	message := fmt.Sprintf("evaluation ran past its deadline of %s (--eval-timeout)", d.limit)
	return &policies.Problem{Code: TimeoutCode, Message: message, Location: place}
}
