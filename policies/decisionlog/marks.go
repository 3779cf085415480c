package decisionlog

import (
	"context"
	"slices"
	"strings"
	"time"
)

// Mark queues a mark, to be written with the next batch.
func (l *Log) Mark(mark Mark) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old, found := l.marks[mark.Key]
	const mostMarks = 1 << 15
	hasRoom := found || len(l.marks) < mostMarks
	if hasRoom && !mark.Time.Before(old.Time) {
		l.marks[mark.Key] = mark
	}
}

// Marks returns the marks whose keys start with a prefix, in key order, less that prefix.
func (l *Log) Marks(ctx context.Context, prefix string) ([]Mark, error) {
	l.flush(ctx)
	marks, err := l.store.Marks(ctx, prefix)
	for i := range marks {
		marks[i].Key = strings.TrimPrefix(marks[i].Key, prefix)
	}
	return marks, err
}

const waivedPrefix = "waived/"

// LastWaived returns when each exception, as system/name, last waived a rule within the log's age.
// The decision itself may have been dropped or trimmed.
func (l *Log) LastWaived(ctx context.Context) (map[string]time.Time, error) {
	l.Flush(ctx)
	since := l.retained(Filter{}).Since
	marks, err := l.Marks(ctx, waivedPrefix)
	times := map[string]time.Time{}
	for _, mark := range marks {
		if !mark.Time.Before(since) {
			times[mark.Key] = mark.Time.UTC()
		}
	}
	return times, err
}

// lastWaivers are when exceptions, as a system and a name, last waived a rule.
type lastWaivers map[[2]string]time.Time

// note is also for a record that is dropped, or an exception that is in use would look unused.
func (w lastWaivers) note(record *Record) {
	for _, name := range record.Waivers {
		exception := [2]string{record.System, name}
		w[exception] = slices.MaxFunc([]time.Time{w[exception], record.Time}, time.Time.Compare)
	}
}

func (w lastWaivers) marks() (marks []Mark) {
	for exception, at := range w {
		marks = append(marks, Mark{Key: waivedPrefix + exception[0] + "/" + exception[1], Time: at})
	}
	return marks
}
