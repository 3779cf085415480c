package storage

import (
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

// A backup is gzipped JSON lines: a header, and then every revision that is kept,
// oldest first. It is the same for every kind of store. gzip's checksum covers it all.
//
// Where history has been pruned, the revisions no longer add up to the state, so the
// latest state comes before them. Applying them over it leaves it as it is, since
// each key ends up with the value that its last edit gave it.

type backupHeader struct {
	Format   int `json:"overruleBackup"`
	Revision int `json:"revision"`
	Oldest   int `json:"oldest,omitempty"` // as in workspace.Head
	// Claims are as in workspace.History. A release that has no sources passes over them.
	Claims map[string]workspace.Claims `json:"sourceClaims,omitempty"`
	// Proposals are likewise passed over by a release that has none.
	Proposals []proposal.WithEdits `json:"proposals,omitempty"`
}

// WriteBackup writes a history, whose revisions each visits.
func WriteBackup(w io.Writer, history *workspace.History, each func(visit func(*policies.Revision) error) error) error {
	compressed := gzip.NewWriter(w)
	encoder := json.NewEncoder(compressed)
	// A whole history needs nothing that format 1 lacks, so an older release can restore it.
	header := backupHeader{Format: 1, Revision: history.Latest, Oldest: history.Oldest, Claims: history.Claims, Proposals: history.Proposals}
	if header.Oldest > 0 {
		header.Format = format
	}
	err := encoder.Encode(header)
	if err == nil && header.Oldest > 0 {
		err = encoder.Encode(history.State)
	}
	if err == nil {
		err = each(func(revision *policies.Revision) error { return encoder.Encode(revision) })
	}
	if err != nil {
		return err // left unclosed, so that what was written cannot pass for whole
	}
	return compressed.Close()
}

// backup is one that has been read as far as its revisions.
type backup struct {
	backupHeader
	state   []policies.Edit
	decoder *json.Decoder
	access  *access.State // as of what has been read
}

func openBackup(r io.Reader) (*backup, error) {
	uncompressed, err := gzip.NewReader(r)
	b := &backup{decoder: json.NewDecoder(uncompressed), access: &access.State{}}
	if err == nil {
		err = b.decoder.Decode(&b.backupHeader)
	}
	if err != nil || b.Format == 0 || b.Oldest < 0 || b.Oldest >= max(b.Revision, 1) {
		return nil, errors.New("it is not a backup of Overrule's, or is damaged")
	}
	if b.Format > format {
		return nil, checkFormat(b.Format)
	}
	if slices.ContainsFunc(b.Proposals, isUnsound) {
		return nil, errors.New("the backup is damaged in its proposals")
	}
	if b.Oldest == 0 {
		return b, nil
	}
	err = b.decoder.Decode(&b.state)
	if err == nil {
		err = b.check(b.state)
	}
	if err != nil {
		return nil, fmt.Errorf("the backup is damaged or cut short in its state: %w", err)
	}
	return b, nil
}

func isUnsound(whole proposal.WithEdits) bool {
	return whole.Proposal == nil || whole.ID == "" || len(whole.Edits) == 0
}

// eachProposal visits the writes that put the proposals in a store that has none.
func (b *backup) eachProposal(visit func(*proposal.Write) error) error {
	version := ""
	for _, whole := range b.Proposals {
		write := &proposal.Write{From: version, To: access.NewID(), Put: whole.Proposal, Edits: whole.Edits}
		if err := visit(write); err != nil {
			return err
		}
		version = write.To
	}
	return nil
}

// each visits the revisions, and ends with an error unless the whole backup is sound.
func (b *backup) each(visit func(*policies.Revision) error) error {
	for n := b.Oldest + 1; n <= b.Revision; n++ {
		revision, err := b.next(n)
		if err != nil {
			return fmt.Errorf("the backup is damaged or cut short at revision %d of %d: %w", n, b.Revision, err)
		}
		if err := visit(revision); err != nil {
			return err
		}
	}
	if _, err := b.decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("the backup is damaged or cut short at its end")
	}
	return nil
}

func (b *backup) next(number int) (*policies.Revision, error) {
	revision := &policies.Revision{}
	if err := b.decoder.Decode(revision); err != nil {
		return nil, err
	}
	if revision.Number != number {
		return nil, fmt.Errorf("found revision %d in its place", revision.Number)
	}
	giveID(revision)
	return revision, b.check(revision.Edits)
}

// check makes sure that a server will be able to read each edit.
func (b *backup) check(edits []policies.Edit) (err error) {
	for _, edit := range edits {
		if owner := edit.Key.Owner(); owner == access.KeyOwner {
			b.access, err = b.access.Patch([]policies.Edit{edit})
		} else {
			_, err = policies.Patch(owner, nil, []policies.Edit{edit})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// BackupContents is what a restorer should know of a backup.
type BackupContents struct {
	Latest, Oldest int // as in workspace.History
	Access         *access.State
}

// CheckBackup reads a whole backup.
func CheckBackup(r io.Reader) (BackupContents, error) {
	b, err := openBackup(r)
	if err == nil {
		err = b.each(func(*policies.Revision) error { return nil })
	}
	if err != nil {
		return BackupContents{}, err
	}
	return BackupContents{Latest: b.Revision, Oldest: b.Oldest, Access: b.access}, nil
}
