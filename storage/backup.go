package storage

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"overrule/policies"
	"overrule/policies/access"
)

// A backup is gzipped JSON lines: a header, and then every revision, oldest
// first. It is the same for every kind of store. gzip's checksum covers it all.

type backupHeader struct {
	Format   int `json:"overruleBackup"`
	Revision int `json:"revision"`
}

// WriteBackup writes the revisions that history visits, which must be 1 to latest.
func WriteBackup(w io.Writer, latest int, history func(visit func(*policies.Revision) error) error) error {
	compressed := gzip.NewWriter(w)
	encoder := json.NewEncoder(compressed)
	if err := encoder.Encode(backupHeader{format, latest}); err != nil {
		return err
	}
	if err := history(func(revision *policies.Revision) error { return encoder.Encode(revision) }); err != nil {
		return err // left unclosed, so that what was written cannot pass for whole
	}
	return compressed.Close()
}

// readBackup yields a backup's revisions, and ends with an error unless the whole of it is sound.
func readBackup(r io.Reader) iter.Seq2[*policies.Revision, error] {
	return func(yield func(*policies.Revision, error) bool) {
		var header backupHeader
		uncompressed, err := gzip.NewReader(r)
		decoder := json.NewDecoder(uncompressed)
		if err != nil || decoder.Decode(&header) != nil || header.Format == 0 {
			yield(nil, errors.New("it is not a backup of Overrule's, or is damaged"))
			return
		}
		if header.Format > format {
			yield(nil, checkFormat(header.Format))
			return
		}
		for n := 1; n <= header.Revision; n++ {
			revision := &policies.Revision{}
			err = decoder.Decode(revision)
			if err == nil {
				err = checkRevision(revision, n)
			}
			if err != nil {
				yield(nil, fmt.Errorf("the backup is damaged or cut short at revision %d of %d: %w", n, header.Revision, err))
				return
			}
			if !yield(revision, nil) {
				return
			}
		}
		if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
			yield(nil, errors.New("the backup is damaged or cut short at its end"))
		}
	}
}

// checkRevision makes sure that a server will be able to read each edit.
func checkRevision(revision *policies.Revision, number int) error {
	if revision.Number != number {
		return fmt.Errorf("found revision %d in its place", revision.Number)
	}
	for _, edit := range revision.Edits {
		var err error
		if owner := edit.Key.Owner(); owner == access.KeyOwner {
			_, err = (&access.State{}).Patch([]policies.Edit{edit})
		} else {
			_, err = policies.Patch(owner, nil, []policies.Edit{edit})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// CheckBackup reads a whole backup, and returns its latest revision.
func CheckBackup(r io.Reader) (latest int, err error) {
	for revision, err := range readBackup(r) {
		if err != nil {
			return 0, err
		}
		latest = revision.Number
	}
	return latest, nil
}

// Restore makes a new store of a backup, all or nothing. It refuses a file that
// exists, and a database that holds a workspace.
func Restore(ctx context.Context, backup io.Reader, location string) error {
	if isPostgres(location) {
		return fillStore(ctx, backup, location)
	}
	errExists := errors.New("it already exists, and will not be overwritten")
	if _, err := os.Lstat(location); err == nil {
		return errExists
	}
	scratch, err := os.CreateTemp(filepath.Dir(location), ".restoring-*")
	if err != nil {
		return err
	}
	defer os.Remove(scratch.Name())
	if err := errors.Join(scratch.Close(), fillStore(ctx, backup, scratch.Name())); err != nil {
		return err
	}
	if err := setLogAside(location); err != nil {
		return err
	}
	// Unlike a rename, a link fails if the name has been taken meanwhile.
	err = os.Link(scratch.Name(), location)
	if errors.Is(err, fs.ErrExist) {
		return errExists
	}
	if err != nil {
		return os.Rename(scratch.Name(), location) // the file system has no links
	}
	syncDir(location)
	return nil
}

func fillStore(ctx context.Context, backup io.Reader, location string) error {
	store, err := Open(ctx, location)
	if err != nil {
		return err
	}
	return errors.Join(store.fill(ctx, readBackup(backup)), store.Close())
}
