package review

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// scan tries the positions from 0 up on all processors, and hands over what it finds in their order.
type scan[T any] struct {
	size int
	// until is when to stop. The first position is tried even so, or a list might never end.
	until time.Time
	// try may be called for several positions at once.
	try func(position int) (found T, isFound bool)
	// take is called for one position at a time. It returns false to stop the scan.
	take func(position int, found T) bool

	next      atomic.Int64 // the first position that no worker has
	isStopped atomic.Bool  // nothing more will be taken
	// A scan of slow rules uses one processor at a time, and leaves the rest to other reviews.
	isSlow atomic.Bool
	alone  sync.Mutex

	mu      sync.Mutex
	reached int                 // all that was found before this has been taken
	waiting map[int]*stretch[T] // by their first position
	failure error
}

// stretch is the positions that one worker tries in a row.
type stretch[T any] struct {
	from, reached, to int
	found             []finding[T]
}

type finding[T any] struct {
	position int
	value    T
}

const (
	stretchLength = 64
	slowTurn      = 100 * time.Millisecond
)

// run returns how many positions were gone through. Those that ctx cut short are not among them.
func (s *scan[T]) run(ctx context.Context, processors *Processors) (reached int, err error) {
	s.waiting = map[int]*stretch[T]{}
	// Waiting and resting end at the scan's deadline, where a decision under way is let finish.
	patience, giveUp := context.WithDeadline(ctx, s.until)
	defer giveUp()
	var workers sync.WaitGroup
	for range min(cap(processors.places), 1+s.size/stretchLength) {
		workers.Go(func() {
			defer s.failOnPanic()
			s.work(ctx, patience, processors)
		})
	}
	workers.Wait()
	return s.reached, s.failure
}

// failOnPanic is needed since the request's own goroutine cannot recover for a worker.
func (s *scan[T]) failOnPanic() {
	if cause := recover(); cause != nil {
		s.isStopped.Store(true)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.failure = fmt.Errorf("a review panicked: %v", cause)
	}
}

func (s *scan[T]) work(ctx, patience context.Context, processors *Processors) {
	current := s.claim()
	turn := func(ends time.Time) {
		for current != nil {
			now := s.step(ctx, current)
			isOver := ctx.Err() != nil || now.After(s.until) || s.isStopped.Load()
			if isOver || current.reached == current.to {
				s.hand(current)
				current = nil
			}
			if current == nil && !isOver {
				current = s.claim()
			}
			if now.After(ends) {
				return
			}
		}
	}
	for current != nil {
		s.awaitOthers(patience, current)
		if s.takeTurn(patience, processors, turn) {
			continue
		}
		if current.reached == 0 {
			s.step(ctx, current)
		}
		s.hand(current)
		return
	}
}

// awaitOthers keeps findings from piling up behind a stretch that is slow.
func (s *scan[T]) awaitOthers(patience context.Context, current *stretch[T]) {
	const longestLead = 256 * stretchLength
	lead := func() int {
		s.mu.Lock()
		defer s.mu.Unlock()
		return current.from - s.reached
	}
	for lead() > longestLead && patience.Err() == nil && !s.isStopped.Load() {
		time.Sleep(turnLength)
	}
}

func (s *scan[T]) takeTurn(patience context.Context, processors *Processors, turn func(time.Time)) (hadTurn bool) {
	if s.isSlow.Load() {
		s.alone.Lock()
		defer s.alone.Unlock()
	}
	if patience.Err() != nil {
		return false
	}
	worked, hadTurn := processors.take(patience, turn)
	s.isSlow.Store(worked > slowTurn)
	return hadTurn
}

// claim returns the next stretch, or nil.
func (s *scan[T]) claim() *stretch[T] {
	from := int(s.next.Add(stretchLength)) - stretchLength
	if from >= s.size {
		return nil
	}
	return &stretch[T]{from: from, reached: from, to: min(from+stretchLength, s.size)}
}

// step tries a stretch's next position, and returns the time after that.
func (s *scan[T]) step(ctx context.Context, current *stretch[T]) time.Time {
	value, isFound := s.try(current.reached)
	if ctx.Err() == nil {
		if isFound {
			current.found = append(current.found, finding[T]{current.reached, value})
		}
		current.reached++
	}
	return time.Now()
}

// hand takes what a stretch found, as soon as all the stretches before it are in.
func (s *scan[T]) hand(ended *stretch[T]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting[ended.from] = ended
	for !s.isStopped.Load() && s.waiting[s.reached] != nil {
		first := s.waiting[s.reached]
		delete(s.waiting, first.from)
		s.reached = first.reached
		if first.reached < first.to {
			s.isStopped.Store(true)
		}
		for _, found := range first.found {
			if !s.take(found.position, found.value) {
				s.reached = found.position + 1
				s.isStopped.Store(true)
				break
			}
		}
	}
}
