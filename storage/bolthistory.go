package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"go.etcd.io/bbolt"

	"overrule/policies"
	"overrule/policies/workspace"
)

func ownerKey(id string, revision int) []byte {
	return append([]byte(id+"\x00"), numberKey(int64(revision))...)
}

func putHistory(tx *bbolt.Tx, revision *policies.Revision) error {
	key := numberKey(int64(revision.Number))
	edits, used := encodeEdits(revision.Edits)
	errs := []error{
		appendSealed(tx.Bucket(revisionsBucket), key, header(revision)),
		appendSealed(tx.Bucket(editsBucket), key, edits),
	}
	for _, id := range revision.Owners {
		errs = append(errs, tx.Bucket(ownersBucket).Put(ownerKey(id, revision.Number), nil))
	}
	// bbolt is slow to insert many keys out of order in one transaction.
	for _, id := range used.sortedIDs() {
		if tx.Bucket(chunksBucket).Get(id[:]) == nil {
			errs = append(errs, tx.Bucket(chunksBucket).Put(id[:], seal(id[:], used[id])))
		}
		errs = append(errs, tx.Bucket(chunkUsesBucket).Put(id[:], key))
	}
	return errors.Join(errs...)
}

// appendSealed is for a bucket that only grows at its end, and so can fill its pages.
func appendSealed(bucket *bbolt.Bucket, key, value []byte) error {
	bucket.FillPercent = 1
	return bucket.Put(key, seal(key, value))
}

func readRevision(tx *bbolt.Tx, n int, withEdits bool) (policies.Revision, error) {
	if oldest := headOf(tx).Oldest; n <= oldest {
		return policies.Revision{}, workspace.ErrPruned(n, oldest)
	}
	key := numberKey(int64(n))
	header, err := unseal(key, tx.Bucket(revisionsBucket).Get(key))
	var edits []byte
	if err == nil && withEdits {
		edits, err = unseal(key, tx.Bucket(editsBucket).Get(key))
	}
	if err != nil {
		return policies.Revision{}, fmt.Errorf("revision %d: %w", n, err)
	}
	return decodeRevision(header, edits, func(needed chunks) (err error) {
		for id := range needed {
			needed[id], err = unseal(id[:], tx.Bucket(chunksBucket).Get(id[:]))
			if err != nil {
				return err
			}
		}
		return nil
	})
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

func (s *boltStore) Prune(_ context.Context, through int) error {
	return s.update(func(tx *bbolt.Tx) error {
		head := headOf(tx)
		if through <= head.Oldest || through >= head.Number {
			return nil
		}
		for n := head.Oldest + 1; n <= through; n++ {
			if err := deleteRevision(tx, n); err != nil {
				return err
			}
		}
		return errors.Join(deleteChunks(tx, through), tx.Bucket(metaBucket).Put(oldestKey, numberKey(int64(through))))
	})
}

func deleteRevision(tx *bbolt.Tx, n int) error {
	revision, err := readRevision(tx, n, false)
	key := numberKey(int64(n))
	errs := []error{err, tx.Bucket(revisionsBucket).Delete(key), tx.Bucket(editsBucket).Delete(key)}
	for _, id := range revision.Owners {
		errs = append(errs, tx.Bucket(ownersBucket).Delete(ownerKey(id, n)))
	}
	return errors.Join(errs...)
}

// deleteChunks deletes those that are used only by the revisions up to through.
func deleteChunks(tx *bbolt.Tx, through int) error {
	var unused [][]byte
	cursor := tx.Bucket(chunkUsesBucket).Cursor()
	for id, last := cursor.First(); id != nil; id, last = cursor.Next() {
		if number(last) <= int64(through) {
			unused = append(unused, bytes.Clone(id))
		}
	}
	var errs []error
	for _, id := range unused {
		errs = append(errs, tx.Bucket(chunkUsesBucket).Delete(id), tx.Bucket(chunksBucket).Delete(id))
	}
	return errors.Join(errs...)
}
