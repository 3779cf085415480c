package decisionlog

import (
	"context"
	"log/slog"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Retention bounds the log.
type Retention struct {
	MaxAge   time.Duration
	MaxBytes int64
}

const (
	// flushInterval is how long a decision waits to be written, and so about what a crash loses.
	flushInterval = 200 * time.Millisecond
	trimInterval  = 2 * time.Second
	storeTimeout  = 10 * time.Second

	// The queue's bounds: see makeRoom.
	maxQueued      = 1 << 15
	maxQueuedBytes = 64 << 20
	// eagerBatch is how many decisions are worth waking the writer for.
	eagerBatch = 128
	backlog    = 1024
)

// Log takes decisions from the request path, and writes them in batches.
type Log struct {
	store     Store
	retention Retention
	logger    *slog.Logger

	mu          sync.Mutex
	queue       []Entry
	queuedBytes int
	reserveUsed map[string]int // by system
	marks       map[string]Mark
	written     chan struct{} // closed and replaced after each write

	wake       chan struct{}
	flushes    chan chan struct{}
	deliveries chan delivery
	recorder   *recorder
	stop       context.CancelFunc
	stopped    chan struct{}

	logged, dropped atomic.Int64
}

// Open starts the writer, which runs until Close.
func Open(store Store, retention Retention, logger *slog.Logger) *Log {
	ctx, stop := context.WithCancel(context.Background())
	l := &Log{
		store: store, retention: retention, logger: logger, marks: map[string]Mark{}, written: make(chan struct{}),
		wake: make(chan struct{}, 1), flushes: make(chan chan struct{}), stop: stop, stopped: make(chan struct{}),
		reserveUsed: map[string]int{}, deliveries: make(chan delivery), recorder: newRecorder(),
	}
	go func() {
		defer close(l.stopped)
		var running sync.WaitGroup
		running.Go(func() { l.receive(ctx) })
		l.run(ctx)
		running.Wait()
	}()
	return l
}

// Close writes what is queued and stops the writer.
func (l *Log) Close() {
	l.stop()
	<-l.stopped
}

// Written is how many decisions this process has written.
func (l *Log) Written() int64 { return l.logged.Load() }

// Dropped is how many it could not.
func (l *Log) Dropped() int64 { return l.dropped.Load() }

// Add queues a decision. It never waits: if there is no room, the decision is dropped and counted.
func (l *Log) Add(entry Entry) {
	l.mu.Lock()
	fits := l.makeRoom(&entry)
	if fits {
		l.queue = append(l.queue, entry)
	}
	queued := len(l.queue)
	l.mu.Unlock()
	if !fits {
		l.dropped.Add(1)
	}
	if queued >= eagerBatch {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
	if queued >= backlog || l.recorder.isBehindWith(entry.system()) {
		runtime.Gosched() // one writer among many busy requests would not get its share of the processors
	}
}

// makeRoom lets any system fill the queue. Beyond that is a reserve, of which
// a system may take only as much as it leaves, so that no one can take it all.
func (l *Log) makeRoom(entry *Entry) bool {
	const reserve = maxQueuedBytes
	size := max(entry.Size, maxQueuedBytes/maxQueued)
	if l.queuedBytes >= maxQueuedBytes {
		if left := maxQueuedBytes + reserve - l.queuedBytes; l.reserveUsed[entry.system()] >= left {
			return false
		}
		l.reserveUsed[entry.system()] += size
	}
	l.queuedBytes += size
	return true
}

// Flush waits until all that is queued has been written, so that a reader sees its own decisions.
// It does not wait long for a system whose entries are slow to record.
func (l *Log) Flush(ctx context.Context) {
	l.flush(ctx)
	if l.recorder.hasLanes() {
		l.recorder.awaitLanes(time.Second)
		l.flush(ctx)
	}
}

func (l *Log) flush(ctx context.Context) {
	done := make(chan struct{})
	select {
	case l.flushes <- done:
	case <-l.stopped:
		return
	case <-ctx.Done():
		return
	}
	select {
	case <-done:
	case <-ctx.Done():
	}
}

// writer is the state of the one goroutine that writes the server's own decisions.
type writer struct {
	*Log
	spare   []Entry
	failing map[string]bool // by the message that reports it
}

func (l *Log) run(ctx context.Context) {
	w := &writer{Log: l, failing: map[string]bool{}}
	flush := time.NewTicker(flushInterval)
	trim := time.NewTicker(trimInterval)
	defer flush.Stop()
	defer trim.Stop()
	lasting := context.WithoutCancel(ctx)
	recording, hurry := context.WithCancel(lasting)
	defer hurry()
	for {
		select {
		case <-l.wake:
			w.encode(recording)
		case <-flush.C:
			w.encode(recording)
			w.write(lasting)
		case done := <-l.flushes:
			w.encode(recording)
			w.write(lasting)
			close(done)
		case <-trim.C:
			w.report("the decision log cannot be trimmed", withTimeout(lasting, func(ctx context.Context) error {
				return l.store.Trim(ctx, time.Now().Add(-l.retention.MaxAge), l.retention.MaxBytes)
			}))
		case <-ctx.Done():
			w.encode(recording)
			l.recorder.awaitLanes(longestWait)
			hurry()
			l.dropped.Add(int64(l.recorder.awaitLanes(2 * longestWait)))
			w.write(lasting)
			return
		}
	}
}

// encode turns the queue into blocks, which frees the decisions that it holds.
func (w *writer) encode(ctx context.Context) {
	w.mu.Lock()
	entries := w.queue
	w.queue = w.spare
	w.queuedBytes = 0
	clear(w.reserveUsed)
	w.mu.Unlock()
	w.recorder.recordAll(ctx, entries)
	clear(entries)
	w.spare = entries[:0]
}

func (w *writer) write(ctx context.Context) {
	blocks, records, waived := w.recorder.take()
	for _, mark := range waived {
		w.Mark(mark)
	}
	w.mu.Lock()
	marks := slices.Collect(maps.Values(w.marks))
	clear(w.marks)
	w.mu.Unlock()
	if len(blocks)+len(marks) == 0 {
		return
	}
	err := withTimeout(ctx, func(ctx context.Context) error { return w.store.Append(ctx, blocks, marks) })
	w.report("the decision log cannot be written, and is dropping decisions", err)
	if err != nil {
		w.dropped.Add(records)
		for _, mark := range marks {
			w.Mark(mark)
		}
		return
	}
	w.noteWritten(records)
}

func (l *Log) noteWritten(records int64) {
	l.logged.Add(records)
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.written)
	l.written = make(chan struct{})
}

func withTimeout(ctx context.Context, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return do(ctx)
}

// report logs when the store starts failing, and not five times a second after that.
func (w *writer) report(failure string, err error) {
	if err != nil && !w.failing[failure] {
		w.logger.Error(failure, "error", err)
	}
	w.failing[failure] = err != nil
}
