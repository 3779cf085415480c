package storage

import (
	"context"
	"errors"

	"go.etcd.io/bbolt"

	"overrule/policies"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

// These are made with the first proposal. Each maps its id to JSON.
var (
	proposalsBucket     = []byte("proposals")
	proposalEditsBucket = []byte("proposal edits")

	proposalsVersionKey = []byte("proposals version")
)

func proposalsVersion(tx *bbolt.Tx) string {
	return string(tx.Bucket(metaBucket).Get(proposalsVersionKey))
}

func decodeSealed[T any](key, sealed []byte) (value T, err error) {
	text, err := unseal(key, sealed)
	if err != nil {
		return value, err
	}
	return policies.Decode[T](text)
}

func (s *boltStore) Proposals(_ context.Context, known string) (version string, all []*proposal.Proposal, err error) {
	err = s.view(func(tx *bbolt.Tx) error {
		version = proposalsVersion(tx)
		if version == known || version == "" {
			return nil
		}
		return tx.Bucket(proposalsBucket).ForEach(func(key, sealed []byte) error {
			p, err := decodeSealed[*proposal.Proposal](key, sealed)
			all = append(all, p)
			return err
		})
	})
	return version, all, err
}

func (s *boltStore) ProposalEdits(_ context.Context, id string) (edits []policies.Edit, err error) {
	key := []byte(id)
	err = s.view(func(tx *bbolt.Tx) (err error) {
		if bucket := tx.Bucket(proposalEditsBucket); bucket != nil && bucket.Get(key) != nil {
			edits, err = decodeSealed[[]policies.Edit](key, bucket.Get(key))
		}
		return err
	})
	return edits, err
}

func (s *boltStore) WriteProposal(_ context.Context, write *proposal.Write) error {
	return s.commit(func(tx *bbolt.Tx) error {
		switch {
		case proposalsVersion(tx) != write.From:
			return proposal.ErrOvertaken
		case write.Revision == nil:
			return putProposal(tx, write)
		case !follows(write.Revision, headOf(tx)):
			return workspace.ErrOvertaken
		}
		return errors.Join(putRevision(tx, write.Revision), putProposal(tx, write))
	})
}

func putProposal(tx *bbolt.Tx, write *proposal.Write) error {
	proposals, err := tx.CreateBucketIfNotExists(proposalsBucket)
	if err != nil {
		return err
	}
	edits, err := tx.CreateBucketIfNotExists(proposalEditsBucket)
	if err != nil {
		return err
	}
	key := []byte(write.Put.ID)
	errs := []error{
		tx.Bucket(metaBucket).Put(proposalsVersionKey, []byte(write.To)),
		proposals.Put(key, seal(key, policies.Encode(write.Put))),
	}
	if write.Edits != nil {
		errs = append(errs, edits.Put(key, seal(key, policies.Encode(write.Edits))))
	}
	for _, id := range write.Remove {
		errs = append(errs, proposals.Delete([]byte(id)), edits.Delete([]byte(id)))
	}
	return errors.Join(errs...)
}
