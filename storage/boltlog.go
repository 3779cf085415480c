package storage

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"sort"
	"strings"
	"time"

	"go.etcd.io/bbolt"

	"overrule/policies/decisionlog"
)

var (
	summariesBucket     = []byte("summaries")      // number → oldest, newest, size, keys
	blocksBucket        = []byte("blocks")         // number → data
	marksBucket         = []byte("marks")          // key → time, value
	receiptsBucket      = []byte("receipts")       // receipt → number
	blockReceiptsBucket = []byte("block receipts") // number → its receipts, one after another

	logBuckets = buckets{
		ofFormat1: [][]byte{summariesBucket, blocksBucket, marksBucket},
		added:     [][]byte{receiptsBucket, blockReceiptsBucket},
	}

	sizeKey = []byte("size")
)

type boltLog struct {
	*boltFile
	marksTrimmed time.Time
}

func openBoltLog(path string) (*boltLog, error) {
	file, err := openBoltFile(path, logBuckets)
	if err != nil {
		return nil, err
	}
	if err := file.upgrade(logBuckets, func(*bbolt.Tx) error { return nil }); err != nil {
		return nil, errors.Join(err, file.db.Close())
	}
	return &boltLog{boltFile: file}, nil
}

// summary is read in place, so that a scan passes over a block without copying anything.
type summary []byte

const summaryFixed = 3 * 8

func newSummary(block *decisionlog.Block) summary {
	s := slices.Concat(numberKey(block.Oldest.UnixNano()), numberKey(block.Newest.UnixNano()), numberKey(block.Size()))
	for _, key := range block.Keys {
		s = binary.BigEndian.AppendUint32(s, uint32(key))
	}
	return s
}

func (s summary) oldest() time.Time { return time.Unix(0, number(s[:8])) }
func (s summary) newest() time.Time { return time.Unix(0, number(s[8:16])) }
func (s summary) size() int64       { return number(s[16:24]) }

func (s summary) hasKey(key int32) bool {
	at := func(i int) int32 { return int32(binary.BigEndian.Uint32(s[summaryFixed+4*i:])) }
	n := (len(s) - summaryFixed) / 4
	i := sort.Search(n, func(i int) bool { return at(i) >= key })
	return i < n && at(i) == key
}

func addSize(tx *bbolt.Tx, delta int64) error {
	meta := tx.Bucket(metaBucket)
	return meta.Put(sizeKey, numberKey(number(meta.Get(sizeKey))+delta))
}

func (l *boltLog) Append(_ context.Context, blocks []decisionlog.Block, marks []decisionlog.Mark) error {
	// bbolt is slow to insert many keys out of order in one transaction.
	slices.SortFunc(marks, func(a, b decisionlog.Mark) int { return strings.Compare(a.Key, b.Key) })
	return l.update(func(tx *bbolt.Tx) error {
		for i := range blocks {
			if err := putBlock(tx, &blocks[i]); err != nil {
				return err
			}
		}
		for _, mark := range marks {
			if err := putMark(tx.Bucket(marksBucket), mark); err != nil {
				return err
			}
		}
		return nil
	})
}

func putBlock(tx *bbolt.Tx, block *decisionlog.Block) error {
	summaries := tx.Bucket(summariesBucket)
	summaries.FillPercent = 1 // it only grows at its end
	n, err := summaries.NextSequence()
	if err != nil {
		return err
	}
	key := numberKey(int64(n))
	if err := summaries.Put(key, newSummary(block)); err != nil {
		return err
	}
	if err := appendSealed(tx.Bucket(blocksBucket), key, block.Data); err != nil {
		return err
	}
	if err := putReceipts(tx, key, block.Receipts); err != nil {
		return err
	}
	return addSize(tx, block.Size())
}

func putReceipts(tx *bbolt.Tx, block []byte, receipts []decisionlog.Receipt) error {
	if len(receipts) == 0 {
		return nil
	}
	var joined []byte
	for _, receipt := range receipts {
		if tx.Bucket(receiptsBucket).Get(receipt[:]) != nil {
			return decisionlog.ErrReceived
		}
		if err := tx.Bucket(receiptsBucket).Put(receipt[:], block); err != nil {
			return err
		}
		joined = append(joined, receipt[:]...)
	}
	return tx.Bucket(blockReceiptsBucket).Put(block, joined)
}

