package storage

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// Restore makes a new store of a backup, all or nothing. It refuses a file that
// exists, and a database that holds a workspace.
func Restore(ctx context.Context, backup io.Reader, location string) error {
	if err := checkLocation(location); err != nil {
		return err
	}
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

func fillStore(ctx context.Context, r io.Reader, location string) error {
	from, err := openBackup(r)
	if err != nil {
		return err
	}
	store, err := Open(ctx, location)
	if err != nil {
		return err
	}
	err = store.fill(ctx, from)
	return errors.Join(err, store.Close())
}
