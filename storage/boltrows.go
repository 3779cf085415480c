package storage

import (
	"bytes"
	"errors"

	"go.etcd.io/bbolt"
)

// bbolt writes a whole leaf to change any row in it, and a leaf has two rows at least. So editing one user would
// write all of a large directory again, were that its neighbour. A large row of the state lies alone, in a bucket of its own.

const largestInlineRow = 32 << 10

var aloneKey = []byte("value")

// rowOf returns the sealed value at a key, given what the bucket itself has there.
func rowOf(state *bbolt.Bucket, key, inline []byte) []byte {
	if inline != nil {
		return inline
	}
	if own := state.Bucket(key); own != nil {
		return own.Get(aloneKey)
	}
	return nil
}

func deleteRow(state *bbolt.Bucket, key []byte) error {
	if state.Bucket(key) != nil {
		return state.DeleteBucket(key)
	}
	return state.Delete(key)
}

// putRow is for a key that has no row.
func putRow(state *bbolt.Bucket, key, sealed []byte) error {
	if len(sealed) <= largestInlineRow {
		return state.Put(key, sealed)
	}
	own, err := state.CreateBucket(key)
	if err != nil {
		return err
	}
	return own.Put(aloneKey, sealed)
}

// setLargeRowsApart is for format 1, which has every row inline.
func setLargeRowsApart(tx *bbolt.Tx) error {
	state := tx.Bucket(stateBucket)
	large := map[string][]byte{}
	err := state.ForEach(func(key, sealed []byte) error {
		if len(sealed) > largestInlineRow {
			large[string(key)] = bytes.Clone(sealed)
		}
		return nil
	})
	for key, sealed := range large {
		err = errors.Join(err, state.Delete([]byte(key)), putRow(state, []byte(key), sealed))
	}
	return err
}
