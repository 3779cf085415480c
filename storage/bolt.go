package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"

	"go.etcd.io/bbolt"

	"overrule/policies"
	"overrule/policies/decisionlog"
)

var (
	stateBucket     = []byte("state")     // key → value
	revisionsBucket = []byte("revisions") // number → header
	editsBucket     = []byte("edits")     // number → edits
	ownersBucket    = []byte("owners")    // id, 0, number → nothing

	headKey = []byte("head")
	// sumKey holds the sum of the state's checksums, so that a row cannot go missing unseen.
	sumKey = []byte("sum")
)

type boltStore struct {
	*boltFile
	path string
	log  *boltLog
}

func openBolt(path string) (Store, error) {
	// A log shows that a store was here. Its entries name that store's revisions, not a new one's.
	if _, err := os.Stat(path + LogSuffix); err == nil {
		if info, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			if err := setLogAside(path); err != nil {
				return nil, err
			}
		} else if err == nil && info.Size() == 0 {
			return nil, errDamaged("it is empty")
		}
	}
	file, err := openBoltFile(path, stateBucket, revisionsBucket, editsBucket, ownersBucket)
	if err != nil {
		return nil, err
	}
	s := &boltStore{boltFile: file, path: path}
	if err := cmp.Or(s.checkHeaders(), s.view(verify)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func setLogAside(path string) error {
	if err := os.Rename(path+LogSuffix, path+LogSuffix+".old"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// verify checks all of the state, and as much recent history as keeps starting
// quick. Older history is checked when it is read.
func verify(tx *bbolt.Tx) error {
	if err := eachState(tx, func(_, _ []byte) {}); err != nil {
		return err
	}
	const (
		recentRevisions = 1000
		recentBytes     = 16 << 20
	)
	budget := recentBytes
	for n := head(tx); n > max(0, head(tx)-recentRevisions) && budget > 0; n-- {
		revision, err := readRevision(tx, n, false)
		if err != nil {
			return err
		}
		key := numberKey(int64(n))
		edits, err := unseal(key, tx.Bucket(editsBucket).Get(key))
		if err != nil {
			return err
		}
		for _, id := range revision.Owners {
			if found, _ := tx.Bucket(ownersBucket).Cursor().Seek(ownerKey(id, n)); !bytes.Equal(found, ownerKey(id, n)) {
				return errDamaged("revision %d is missing from the history of %q", n, id)
			}
		}
		budget -= len(edits)
	}
	if last, _ := tx.Bucket(revisionsBucket).Cursor().Last(); int(number(last)) != head(tx) {
		return errDamaged("its history does not end at its latest revision")
	}
	return nil
}

func head(tx *bbolt.Tx) int { return int(number(tx.Bucket(metaBucket).Get(headKey))) }

func eachState(tx *bbolt.Tx, visit func(key, value []byte)) error {
	var sum int64
	err := tx.Bucket(stateBucket).ForEach(func(key, sealed []byte) error {
		value, err := unseal(key, sealed)
		if err != nil {
			return err
		}
		sum += sealOf(sealed)
		visit(key, value)
		return nil
	})
	if err == nil && sum != number(tx.Bucket(metaBucket).Get(sumKey)) {
		return errDamaged("some of its records are missing")
	}
	return err
}

func sealOf(sealed []byte) int64 {
	if len(sealed) < 4 {
		return 0
	}
	return int64(binary.BigEndian.Uint32(sealed))
}

func (s *boltStore) Close() error {
	if s.log != nil {
		return errors.Join(s.log.db.Close(), s.db.Close())
	}
	return s.db.Close()
}

// LogSuffix is added to a store file's name to make that of its decision log.
const LogSuffix = ".decisions"

func (s *boltStore) OpenLog(context.Context) (_ decisionlog.Store, err error) {
	s.log, err = openBoltLog(s.path + LogSuffix)
	if err != nil {
		return nil, fmt.Errorf("cannot open the decision log %s (delete it to start a new one): %w", s.path+LogSuffix, err)
	}
	return s.log, nil
}

func (s *boltStore) Load(context.Context) (revision int, state []policies.Edit, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		revision = head(tx)
		return eachState(tx, func(key, value []byte) {
			state = append(state, policies.Edit{Key: policies.Key(key), After: bytes.Clone(value)})
		})
	})
	return revision, state, err
}

func (s *boltStore) Head(context.Context) (revision int, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		revision = head(tx)
		return nil
	})
	return revision, err
}

