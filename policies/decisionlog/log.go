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
	// FlushInterval is how long a decision waits to be written, and so about what a crash loses.
	FlushInterval = 200 * time.Millisecond
	trimInterval  = 2 * time.Second
	storeTimeout  = 10 * time.Second

	// The queue's bounds. Past either, decisions are dropped and counted.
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
	marks       map[string]Mark
	written     chan struct{} // closed and replaced whenever blocks are written

	wake    chan struct{}
	flushes chan chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}

	logged, dropped atomic.Int64
}

// Open starts the writer, which runs until Close.
func Open(store Store, retention Retention, logger *slog.Logger) *Log {
	ctx, stop := context.WithCancel(context.Background())
	l := &Log{
		store: store, retention: retention, logger: logger, marks: map[string]Mark{}, written: make(chan struct{}),
		wake: make(chan struct{}, 1), flushes: make(chan chan struct{}), stop: stop, stopped: make(chan struct{}),
	}
	go l.run(ctx)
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

// Add queues a decision. It never waits: if the queue is full, the decision is dropped and counted.
func (l *Log) Add(entry Entry) {
	if !l.Offer(entry) {
		l.dropped.Add(1)
	}
}

// Offer queues all of some decisions, or none and reports false.
func (l *Log) Offer(entries ...Entry) bool {
	size := 0
	for i := range entries {
		size += entries[i].Size
	}
	l.mu.Lock()
	fits := len(l.queue) == 0 || (len(l.queue)+len(entries) <= maxQueued && l.queuedBytes+size <= maxQueuedBytes)
	if fits {
		l.queue = append(l.queue, entries...)
		l.queuedBytes += size
	}
	queued := len(l.queue)
	l.mu.Unlock()
	if queued >= eagerBatch {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
	if queued >= backlog {
		runtime.Gosched() // one writer among many busy requests would not get its share of the processors
	}
	return fits
}

// Mark queues a mark, to be written with the next batch.
func (l *Log) Mark(mark Mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old, found := l.marks[mark.Key]
	hasRoom := found || len(l.marks) < maxQueued
	if hasRoom && !mark.Time.Before(old.Time) {
		l.marks[mark.Key] = mark
	}
}

// Flush waits until all that is queued has been written, so that a reader sees its own decisions.
func (l *Log) Flush(ctx context.Context) {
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

// writer is the state of the one goroutine that writes.
type writer struct {
	*Log
	blocks  blockWriter
	pending int64 // the records in blocks
	spare   []Entry
	scratch Record
	failing bool
}

func (l *Log) run(ctx context.Context) {
	defer close(l.stopped)
	w := &writer{Log: l}
	flush := time.NewTicker(FlushInterval)
	trim := time.NewTicker(trimInterval)
	defer flush.Stop()
	defer trim.Stop()
	lasting := context.WithoutCancel(ctx)
	for {
		select {
		case <-l.wake:
			w.encode(lasting)
		case <-flush.C:
			w.write(lasting)
		case done := <-l.flushes:
			w.write(lasting)
			close(done)
		case <-trim.C:
			err := w.withTimeout(lasting, func(ctx context.Context) error {
				return l.store.Trim(ctx, time.Now().Add(-l.retention.MaxAge), l.retention.MaxBytes)
			})
			w.report(err)
		case <-ctx.Done():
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
	w.mu.Unlock()
	waived := map[[2]string]time.Time{}
	for i := range entries {
		record, isKept := entries[i].record(ctx, &w.scratch)
		if isKept {
			w.blocks.add(record)
			w.pending++
		}
		// An exception that is in use must not look unused because its decisions are dropped.
		for _, name := range record.Waivers {
			waived[[2]string{record.System, name}] = record.Time
		}
	}
	for exception, at := range waived {
		w.Mark(Mark{Key: waivedPrefix + exception[0] + "/" + exception[1], Time: at})
	}
	clear(entries)
	w.spare = entries[:0]
}

func (w *writer) write(ctx context.Context) {
	w.encode(ctx)
	w.mu.Lock()
	marks := slices.Collect(maps.Values(w.marks))
	clear(w.marks)
	w.mu.Unlock()
	blocks := w.blocks.take()
	records := w.pending
	w.pending = 0
	if len(blocks)+len(marks) == 0 {
		return
	}
	err := w.withTimeout(ctx, func(ctx context.Context) error { return w.store.Append(ctx, blocks, marks) })
	w.report(err)
	if err != nil {
		w.dropped.Add(records)
		for _, mark := range marks {
			w.Mark(mark)
		}
		return
	}
	w.logged.Add(records)
	w.mu.Lock()
	close(w.written)
	w.written = make(chan struct{})
	w.mu.Unlock()
}

func (*writer) withTimeout(ctx context.Context, do func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return do(ctx)
}

// report logs when the store starts failing, and not five times a second after that.
func (w *writer) report(err error) {
	if err != nil && !w.failing {
		w.logger.Error("the decision log cannot be written, and is dropping decisions", "error", err)
	}
	w.failing = err != nil
}
