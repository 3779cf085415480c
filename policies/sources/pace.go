package sources

import (
	"context"
	"time"

	"overrule/policies"
)

// Reading a large directory would take a whole processor for seconds. So
// while decisions are being made, an attempt works for only a part of the time.
const (
	restPerWork = 4
	// longestRest is for one attempt, so that a leaver is not kept in for long by a busy server.
	longestRest = 20 * time.Second
)

// pacer is one attempt's.
type pacer struct {
	decisions func() int64 // how many have been made so far
	seen      int64
	since     time.Time
	rested    time.Duration
}

func newPacer(decisions func() int64) *pacer {
	return &pacer{decisions: decisions, seen: decisions(), since: time.Now()}
}

// rest is called between two pieces of work.
func (p *pacer) rest(ctx context.Context) {
	if length := p.owed(time.Since(p.since)); length > 0 {
		_ = policies.Pause(ctx, length) // the next piece sees ctx end
	}
	p.seen = p.decisions()
	p.since = time.Now()
}

// owed is nothing unless decisions came often enough to be short of a processor.
func (p *pacer) owed(worked time.Duration) time.Duration {
	const often = 10 * time.Millisecond
	if made := p.decisions() - p.seen; time.Duration(made)*often < worked {
		return 0
	}
	length := min(restPerWork*worked, longestRest-p.rested)
	p.rested += length
	return length
}
