// Package storage keeps a workspace and its decision log, in bbolt files or in
// PostgreSQL. Both meet the contracts of workspace.Store and decisionlog.Store,
// and one suite tests both. docs/storage.md describes the formats.
package storage

import (
	"context"
	"fmt"
	"io"
	"iter"
	"net/url"
	"strings"

	"overrule/policies"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
)

// format is the version of all that is stored. A later one is refused; an
// earlier one must be migrated when it is opened.
const format = 1

// Store is an open workspace store.
type Store interface {
	workspace.Store
	io.Closer
	// OpenLog opens the decision log that belongs with it, which Close also closes.
	OpenLog(ctx context.Context) (decisionlog.Store, error)
	// fill commits a whole history to a store that has none, all or nothing.
	fill(ctx context.Context, history iter.Seq2[*policies.Revision, error]) error
}

func isPostgres(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

// Open opens the store at a file's path or a postgres:// URL, creating it if need be.
func Open(ctx context.Context, location string) (store Store, err error) {
	switch {
	case isPostgres(location):
		store, err = openPostgres(ctx, location)
	case strings.Contains(location, "://"):
		err = fmt.Errorf("expected the path of a file, or a postgres:// URL")
	default:
		store, err = openBolt(location)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the store %s: %w", Name(location), err)
	}
	return store, nil
}

// Name is a store's location as it may be shown: without a password.
func Name(location string) string {
	if !strings.Contains(location, "://") {
		return location
	}
	parsed, err := url.Parse(location)
	if err != nil {
		return "(a malformed URL)"
	}
	parsed.RawQuery = ""
	return parsed.Redacted()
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

func errDamaged(format string, args ...any) error {
	return fmt.Errorf("it is damaged (%s), and has been left as it is: restore it from a backup", fmt.Sprintf(format, args...))
}

// header is a revision without its edits, which lists of history need not read.
func header(revision *policies.Revision) []byte {
	bare := *revision
	bare.Edits = nil
	return policies.Encode(bare)
}

func decodeRevision(header, edits []byte) (revision policies.Revision, err error) {
	revision, err = policies.Decode[policies.Revision](header)
	if err == nil {
		revision.Edits, err = policies.Decode[[]policies.Edit](edits)
	}
	return revision, err
}

// The state is a row for each key. Setting a key drops the rows of the keys
// within it, which lie in this range. Removing a nested key leaves an empty row.
func within(key policies.Key) (from, to []byte) {
	return []byte(key + "/"), []byte(key + "0")
}

func leavesRow(edit policies.Edit) bool { return len(edit.After) > 0 || edit.Key.IsNested() }
