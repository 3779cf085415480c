package workspace

import (
	"context"
	"fmt"
	"sync"

	"overrule/policies"
)

// gate lets a few callers in at a time, and refuses rather than queue without end.
// Each caller has a line of their own before it, so that one who sends many slow
// requests delays another by one of them, and not by all.
type gate struct {
	what  string
	slots chan struct{}

	mu    sync.Mutex
	lines map[string]*line // by caller
}

type line struct {
	front  chan struct{} // held by the request that is in the gate, or next for it
	length int
}

// These are the callers for the server's own work. Any number of requests may be asking it to catch up.
const (
	theServer  = ""
	catchingUp = "catching up"
)

func newGate(what string, atOnce int) *gate {
	return &gate{what: what, slots: make(chan struct{}, atOnce), lines: map[string]*line{}}
}

// pass calls do once it is the caller's turn.
func (g *gate) pass(ctx context.Context, caller string, do func() error) error {
	const maxWaiting = 128
	line, ahead := g.join(caller)
	defer g.quit(caller, line)
	if ahead > maxWaiting {
		return policies.Errorf(policies.Overloaded, "more than %d %s are waiting; try again shortly", maxWaiting, g.what)
	}
	for _, place := range []chan struct{}{line.front, g.slots} {
		select {
		case place <- struct{}{}:
			defer func() { <-place }()
		case <-ctx.Done():
			return fmt.Errorf("waiting for other %s: %w", g.what, context.Cause(ctx))
		}
	}
	return do()
}

func (g *gate) join(caller string) (_ *line, ahead int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.lines[caller] == nil {
		g.lines[caller] = &line{front: make(chan struct{}, 1)}
	}
	joined := g.lines[caller]
	joined.length++
	return joined, joined.length - 1
}

func (g *gate) quit(caller string, line *line) {
	g.mu.Lock()
	defer g.mu.Unlock()
	line.length--
	if line.length == 0 {
		delete(g.lines, caller)
	}
}

// passOneAtATime passes a gate for one item of a list at a time. A long list would otherwise overfill the caller's line.
func (v *View) passOneAtATime(ctx context.Context, g *gate, do func() error) error {
	v.listItem.Lock()
	defer v.listItem.Unlock()
	return g.pass(ctx, v.caller.ID, do)
}
