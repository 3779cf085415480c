package decisionlog

import (
	"context"
	"maps"
	"sync"
	"time"
)

// Making a record can mean running Rego: mask rules, and rules again to find what was
// waived. Entries are recorded in order by one goroutine, until a system takes more than
// its share of that. The system then gets a lane: a queue and a goroutine of its own.

const (
	// A system gets a lane for one entry that takes slowEntry, or for taking shareOfWindow in any window.
	slowEntry     = 25 * time.Millisecond
	window        = time.Second
	shareOfWindow = 100 * time.Millisecond
	laneLasts     = 30 * time.Second

	// Past these, a lane's entries are recorded in haste, which runs no Rego. They then
	// show no waivers, and neither input nor result if masking those takes Rego or much time.
	longestWait  = 5 * time.Second
	maxLane      = 1 << 15
	maxLaneBytes = 16 << 20
)

// inHaste is a context that has ended.
var inHaste = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// recorder turns entries into blocks.
type recorder struct {
	mu      sync.Mutex
	blocks  blockWriter
	records int64 // in blocks
	waived  lastWaivers

	lanes       map[string]*lane
	spent       map[string]time.Duration // by system, in this window
	windowStart time.Time
	// behind holds the systems whose lanes have a backlog. Requests read it without the lock.
	behind sync.Map
}

type lane struct {
	queue     []waiting // the first is under way
	bytes     int
	slowUntil time.Time
}

type waiting struct {
	Entry
	since time.Time
}

func newRecorder() *recorder {
	return &recorder{waived: lastWaivers{}, lanes: map[string]*lane{}, spent: map[string]time.Duration{}}
}

// batch is entries that one goroutine is going through.
type batch struct {
	entries     []Entry
	at          int // -1 until its goroutine has started
	isAbandoned bool
	done        chan struct{}
}

// recordAll returns once each entry is recorded, or in a lane.
func (r *recorder) recordAll(ctx context.Context, entries []Entry) {
	for len(entries) > 0 {
		b := &batch{entries: entries, at: -1, done: make(chan struct{})}
		go r.goThrough(ctx, b)
		entries = r.supervise(b)
	}
}

// supervise gives up on a batch that is stuck at one entry, and returns those after it.
func (r *recorder) supervise(b *batch) (rest []Entry) {
	for lastSeen := -1; ; {
		select {
		case <-b.done:
			return nil
		case <-time.After(slowEntry):
		}
		r.mu.Lock()
		at := b.at
		if at == lastSeen && at >= 0 && at < len(b.entries) && r.lanes[b.entries[at].system()] == nil {
			// Its goroutine becomes the lane's.
			b.isAbandoned = true
			r.openLane(b.entries[at].system()).add(b.entries[at])
			rest = b.entries[at+1:]
		}
		r.mu.Unlock()
		if b.isAbandoned {
			return rest
		}
		lastSeen = at
	}
}

func (r *recorder) goThrough(ctx context.Context, b *batch) {
	defer close(b.done)
	var scratch Record
	r.mu.Lock()
	defer r.mu.Unlock()
	for b.at = 0; b.at < len(b.entries); b.at++ {
		entry := b.entries[b.at]
		switch lane := r.lanes[entry.system()]; {
		case lane == nil:
			r.charge(entry.system(), r.record(ctx, &entry, &scratch))
		case len(lane.queue) >= maxLane || lane.bytes > maxLaneBytes:
			r.record(inHaste, &entry, &scratch)
		default:
			lane.add(entry)
			switch len(lane.queue) {
			case 1:
				go r.runLane(ctx, lane)
			case backlog:
				r.behind.Store(entry.system(), true)
			}
		}
		if b.isAbandoned {
			r.lanes[entry.system()].finishFirst()
			r.drain(ctx, r.lanes[entry.system()])
			return
		}
	}
}

// record is called with the lock held, which it lets go of meanwhile.
func (r *recorder) record(ctx context.Context, entry *Entry, scratch *Record) (took time.Duration) {
	r.mu.Unlock()
	started := time.Now()
	entry.record(ctx, scratch)
	took = time.Since(started)
	r.mu.Lock()
	if !scratch.IsDropped {
		r.blocks.add(scratch)
		r.records++
	}
	r.waived.note(scratch)
	return took
}

func (r *recorder) charge(system string, took time.Duration) {
	const negligible = 100 * time.Microsecond
	if took < negligible {
		return
	}
	if time.Since(r.windowStart) > window {
		r.windowStart = time.Now()
		clear(r.spent)
	}
	r.spent[system] += took
	if r.spent[system] > shareOfWindow && r.lanes[system] == nil {
		r.openLane(system)
	}
}

func (r *recorder) openLane(system string) *lane {
	r.lanes[system] = &lane{slowUntil: time.Now().Add(laneLasts)}
	return r.lanes[system]
}

func (r *recorder) hasLanes() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.lanes) > 0
}

func (l *lane) add(entry Entry) {
	l.queue = append(l.queue, waiting{entry, time.Now()})
	l.bytes += entry.Size
}

func (l *lane) finishFirst() {
	l.bytes -= l.queue[0].Size
	l.queue[0] = waiting{}
	l.queue = l.queue[1:]
}

func (r *recorder) runLane(ctx context.Context, l *lane) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.drain(ctx, l)
}

// drain is called with the lock held.
func (r *recorder) drain(ctx context.Context, l *lane) {
	var scratch Record
	for len(l.queue) > 0 {
		first := l.queue[0]
		recording := ctx
		if time.Since(first.since) > longestWait {
			recording = inHaste
		}
		took := r.record(recording, &first.Entry, &scratch)
		if took > slowEntry {
			l.slowUntil = time.Now().Add(laneLasts)
		}
		l.finishFirst()
		if len(l.queue) == backlog/2 {
			r.behind.Delete(first.system())
		}
	}
}

func (r *recorder) isBehindWith(system string) bool {
	_, isBehind := r.behind.Load(system)
	return isBehind
}

// awaitLanes waits for what is in the lanes now, but not for a lane whose first entry is older than some age.
// It returns how many entries are left in them.
func (r *recorder) awaitLanes(age time.Duration) (left int) {
	asked := time.Now()
	for {
		isWorthWaiting := false
		left = 0
		r.mu.Lock()
		for _, l := range r.lanes {
			left += len(l.queue)
			isWorthWaiting = isWorthWaiting || (len(l.queue) > 0 && !l.queue[0].since.After(asked) && time.Since(l.queue[0].since) < age)
		}
		r.mu.Unlock()
		if !isWorthWaiting {
			return left
		}
		time.Sleep(2 * time.Millisecond)
	}
}

// take returns all that has been recorded since it was last called.
func (r *recorder) take() (blocks []Block, records int64, marks []Mark) {
	r.mu.Lock()
	defer r.mu.Unlock()
	blocks, records, marks = r.blocks.take(), r.records, r.waived.marks()
	r.records = 0
	clear(r.waived)
	maps.DeleteFunc(r.lanes, func(_ string, l *lane) bool { return len(l.queue) == 0 && time.Now().After(l.slowUntil) })
	return blocks, records, marks
}
