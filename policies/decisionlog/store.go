package decisionlog

import (
	"context"
	"errors"
	"slices"
	"time"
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
	Keys           []int32 // sorted hashes of what a search may look for in it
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
