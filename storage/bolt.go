package storage

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"go.etcd.io/bbolt"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

var (
	stateBucket     = []byte("state")      // key → value
	revisionsBucket = []byte("revisions")  // number → header
	editsBucket     = []byte("edits")      // number → edits
	ownersBucket    = []byte("owners")     // id, 0, number → nothing
	chunksBucket    = []byte("chunks")     // id → text
	chunkUsesBucket = []byte("chunk uses") // id → the latest revision that refers to it

	storeBuckets = buckets{
		ofFormat1: [][]byte{stateBucket, revisionsBucket, editsBucket, ownersBucket},
		added:     [][]byte{chunksBucket, chunkUsesBucket},
	}

	headKey   = []byte("head")
	headIDKey = []byte("head id")
	oldestKey = []byte("oldest")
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
	file, err := openBoltFile(path, storeBuckets)
	if err != nil {
		return nil, err
	}
	s := &boltStore{boltFile: file, path: path}
	err = cmp.Or(s.checkHeaders(), s.view(verify))
	if err == nil {
		err = s.upgrade(storeBuckets, func(tx *bbolt.Tx) error { return errors.Join(noteHeadID(tx), setLargeRowsApart(tx)) })
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// noteHeadID adds what format 1 lacks.
func noteHeadID(tx *bbolt.Tx) error {
	if headOf(tx).Number == 0 {
		return nil
	}
	latest, err := readRevision(tx, headOf(tx).Number, false)
	if err != nil {
		return err
	}
	return tx.Bucket(metaBucket).Put(headIDKey, []byte(latest.ID))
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
	head := headOf(tx)
	for n := head.Number; n > max(head.Oldest, head.Number-recentRevisions) && budget > 0; n-- {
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
	if last, _ := tx.Bucket(revisionsBucket).Cursor().Last(); int(number(last)) != head.Number {
		return errDamaged("its history does not end at its latest revision")
	}
	return nil
}

func headOf(tx *bbolt.Tx) workspace.Head {
	meta := tx.Bucket(metaBucket)
	return workspace.Head{Number: int(number(meta.Get(headKey))), ID: string(meta.Get(headIDKey)), Oldest: int(number(meta.Get(oldestKey)))}
}

func eachState(tx *bbolt.Tx, visit func(key, value []byte)) error {
	var sum int64
	state := tx.Bucket(stateBucket)
	err := state.ForEach(func(key, inline []byte) error {
		sealed := rowOf(state, key, inline)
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

func (s *boltStore) Load(context.Context) (head workspace.Head, state []policies.Edit, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		defer forgetPages(tx) // the state is read only once
		head = headOf(tx)
		return eachState(tx, func(key, value []byte) {
			state = append(state, policies.Edit{Key: policies.Key(key), After: bytes.Clone(value)})
		})
	})
	return head, state, err
}

func (s *boltStore) Head(context.Context) (head workspace.Head, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		head = headOf(tx)
		return nil
	})
	return head, err
}

func (s *boltStore) Append(_ context.Context, revision *policies.Revision) error {
	return s.commit(func(tx *bbolt.Tx) error {
		if !follows(revision, headOf(tx)) {
			return workspace.ErrOvertaken
		}
		return putRevision(tx, revision)
	})
}

// commit is update for a write that a caller is waiting for, and who must be told that it was not made.
func (s *boltStore) commit(write func(*bbolt.Tx) error) error {
	err := s.update(write)
	if err == nil || errors.Is(err, workspace.ErrOvertaken) || errors.Is(err, proposal.ErrOvertaken) {
		return err
	}
	return errors.Join(policies.Errorf(policies.Unavailable, "the change could not be written to the store, so nothing has changed"), err)
}

func (s *boltStore) fill(ctx context.Context, from *backup) error {
	// The file is a scratch one until it is whole, so many small transactions will do.
	s.db.NoSync = true
	err := s.update(func(tx *bbolt.Tx) error {
		return errors.Join(editState(tx, from.state), tx.Bucket(metaBucket).Put(oldestKey, numberKey(int64(from.Oldest))))
	})
	if err == nil {
		err = from.each(func(revision *policies.Revision) error {
			return s.update(func(tx *bbolt.Tx) error { return putRevision(tx, revision) })
		})
	}
	if err == nil {
		err = from.eachProposal(func(write *proposal.Write) error {
			return s.update(func(tx *bbolt.Tx) error { return putProposal(tx, write) })
		})
	}
	if err == nil {
		err = s.restoreClaims(ctx, from.Claims)
	}
	if err != nil {
		return err
	}
	return s.db.Sync()
}

func putRevision(tx *bbolt.Tx, revision *policies.Revision) error {
	meta := tx.Bucket(metaBucket)
	return errors.Join(
		editState(tx, revision.Edits),
		putHistory(tx, revision),
		meta.Put(headKey, numberKey(int64(revision.Number))),
		meta.Put(headIDKey, []byte(revision.ID)),
	)
}

func editState(tx *bbolt.Tx, edits []policies.Edit) error {
	moved, err := putState(tx.Bucket(stateBucket), edits)
	if err != nil {
		return err
	}
	meta := tx.Bucket(metaBucket)
	return meta.Put(sumKey, numberKey(number(meta.Get(sumKey))+moved))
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
			sum -= sealOf(rowOf(state, k, state.Get(k)))
			if err := deleteRow(state, k); err != nil {
				return 0, err
			}
		}
		if leavesRow(edit) {
			sealed := seal(key, edit.After)
			sum += sealOf(sealed)
			if err := putRow(state, key, sealed); err != nil {
				return 0, err
			}
		}
	}
	return sum, nil
}
