package decisionlog

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"

	"overrule/policies"
)

// Store keeps the log, apart from the policy.
type Store interface {
	// Append adds blocks and sets marks, in one transaction. It numbers the
	// blocks in the order in which they commit. A mark never moves back in time.
	// It stores nothing, and returns ErrReceived, if it has any of the blocks' receipts.
	Append(ctx context.Context, blocks []Block, marks []Mark) error
	// Received returns those of some receipts that its blocks have.
	Received(ctx context.Context, receipts []Receipt) ([]Receipt, error)
	// Blocks returns the first few blocks that a scan finds.
	Blocks(ctx context.Context, scan Scan) ([]Block, error)
	// Marks returns the marks whose keys start with a prefix, in key order.
	Marks(ctx context.Context, prefix string) ([]Mark, error)
	// Trim removes the oldest blocks while they are older than a time, or the
	// rest are larger than maxBytes, and the marks that are older than that time.
	Trim(ctx context.Context, before time.Time, maxBytes int64) error
}

// Block is a batch of records, compressed, with what it takes to pass over it unread.
type Block struct {
	Number         int64
	Oldest, Newest time.Time
	Keys           []int32 // sorted hashes of the ids, systems, stacks, subjects and reasons within
	Data           []byte
	Receipts       []Receipt // of the agents' decisions within; a scan leaves them out
}

// Receipt shows that an agent's decision is in the log. It lasts as long as its block.
type Receipt [16]byte

// ErrReceived says that another server has just stored the same decision.
var ErrReceived = errors.New("the log has that decision already")

// Size is what the block counts for against the log's bound.
func (b *Block) Size() int64 {
	const overhead = 64
	return int64(len(b.Data) + 4*len(b.Keys) + overhead*len(b.Receipts) + overhead)
}

// Scan picks blocks, newest first unless Ascending.
type Scan struct {
	From         int64 // the first number to look at; 0 for the start of the scan's direction
	Ascending    bool
	Keys         []int32   // the block must have all of these
	Since, Until time.Time // and overlap this time, where set
	Limit        int
}

// Admits reports whether a block's keys and times pass the scan.
func (s *Scan) Admits(oldest, newest time.Time, hasKey func(int32) bool) bool {
	return !newest.Before(s.Since) && (s.Until.IsZero() || !oldest.After(s.Until)) &&
		!slices.ContainsFunc(s.Keys, func(key int32) bool { return !hasKey(key) })
}

// Mark is the latest time that something happened, with a note about it.
type Mark struct {
	Key   string
	Time  time.Time
	Value []byte
}

// The kinds of key in a block.
const (
	idKey      = 'i'
	systemKey  = 's'
	stackKey   = 'k'
	subjectKey = 'u'
	reasonKey  = 'r'
	monitorKey = 'm' // a stack whose monitored rules denied
	ruleKey    = 'f' // a stack whose rules fired, or were waived
)

// key is FNV-1a. It is stored, so it may never change.
func key(kind byte, text string) int32 {
	const (
		offset = 2166136261
		prime  = 16777619
	)
	hash := (uint32(offset) ^ uint32(kind)) * prime
	for i := range len(text) {
		hash = (hash ^ uint32(text[i])) * prime
	}
	return int32(hash)
}

// blockWriter gathers records into blocks.
type blockWriter struct {
	done    []Block
	open    Block
	keys    map[int32]struct{}
	encoded []byte
	packed  []byte
}

// blockBytes bounds what one lookup must decompress.
const blockBytes = 256 << 10

func (w *blockWriter) add(r *Record, receipts ...Receipt) {
	switch {
	case len(w.encoded) == 0:
		w.open = Block{Oldest: r.Time, Newest: r.Time}
	case r.Time.Before(w.open.Oldest):
		w.open.Oldest = r.Time
	case r.Time.After(w.open.Newest):
		w.open.Newest = r.Time
	}
	if w.keys == nil {
		w.keys = map[int32]struct{}{}
	}
	for _, k := range [...]int32{key(idKey, r.ID), key(systemKey, r.System), key(subjectKey, r.Subject), key(reasonKey, string(r.Reason))} {
		w.keys[k] = struct{}{}
	}
	for _, s := range r.Stacks {
		w.keys[key(stackKey, s.Stack)] = struct{}{}
		if s.Monitored == policies.Deny {
			w.keys[key(monitorKey, s.Stack)] = struct{}{}
		}
	}
	for _, use := range r.Rules {
		w.keys[key(ruleKey, use.Stack)] = struct{}{}
	}
	w.open.Receipts = append(w.open.Receipts, receipts...)
	w.encoded = r.appendTo(w.encoded)
	if len(w.encoded) >= blockBytes {
		w.seal()
	}
}

func (w *blockWriter) seal() {
	if len(w.encoded) == 0 {
		return
	}
	for k := range w.keys {
		w.open.Keys = append(w.open.Keys, k)
	}
	slices.Sort(w.open.Keys)
	w.packed = s2.Encode(w.packed[:cap(w.packed)], w.encoded)
	w.open.Data = slices.Clone(w.packed)
	w.done = append(w.done, w.open)
	w.encoded = w.encoded[:0]
	clear(w.keys)
}

func (w *blockWriter) take() []Block {
	w.seal()
	blocks := w.done
	w.done = nil
	return blocks
}

// Records returns the block's records, oldest first.
func (b *Block) Records() ([]*Record, error) {
	data, err := s2.Decode(nil, b.Data)
	if err != nil {
		return nil, errDamaged
	}
	records, err := decodeRecords(data)
	for i, r := range records {
		r.Position = Position{b.Number, i}
	}
	return records, err
}
