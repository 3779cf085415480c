package decisionlog

import (
	"context"
	"fmt"
	"slices"
	"time"

	"overrule/policies"
)

// Tail is a reader that follows the end of the log.
type Tail struct {
	log     *Log
	filter  Filter
	started time.Time
	next    int64
}

// Tail returns a reader of the records that are logged from now on, by any replica.
func (l *Log) Tail(ctx context.Context, filter Filter) (*Tail, error) {
	t := &Tail{log: l, filter: filter, started: time.Now()}
	last, err := l.store.Blocks(ctx, Scan{Limit: 1})
	t.next = 1
	if len(last) > 0 {
		t.next = last[0].Number + 1
	}
	return t, err
}

// maxLag is how many blocks a tail may fall behind before it is dropped.
const maxLag = 256

// Next waits for more records, and returns them oldest first.
func (t *Tail) Next(ctx context.Context) ([]*Record, error) {
	const poll = 500 * time.Millisecond // for what other replicas write
	for {
		t.log.mu.Lock()
		written := t.log.written
		t.log.mu.Unlock()
		blocks, err := t.log.store.Blocks(ctx, Scan{From: t.next, Ascending: true, Limit: maxLag})
		if err != nil {
			return nil, fmt.Errorf("reading the decision log: %w", err)
		}
		if len(blocks) == maxLag {
			return nil, policies.Errorf(policies.Overloaded, "the subscription has fallen too far behind the log")
		}
		var picked []*Record
		for i := range blocks {
			records, err := blocks[i].Records()
			if err != nil {
				return nil, err
			}
			t.next = blocks[i].Number + 1
			picked = append(picked, slices.DeleteFunc(records, func(r *Record) bool {
				// An agent's decisions are always older than their upload.
				return !t.filter.picks(r) || (r.Agent == "" && r.Time.Before(t.started))
			})...)
		}
		if len(picked) > 0 {
			return picked, nil
		}
		select {
		case <-written:
		case <-time.After(poll):
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
