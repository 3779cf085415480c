// Package storage keeps a workspace and its decision log, in bbolt files or in
// PostgreSQL. Both meet the contracts of workspace.Store and decisionlog.Store,
// and one suite tests both. docs/storage.md describes the formats.
package storage

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/sources"
	"overrule/policies/workspace"
)

// format is the version of all that is stored. A later one is refused; an
// earlier one must be migrated when it is opened.
const format = 2

// Store is an open workspace store.
type Store interface {
	workspace.Store
	sources.Store
	io.Closer
	// OpenLog opens the decision log that belongs with it, which Close also closes.
	OpenLog(ctx context.Context) (decisionlog.Store, error)
	// fill commits a whole backup to a store that has no revisions, all or nothing.
	fill(ctx context.Context, from *backup) error
}

// Open opens the store at a location, creating it if need be.
func Open(ctx context.Context, location string) (store Store, err error) {
	err = checkLocation(location)
	switch {
	case err != nil:
	case isPostgres(location):
		store, err = openPostgres(ctx, location)
	default:
		store, err = openBolt(location)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", Name(location), err)
	}
	return store, nil
}

func checkFormat(found int) error {
	if found > format {
		return fmt.Errorf("it has format %d, from a newer Overrule; this one reads up to format %d", found, format)
	}
	if found < 1 {
		return errDamaged("it has no format number")
	}
	return nil
}

func errDamaged(cause string, args ...any) error {
	return fmt.Errorf("it is damaged (%s), and has been left as it is: restore it from a backup", fmt.Sprintf(cause, args...))
}

// header is a revision without its edits, which lists of history need not read.
func header(revision *policies.Revision) []byte {
	bare := *revision
	bare.Edits = nil
	return policies.Encode(bare)
}

func decodeHeader(header []byte) (policies.Revision, error) {
	revision, err := policies.Decode[policies.Revision](header)
	giveID(&revision)
	return revision, err
}

// giveID makes up the id of a revision of format 1, the same on every server.
func giveID(revision *policies.Revision) {
	if revision.ID == "" {
		hash := sha256.Sum256(header(revision))
		revision.ID = hex.EncodeToString(hash[:8])
	}
}

func decodeRevision(header, edits []byte, fetch func(chunks) error) (policies.Revision, error) {
	revision, err := decodeHeader(header)
	if err == nil {
		revision.Edits, err = decodeEdits(edits, fetch)
	}
	return revision, err
}

func follows(revision *policies.Revision, head workspace.Head) bool {
	return revision.Number == head.Number+1 && revision.Parent == head.ID
}

// The state is a row for each key. Setting a key drops the rows of the keys
// within it, which lie in this range. Removing a nested key leaves an empty row.
func within(key policies.Key) (from, to []byte) {
	return []byte(key + "/"), []byte(key + "0")
}

func leavesRow(edit policies.Edit) bool { return len(edit.After) > 0 || edit.Key.IsNested() }