func deleteBlock(tx *bbolt.Tx, key []byte) error {
	var errs []error
	for receipt := range slices.Chunk(tx.Bucket(blockReceiptsBucket).Get(key), len(decisionlog.Receipt{})) {
		errs = append(errs, tx.Bucket(receiptsBucket).Delete(receipt))
	}
	for _, bucket := range [][]byte{summariesBucket, blocksBucket, blockReceiptsBucket} {
		errs = append(errs, tx.Bucket(bucket).Delete(key))
	}
	return errors.Join(errs...)
}

func (l *boltLog) Received(_ context.Context, receipts []decisionlog.Receipt) (found []decisionlog.Receipt, err error) {
	err = l.view(func(tx *bbolt.Tx) error {
		for _, receipt := range receipts {
			if tx.Bucket(receiptsBucket).Get(receipt[:]) != nil {
				found = append(found, receipt)
			}
		}
		return nil
	})
	return found, err
}

// putMark leaves a later mark of the same key as it is.
func putMark(bucket *bbolt.Bucket, mark decisionlog.Mark) error {
	key := []byte(mark.Key)
	at := mark.Time.UnixNano()
	if old := bucket.Get(key); old != nil && number(old[:8]) > at {
		return nil
	}
	return bucket.Put(key, append(numberKey(at), mark.Value...))
}

func (l *boltLog) Blocks(ctx context.Context, scan decisionlog.Scan) (blocks []decisionlog.Block, err error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	err = l.view(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(summariesBucket).Cursor()
		key, value := cursor.Seek(numberKey(scan.From))
		step := cursor.Next
		if !scan.Ascending {
			step = cursor.Prev
			if scan.From == 0 || key == nil {
				key, value = cursor.Last()
			} else if number(key) > scan.From {
				key, value = step()
			}
		}
		for ; key != nil && len(blocks) < scan.Limit; key, value = step() {
			if s := summary(value); scan.Admits(s.oldest(), s.newest(), s.hasKey) {
				data, err := unseal(key, tx.Bucket(blocksBucket).Get(key))
				if err != nil {
					return err
				}
				blocks = append(blocks, decisionlog.Block{Number: number(key), Oldest: s.oldest(), Newest: s.newest(), Data: bytes.Clone(data)})
			}
		}
		return nil
	})
	return blocks, err
}

func (l *boltLog) Marks(_ context.Context, prefix string) (marks []decisionlog.Mark, err error) {
	err = l.view(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(marksBucket).Cursor()
		for key, value := cursor.Seek([]byte(prefix)); key != nil && bytes.HasPrefix(key, []byte(prefix)); key, value = cursor.Next() {
			marks = append(marks, decisionlog.Mark{Key: string(key), Time: time.Unix(0, number(value[:8])), Value: bytes.Clone(value[8:])})
		}
		return nil
	})
	return marks, err
}

func (l *boltLog) Trim(_ context.Context, before time.Time, maxBytes int64) error {
	isStale := func(mark []byte) bool { return mark != nil && number(mark[:8]) < before.UnixNano() }
	// Finding out first spares an idle server a write every time.
	var blocks, marks [][]byte
	var freed int64
	err := l.view(func(tx *bbolt.Tx) error {
		defer forgetPages(tx) // or the process would seem to grow with its log
		size := number(tx.Bucket(metaBucket).Get(sizeKey))
		cursor := tx.Bucket(summariesBucket).Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			s := summary(value)
			if size-freed <= maxBytes && !s.newest().Before(before) {
				break
			}
			blocks = append(blocks, bytes.Clone(key))
			freed += s.size()
		}
		if before.Sub(l.marksTrimmed) < time.Minute {
			return nil
		}
		l.marksTrimmed = before
		return tx.Bucket(marksBucket).ForEach(func(key, value []byte) error {
			if isStale(value) {
				marks = append(marks, bytes.Clone(key))
			}
			return nil
		})
	})
	if err != nil || len(blocks)+len(marks) == 0 {
		return err
	}
	return l.update(func(tx *bbolt.Tx) error {
		errs := []error{addSize(tx, -freed)}
		for _, key := range blocks {
			errs = append(errs, deleteBlock(tx, key))
		}
		for _, key := range marks {
			if isStale(tx.Bucket(marksBucket).Get(key)) { // an upload may have renewed it since
				errs = append(errs, tx.Bucket(marksBucket).Delete(key))
			}
		}
		return errors.Join(errs...)
	})
}
