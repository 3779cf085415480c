package decisionlog

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"overrule/policies"
)

// An agent forgets what has been acknowledged, and sends again what has not. So its
// records are on disk before it gets its answer, each with a receipt that keeps out a second copy.

// delivery is one upload's records, waiting to be stored.
type delivery struct {
	records []*Record
	stored  chan error
}

// Receive stores an agent's records, apart from those that the log has already.
func (l *Log) Receive(ctx context.Context, records []*Record) error {
	waiting := delivery{records, make(chan error, 1)}
	select {
	case l.deliveries <- waiting:
	case <-l.stopped:
		return policies.Errorf(policies.Unavailable, "the server is stopping")
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err := <-waiting.stored; err != nil {
		return errors.Join(policies.Errorf(policies.Unavailable, "the decisions could not be stored; send them again"), err)
	}
	return nil
}

// receive stores all the deliveries that are waiting in one transaction, again and again until ctx ends.
func (l *Log) receive(ctx context.Context) {
	for {
		var group []delivery
		select {
		case first := <-l.deliveries:
			group = append(group, first)
		case <-ctx.Done():
			return
		}
		records := group[0].records
		const mostAtOnce = 1 << 15
		for isMore := true; isMore && len(records) < mostAtOnce; {
			select {
			case next := <-l.deliveries:
				group = append(group, next)
				records = append(records, next.records...)
			default:
				isMore = false
			}
		}
		err := withTimeout(context.WithoutCancel(ctx), func(ctx context.Context) error { return l.storeOnce(ctx, records) })
		for _, each := range group {
			each.stored <- err
		}
	}
}

func (r *Record) receipt() Receipt {
	hash := sha256.Sum256([]byte(r.System + "/" + r.ID))
	return Receipt(hash[:len(Receipt{})])
}

func (l *Log) storeOnce(ctx context.Context, records []*Record) error {
	receipts := make([]Receipt, len(records))
	for i, record := range records {
		receipts[i] = record.receipt()
	}
	for {
		received, err := l.store.Received(ctx, receipts)
		if err != nil {
			return err
		}
		err = l.storeAllBut(ctx, records, received)
		if !errors.Is(err, ErrReceived) {
			return err
		}
		time.Sleep(time.Millisecond) // another replica was given the same upload
	}
}

func (l *Log) storeAllBut(ctx context.Context, records []*Record, received []Receipt) error {
	isStored := map[Receipt]bool{}
	for _, receipt := range received {
		isStored[receipt] = true
	}
	var blocks blockWriter
	added := 0
	waived := lastWaivers{}
	for _, record := range records {
		waived.note(record)
		if receipt := record.receipt(); !isStored[receipt] && !record.IsDropped {
			isStored[receipt] = true
			blocks.add(record, receipt)
			added++
		}
	}
	if added+len(waived) == 0 {
		return nil
	}
	err := l.store.Append(ctx, blocks.take(), waived.marks())
	if err == nil {
		l.noteWritten(int64(added))
	}
	return err
}
