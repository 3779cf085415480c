package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/server"
	"overrule/storage"
)

func (a *app) backup() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:     "backup FILE",
		Short:   "Take a consistent copy of a running server's workspace",
		Long:    "Take a consistent copy of a running server's workspace: its policy, history, tokens and roles, but not its decision log.",
		Example: "  overrule backup overrule-2030-01-31.backup",
		Args:    takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			if _, err := os.Lstat(args[0]); err == nil && !force {
				return fmt.Errorf("%s already exists; pass --force to replace it", args[0])
			}
			done := a.err.progress("Copying")
			revision, err := download(ctx, c, args[0])
			done()
			if err != nil {
				return err
			}
			return a.describeCopy("Backed up", revision, args[0])
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "replace the file if it exists")
	return command
}

// download gives the file its name only once all of it has come and been checked.
func download(ctx context.Context, c *client.Client, name string) (revision int, err error) {
	backup, err := c.Download(ctx, "/backup")
	if err != nil {
		return 0, err
	}
	defer backup.Close()
	file, err := os.CreateTemp(filepath.Dir(name), ".backup-*")
	if err != nil {
		return 0, fmt.Errorf("cannot write %s: %w", name, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	revision, err = storage.CheckBackup(io.TeeReader(backup, file))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return 0, err
	}
	return revision, os.Rename(file.Name(), name)
}

func (a *app) describeCopy(did string, revision int, to string) error {
	if a.asJSON {
		return printJSON(a.out, struct {
			Revision int    `json:"revision"`
			To       string `json:"to"`
		}{revision, to})
	}
	a.out.line("%s revision %d to %s.", did, revision, to)
	return nil
}

func (a *app) restore() *cobra.Command {
	command := &cobra.Command{
		Use:     "restore FILE",
		Short:   "Check a backup, and make a new store of it",
		Long:    "Check a backup, and make a new store of it. It needs no server, and never overwrites a file or a workspace.",
		Example: "  overrule restore overrule-2030-01-31.backup --store overrule.db\n  overrule restore overrule-2030-01-31.backup --store postgres://overrule@db.example.com/overrule",
		Args:    takes(1, 1),
	}
	store := command.Flags().String("store", server.DefaultConfig().Store, "the new `file`, or the postgres:// URL of an empty database (OVERRULE_STORE)")
	command.RunE = func(command *cobra.Command, args []string) error {
		if err := setFromEnvironment(command.LocalNonPersistentFlags()); err != nil {
			return err
		}
		backup, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer backup.Close()
		done := a.err.progress("Restoring")
		revision, err := checkAndRestore(command.Context(), backup, *store)
		done()
		if err != nil {
			return err
		}
		return a.describeCopy("Restored", revision, storage.Name(*store))
	}
	return command
}

// checkAndRestore reads the backup twice, so that a damaged one is refused before a store is made.
func checkAndRestore(ctx context.Context, backup *os.File, store string) (revision int, err error) {
	revision, err = storage.CheckBackup(backup)
	if err != nil {
		return 0, fmt.Errorf("cannot restore %s: %w", backup.Name(), err)
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return 0, err
	}
	if err := storage.Restore(ctx, backup, store); err != nil {
		return 0, fmt.Errorf("cannot restore to %s: %w", storage.Name(store), err)
	}
	return revision, nil
}
