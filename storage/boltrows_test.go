package storage

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"overrule/policies"
)

func TestEditingBesideALargeRowDoesNotWriteItAgain(t *testing.T) {
	large := []byte(`{"text": "` + strings.Repeat("x", 1<<20) + `"}`)
	for _, isOfFormat1 := range []bool{false, true} {
		store, err := openBolt(filepath.Join(t.TempDir(), "overrule.db"))
		if err != nil {
			t.Fatal(err)
		}
		s := store.(*boltStore)
		update := func(write func(*bbolt.Tx) error) (bytesWritten int64) {
			before := s.db.Stats()
			if err := s.update(write); err != nil {
				t.Fatal(err)
			}
			after := s.db.Stats()
			return after.TxStats.GetPageAlloc() - before.TxStats.GetPageAlloc()
		}
		put := func(key policies.Key, value []byte) int64 {
			return update(func(tx *bbolt.Tx) error { return editState(tx, []policies.Edit{{Key: key, After: value}}) })
		}
		put("app/data", large)
		if isOfFormat1 {
			update(func(tx *bbolt.Tx) error {
				state := tx.Bucket(stateBucket)
				if err := deleteRow(state, []byte("app/data")); err != nil {
					return err
				}
				return state.Put([]byte("app/data"), seal([]byte("app/data"), large))
			})
			update(setLargeRowsApart)
		}
		if written := put("app/data/user", []byte("1")); written > 64<<10 {
			t.Errorf("a small edit wrote %d bytes", written)
		}
		_, state, err := s.Load(t.Context())
		if err != nil || len(state) != 2 || !bytes.Equal(state[0].After, large) {
			t.Errorf("%d rows were read back: %v", len(state), err)
		}
		put("app/data", []byte("{}"))
		if _, state, err := s.Load(t.Context()); err != nil || len(state) != 1 || string(state[0].After) != "{}" {
			t.Errorf("%d rows were read back once the large one was replaced: %v", len(state), err)
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	}
}