// Commit builds outside the transaction: the file's lock already keeps other servers out.
func (s *boltStore) Commit(ctx context.Context, build func(head int) (*policies.Revision, error)) error {
	latest, err := s.Head(ctx)
	if err != nil {
		return err
	}
	revision, err := build(latest)
	if revision == nil || err != nil {
		return err
	}
	if err := s.update(func(tx *bbolt.Tx) error { return putRevision(tx, revision) }); err != nil {
		return errors.Join(policies.Errorf(policies.Unavailable, "the change could not be written to the store, so nothing has changed"), err)
	}
	return nil
}

func (s *boltStore) fill(_ context.Context, history iter.Seq2[*policies.Revision, error]) error {
	// The file is a scratch one until it is whole, so many small transactions will do.
	s.db.NoSync = true
	for revision, err := range history {
		if err == nil {
			err = s.update(func(tx *bbolt.Tx) error { return putRevision(tx, revision) })
		}
		if err != nil {
			return err
		}
	}
	return s.db.Sync()
}

func ownerKey(id string, revision int) []byte {
	return append([]byte(id+"\x00"), numberKey(int64(revision))...)
}

func putRevision(tx *bbolt.Tx, revision *policies.Revision) error {
	if revision.Number != head(tx)+1 {
		return fmt.Errorf("revision %d cannot follow revision %d", revision.Number, head(tx))
	}
	key := numberKey(int64(revision.Number))
	meta := tx.Bucket(metaBucket)
	sum, err := putState(tx.Bucket(stateBucket), revision.Edits)
	if err != nil {
		return err
	}
	sum += number(meta.Get(sumKey))
	if err := meta.Put(sumKey, numberKey(sum)); err != nil {
		return err
	}
	if err := meta.Put(headKey, key); err != nil {
		return err
	}
	if err := appendSealed(tx.Bucket(revisionsBucket), key, header(revision)); err != nil {
		return err
	}
	if err := appendSealed(tx.Bucket(editsBucket), key, policies.Encode(revision.Edits)); err != nil {
		return err
	}
	for _, id := range revision.Owners {
		if err := tx.Bucket(ownersBucket).Put(ownerKey(id, revision.Number), nil); err != nil {
			return err
		}
	}
	return nil
}

// appendSealed is for a bucket that only grows at its end, and so can fill its pages.
func appendSealed(bucket *bbolt.Bucket, key, value []byte) error {
	bucket.FillPercent = 1
	return bucket.Put(key, seal(key, value))
}

// putState applies edits, and returns by how much they move the sum of the checksums.
func putState(state *bbolt.Bucket, edits []policies.Edit) (sum int64, err error) {
	state.FillPercent = 0.9 // large changes come in key order, and would leave each page half empty
	for _, edit := range edits {
		key := []byte(edit.Key)
		stale := [][]byte{key}
		from, to := within(edit.Key)
		cursor := state.Cursor()
		for k, _ := cursor.Seek(from); k != nil && bytes.Compare(k, to) < 0; k, _ = cursor.Next() {
			stale = append(stale, bytes.Clone(k))
		}
		for _, k := range stale {
			sum -= sealOf(state.Get(k))
			if err := state.Delete(k); err != nil {
				return 0, err
			}
		}
		if leavesRow(edit) {
			sealed := seal(key, edit.After)
			sum += sealOf(sealed)
			if err := state.Put(key, sealed); err != nil {
				return 0, err
			}
		}
	}
	return sum, nil
}

func readRevision(tx *bbolt.Tx, n int, withEdits bool) (policies.Revision, error) {
	key := numberKey(int64(n))
	header, err := unseal(key, tx.Bucket(revisionsBucket).Get(key))
	var edits []byte
	if err == nil && withEdits {
		edits, err = unseal(key, tx.Bucket(editsBucket).Get(key))
	}
	if err != nil {
		return policies.Revision{}, fmt.Errorf("revision %d: %w", n, err)
	}
	return decodeRevision(header, edits)
}

func (s *boltStore) Revisions(_ context.Context, numbers []int, withEdits bool) ([]policies.Revision, error) {
	revisions := make([]policies.Revision, len(numbers))
	err := s.view(func(tx *bbolt.Tx) (err error) {
		for i, n := range numbers {
			revisions[i], err = readRevision(tx, n, withEdits)
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return revisions, nil
}

func (s *boltStore) RevisionsOf(_ context.Context, owner string) (numbers []int, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		cursor := tx.Bucket(ownersBucket).Cursor()
		prefix := []byte(owner + "\x00")
		for key, _ := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = cursor.Next() {
			numbers = append(numbers, int(number(key[len(prefix):])))
		}
		return nil
	})
	return numbers, err
}
