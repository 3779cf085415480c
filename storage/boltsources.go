package storage

import (
	"bytes"
	"context"
	"errors"

	"go.etcd.io/bbolt"

	"overrule/policies/sources"
	"overrule/policies/workspace"
)

// These are made when a source first needs them. Each maps its name to JSON.
var (
	sourceRecordsBucket = []byte("sources")
	sourceClaimsBucket  = []byte("source claims")
)

func (s *boltStore) SourceRecords(context.Context) (map[string][]byte, error) {
	return s.readAll(sourceRecordsBucket)
}

func (s *boltStore) SourceClaims(_ context.Context, name string) ([]byte, error) {
	all, err := s.readAll(sourceClaimsBucket)
	return all[name], err
}

func (s *boltStore) readAll(name []byte) (map[string][]byte, error) {
	values := map[string][]byte{}
	return values, s.view(func(tx *bbolt.Tx) error {
		bucket := tx.Bucket(name)
		if bucket == nil {
			return nil
		}
		return bucket.ForEach(func(key, sealed []byte) error {
			value, err := unseal(key, sealed)
			values[string(key)] = bytes.Clone(value)
			return err
		})
	})
}

// TakeLease always succeeds, since only one server can have the file open.
func (*boltStore) TakeLease(context.Context, sources.Lease) (bool, error) { return true, nil }

func (s *boltStore) KeepLease(_ context.Context, lease sources.Lease, record, claims []byte) error {
	if record == nil && claims == nil {
		return nil
	}
	key := []byte(lease.Source)
	return s.update(func(tx *bbolt.Tx) error {
		put := func(name, value []byte) error {
			bucket, err := tx.CreateBucketIfNotExists(name)
			if err != nil || value == nil {
				return err
			}
			return bucket.Put(key, seal(key, value))
		}
		return errors.Join(put(sourceRecordsBucket, record), put(sourceClaimsBucket, claims))
	})
}

func (s *boltStore) restoreClaims(ctx context.Context, all map[string]workspace.Claims) error {
	for name, claims := range all {
		record, encoded := sources.Restored(claims)
		if err := s.KeepLease(ctx, sources.Lease{Source: name}, record, encoded); err != nil {
			return err
		}
	}
	return nil
}
