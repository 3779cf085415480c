package review

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// Processors is what all reviews share. They have every processor while the server
// is idle. While it is making live decisions, each rests for most of the time.
type Processors struct {
	places    chan struct{}
	decisions func() int64 // how many live ones have been made

	mu        sync.Mutex
	counted   int64
	countedAt time.Time
	busyUntil time.Time
}

const (
	// turnLength is how long a review keeps a processor before the next has it.
	turnLength  = time.Millisecond
	restPerWork = 3
)

// NewProcessors takes the count of live decisions.
func NewProcessors(decisions func() int64) *Processors {
	return &Processors{places: make(chan struct{}, runtime.GOMAXPROCS(0)), decisions: decisions}
}

// take calls work once there is a processor for it, and returns how long that took. It
// reports false if ctx ended first. Work is to return when its turn ends.
func (p *Processors) take(ctx context.Context, work func(turnEnds time.Time)) (worked time.Duration, hadTurn bool) {
	select {
	case p.places <- struct{}{}:
	case <-ctx.Done():
		return 0, false
	}
	defer func() { <-p.places }()
	started := time.Now()
	work(started.Add(turnLength))
	worked = time.Since(started)
	if !p.isBusy(started.Add(worked)) {
		runtime.Gosched()
		return worked, true
	}
	// The place is kept, or another review would use the time.
	select {
	case <-time.After(restPerWork * worked):
	case <-ctx.Done():
	}
	return worked, true
}

// isBusy reports whether live decisions have lately come often enough to be short of a processor.
func (p *Processors) isBusy(now time.Time) bool {
	const (
		countEvery = 20 * time.Millisecond
		often      = 15 * time.Millisecond
		remembered = 100 * time.Millisecond
	)
	p.mu.Lock()
	defer p.mu.Unlock()
	if elapsed := now.Sub(p.countedAt); elapsed >= countEvery {
		made := p.decisions()
		if made-p.counted > int64(elapsed/often) {
			p.busyUntil = now.Add(remembered)
		}
		p.counted = made
		p.countedAt = now
	}
	return now.Before(p.busyUntil)
}
