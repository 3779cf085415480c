package server

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// slots bound one kind of work under way. The last quarter of them is kept for teams that hold few.
type slots struct {
	what   string
	places chan struct{}
	// mayWait lets work wait for a place, as long as places are being given back.
	mayWait  bool
	waiting  atomic.Int64
	released atomic.Int64

	mu   sync.Mutex
	held map[string]int // by team
}

// noTeam is for a caller whose share is not bounded, such as a gateway that asks for every system.
const noTeam = ""

func newSlots(limit int, what string, mayWait bool) *slots {
	return &slots{what: what, places: make(chan struct{}, limit), mayWait: mayWait, held: map[string]int{}}
}

func (s *slots) free() int { return cap(s.places) - len(s.places) }

// take returns nil once the team has a slot, which it must then release.
func (s *slots) take(ctx context.Context, team string) error {
	if !s.count(team) {
		return policies.Errorf(policies.Overloaded, "callers with your roles hold their whole share of the server's %d %s; try again shortly", cap(s.places), s.what)
	}
	select {
	case s.places <- struct{}{}:
		return nil
	default:
	}
	if s.mayWait && s.await(ctx) {
		return nil
	}
	s.uncount(team)
	return policies.Errorf(policies.Overloaded, "the server is at its limit of %d %s; try again shortly", cap(s.places), s.what)
}

func (s *slots) release(team string) {
	<-s.places
	s.released.Add(1)
	s.uncount(team)
}

func (s *slots) count(team string) (isWithinShare bool) {
	if team == noTeam {
		return true
	}
	limit := cap(s.places)
	few := max(1, limit/8, min(4, limit/2))
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held[team] >= few && s.free() <= limit/4 {
		return false
	}
	s.held[team]++
	return true
}

func (s *slots) uncount(team string) {
	if team == noTeam {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.held[team]--
	if s.held[team] == 0 {
		delete(s.held, team)
	}
}

// await keeps a flood of requests that are quickly refused from crowding out the others by chance.
func (s *slots) await(ctx context.Context) (hasPlace bool) {
	const (
		fewestWaiting = 256
		stalledAfter  = 250 * time.Millisecond
		longestWait   = 5 * time.Second
	)
	defer s.waiting.Add(-1)
	if s.waiting.Add(1) > int64(max(cap(s.places), fewestWaiting)) {
		return false
	}
	ctx, giveUp := context.WithTimeout(ctx, longestWait)
	defer giveUp()
	// This looks on from the side, since a sender that stops to look loses its place in line.
	go func() {
		defer giveUp()
		for before := int64(-1); ctx.Err() == nil && s.released.Load() != before; {
			before = s.released.Load()
			time.Sleep(stalledAfter)
		}
	}()
	select {
	case s.places <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}
