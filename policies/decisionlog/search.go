package decisionlog

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"time"

	"overrule/policies"
)

// Position is where a record lies in the log.
type Position struct {
	Block int64
	Index int
}

// Filter picks records. A field that is zero picks all.
type Filter struct {
	ID      string
	System  string
	Stack   string
	Subject *string
	Allowed *bool
	Reason  policies.Reason
	// StackVerdict is what Stack, or any stack if that is "", must have said.
	StackVerdict policies.Verdict
	// WouldDeny picks allowed requests that Stack's monitored rules would have denied.
	WouldDeny bool
	// HasRuleUses passes over the blocks in which no rule of Stack fired or was waived.
	HasRuleUses  bool
	Since, Until time.Time
	// Also, if set, has the last word on each record.
	Also func(*Record) bool
}

func (f *Filter) scan() Scan {
	scan := Scan{Since: f.Since, Until: f.Until, Limit: 16}
	want := func(kind byte, text string) {
		if text != "" {
			scan.Keys = append(scan.Keys, key(kind, text))
		}
	}
	want(idKey, f.ID)
	want(systemKey, f.System)
	want(stackKey, f.Stack)
	want(reasonKey, string(f.Reason))
	if f.Subject != nil {
		want(subjectKey, *f.Subject)
	}
	if f.WouldDeny {
		want(monitorKey, f.Stack)
	}
	if f.HasRuleUses {
		want(ruleKey, f.Stack)
	}
	return scan
}

func (f *Filter) picks(r *Record) bool {
	return f.picksByStack(r) &&
		unsetOrEqual(f.ID, r.ID) &&
		unsetOrEqual(f.System, r.System) &&
		unsetOrEqual(f.Reason, r.Reason) &&
		(f.Subject == nil || *f.Subject == r.Subject) &&
		(f.Allowed == nil || (*f.Allowed == r.Allowed() && r.HasVerdict())) &&
		!r.Time.Before(f.Since) &&
		(f.Until.IsZero() || r.Time.Before(f.Until)) &&
		(f.Also == nil || f.Also(r))
}

// picksByStack reports whether one stack of the record meets all that the filter asks of a stack.
func (f *Filter) picksByStack(r *Record) bool {
	if f.Stack == "" && f.StackVerdict == "" && !f.WouldDeny {
		return true
	}
	for _, s := range r.Stacks {
		wouldDeny := r.Allowed() && s.Monitored == policies.Deny
		if unsetOrEqual(f.Stack, s.Stack) && unsetOrEqual(f.StackVerdict, s.Verdict) && (wouldDeny || !f.WouldDeny) {
			return true
		}
	}
	return false
}

func unsetOrEqual[T ~string](wanted, actual T) bool { return wanted == "" || wanted == actual }

// retained narrows a filter to what is within the log's age, whether or not it has been trimmed yet.
func (l *Log) retained(filter Filter) Filter {
	if oldest := time.Now().Add(-l.retention.MaxAge); filter.Since.Before(oldest) {
		filter.Since = oldest
	}
	return filter
}

// Search yields the records that a filter picks, the last logged first. With
// after set, it goes on from there.
func (l *Log) Search(ctx context.Context, filter Filter, after *Position) iter.Seq2[*Record, error] {
	return func(yield func(*Record, error) bool) {
		filter := l.retained(filter)
		scan := filter.scan()
		if after != nil {
			scan.From = after.Block
		} else {
			l.Flush(ctx)
		}
		for {
			blocks, err := l.store.Blocks(ctx, scan)
			for i := 0; i < len(blocks) && err == nil; i++ {
				var records []*Record
				records, err = blocks[i].Records()
				for _, r := range slices.Backward(records) {
					seen := after != nil && r.Position.Block == after.Block && r.Position.Index >= after.Index
					if !seen && filter.picks(r) && !yield(r, nil) {
						return
					}
				}
				scan.From = blocks[i].Number - 1
			}
			if err != nil {
				yield(nil, fmt.Errorf("reading the decision log: %w", err))
			}
			if err != nil || len(blocks) < scan.Limit || scan.From == 0 {
				return
			}
		}
	}
}

// Oldest returns when the oldest decision still in the log was made, or nil if it is empty.
func (l *Log) Oldest(ctx context.Context) (*time.Time, error) {
	l.Flush(ctx)
	since := l.retained(Filter{}).Since
	first, err := l.store.Blocks(ctx, Scan{Ascending: true, Since: since, Limit: 1})
	if len(first) == 0 {
		return nil, err
	}
	if first[0].Oldest.Before(since) {
		return &since, nil
	}
	return new(first[0].Oldest.UTC()), nil
}
