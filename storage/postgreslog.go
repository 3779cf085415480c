package storage

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"overrule/policies/decisionlog"
)

type postgresLog struct {
	*postgresStore
	marksTrimmed time.Time
}

// send runs statements as one transaction, after any other replica's.
func (l *postgresLog) send(ctx context.Context, queue func(*pgx.Batch)) error {
	batch := &pgx.Batch{}
	batch.Queue(`SELECT FROM overrule_log_meta FOR UPDATE`)
	queue(batch)
	err := l.pool.SendBatch(ctx, batch).Close()
	if hasCode(err, duplicateKeyCode) {
		return decisionlog.ErrReceived
	}
	return l.unavailable(err, "")
}

func asBytes(receipts []decisionlog.Receipt) [][]byte {
	texts := make([][]byte, len(receipts))
	for i := range receipts {
		texts[i] = receipts[i][:]
	}
	return texts
}

func (l *postgresLog) Received(ctx context.Context, receipts []decisionlog.Receipt) ([]decisionlog.Receipt, error) {
	// Every upload asks this first. One that is refused now is sent again, rather than lost with the host that is stopped.
	if err := l.hosts.checkOnePrimary(); err != nil {
		return nil, err
	}
	return collect(ctx, l.postgresStore, func(row pgx.CollectableRow) (receipt decisionlog.Receipt, err error) {
		var text []byte
		err = row.Scan(&text)
		copy(receipt[:], text)
		return receipt, err
	}, `SELECT receipt FROM overrule_log_receipts WHERE receipt = ANY($1)`, asBytes(receipts))
}

func (l *postgresLog) Append(ctx context.Context, blocks []decisionlog.Block, marks []decisionlog.Mark) error {
	// Keys in order are quicker to insert.
	slices.SortFunc(marks, func(a, b decisionlog.Mark) int { return strings.Compare(a.Key, b.Key) })
	var keys, values [][]byte
	var times []int64
	for _, mark := range marks {
		keys = append(keys, []byte(mark.Key))
		times = append(times, mark.Time.UnixNano())
		values = append(values, mark.Value)
	}
	return l.send(ctx, func(batch *pgx.Batch) {
		for i := range blocks {
			block := &blocks[i]
			batch.Queue(`WITH numbered AS (UPDATE overrule_log_meta SET last = last + 1, size = size + $3 RETURNING last)
				INSERT INTO overrule_log_blocks SELECT last, $1, $2, $3, $4, $5 FROM numbered`,
				block.Oldest.UnixNano(), block.Newest.UnixNano(), block.Size(), block.Keys, block.Data)
			if len(block.Receipts) > 0 {
				batch.Queue(commitToDisk)
				batch.Queue(`INSERT INTO overrule_log_receipts SELECT unnest($1::bytea[]), last FROM overrule_log_meta`, asBytes(block.Receipts))
			}
		}
		batch.Queue(`INSERT INTO overrule_log_marks AS old SELECT * FROM unnest($1::bytea[], $2::bigint[], $3::bytea[])
			ON CONFLICT (key) DO UPDATE SET time = excluded.time, value = excluded.value WHERE old.time <= excluded.time`, keys, times, values)
	})
}

// nanoseconds is UnixNano for times that it can express, and the nearest end for others.
func nanoseconds(t time.Time) int64 { return int64(t.Sub(time.Unix(0, 0))) }

func (l *postgresLog) Blocks(ctx context.Context, scan decisionlog.Scan) ([]decisionlog.Block, error) {
	const query = `SELECT number, oldest, newest, data FROM overrule_log_blocks WHERE newest >= $2 AND oldest <= $3 AND keys @> $4 AND `
	direction := `number >= $1 ORDER BY number LIMIT $5`
	from := scan.From
	until := int64(math.MaxInt64)
	if !scan.Ascending {
		direction = `number <= $1 ORDER BY number DESC LIMIT $5`
		if from == 0 {
			from = math.MaxInt64
		}
	}
	if !scan.Until.IsZero() {
		until = nanoseconds(scan.Until)
	}
	return collect(ctx, l.postgresStore, func(row pgx.CollectableRow) (block decisionlog.Block, err error) {
		var oldest, newest int64
		err = row.Scan(&block.Number, &oldest, &newest, &block.Data)
		block.Oldest = time.Unix(0, oldest)
		block.Newest = time.Unix(0, newest)
		return block, err
	}, query+direction, from, nanoseconds(scan.Since), until, append([]int32{}, scan.Keys...), scan.Limit)
}

func (l *postgresLog) Marks(ctx context.Context, prefix string) ([]decisionlog.Mark, error) {
	// Keys are UTF-8, in which no byte is 0xff.
	return collect(ctx, l.postgresStore, func(row pgx.CollectableRow) (mark decisionlog.Mark, err error) {
		var key []byte
		var at int64
		err = row.Scan(&key, &at, &mark.Value)
		mark.Key = string(key)
		mark.Time = time.Unix(0, at)
		return mark, err
	}, `SELECT key, time, value FROM overrule_log_marks WHERE key >= $1 AND key < $2 ORDER BY key`, []byte(prefix), []byte(prefix+"\xff"))
}

func (l *postgresLog) Trim(ctx context.Context, before time.Time, maxBytes int64) error {
	return l.send(ctx, func(batch *pgx.Batch) {
		// It stops at the first block that may stay, so it reads only those that go.
		batch.Queue(`
			WITH kept AS (
				SELECT number FROM (
					SELECT number, newest, sum(size) OVER (ORDER BY number ROWS UNBOUNDED PRECEDING) - size AS freed
					FROM overrule_log_blocks ORDER BY number
				) AS blocks
				WHERE newest >= $1 AND (SELECT size FROM overrule_log_meta) - freed <= $2::bigint LIMIT 1
			), gone AS (
				DELETE FROM overrule_log_blocks WHERE number < coalesce((SELECT number FROM kept), $3) RETURNING number, size
			), forgotten AS (
				DELETE FROM overrule_log_receipts WHERE block <= (SELECT max(number) FROM gone)
			)
			UPDATE overrule_log_meta SET size = size - (SELECT sum(size) FROM gone) WHERE EXISTS (SELECT FROM gone)`,
			nanoseconds(before), maxBytes, int64(math.MaxInt64))
		if before.Sub(l.marksTrimmed) >= time.Minute {
			l.marksTrimmed = before
			batch.Queue(`DELETE FROM overrule_log_marks WHERE time < $1`, nanoseconds(before))
		}
	})
}
