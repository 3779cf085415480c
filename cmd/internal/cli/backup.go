package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/cmd/internal/server"
	"overrule/policies/access"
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
			found, err := os.Lstat(args[0])
			switch {
			case err != nil:
			case found.Mode().IsRegular() && storage.IsStoreFile(args[0]):
				return fmt.Errorf("%s is a store, and a backup never replaces one: give the backup a name of its own", args[0])
			case !force:
				return fmt.Errorf("%s already exists; pass --force to replace it", args[0])
			}
			done := a.err.progress("Copying")
			contents, err := download(ctx, c, args[0])
			done()
			if err != nil {
				return err
			}
			return a.describeCopy("Backed up", contents, args[0], nil)
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "replace the file if it exists")
	return command
}

// download gives the file its name only once all of it has come and been checked.
func download(ctx context.Context, c *client.Client, name string) (contents storage.BackupContents, err error) {
	backup, err := c.Download(ctx, "/backup")
	if err != nil {
		return contents, err
	}
	defer backup.Close()
	file, err := os.CreateTemp(filepath.Dir(name), ".backup-*")
	if err != nil {
		return contents, fmt.Errorf("cannot write %s: %w", name, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	contents, err = storage.CheckBackup(io.TeeReader(backup, file))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return contents, err
	}
	return contents, os.Rename(file.Name(), name)
}

func (a *app) describeCopy(did string, contents storage.BackupContents, to string, warnings []string) error {
	for _, warning := range warnings {
		a.err.line("%s %s", yellow("warning:"), warning)
	}
	if a.asJSON {
		return printJSON(a.out, struct {
			Revision       int      `json:"revision"`
			OldestRevision int      `json:"oldestRevision,omitempty"`
			To             string   `json:"to"`
			Warnings       []string `json:"warnings,omitempty"`
		}{contents.Latest, contents.Oldest, to, warnings})
	}
	a.out.line("%s revision %d to %s.", did, contents.Latest, to)
	if contents.Oldest > 0 {
		a.out.line("Its history starts after revision %d: the revisions up to that had been pruned.", contents.Oldest)
	}
	return nil
}

// accessWarnings names all that a restored store admits, since a backup cannot know what was revoked after it.
func accessWarnings(state *access.State) (warnings []string) {
	var tokens []string
	for id, token := range state.Tokens.All() {
		if token.ExpiresAt == nil || token.ExpiresAt.After(time.Now()) {
			tokens = append(tokens, fmt.Sprintf("%q (%s)", token.Name, id))
		}
	}
	if len(tokens) > 0 {
		warnings = append(warnings, "these tokens work again, even if they were revoked after the backup was taken: "+
			strings.Join(tokens, ", ")+". Revoke any that should not with `overrule tokens revoke`.")
	}
	if n := state.Bindings.Len(); n > 0 {
		warnings = append(warnings, fmt.Sprintf("the backup has %s, which may have been deleted since it was taken. Review them in `roleBindings`.", count(n, "role binding")))
	}
	return warnings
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
		contents, err := checkAndRestore(command.Context(), backup, *store)
		done()
		if err != nil {
			return err
		}
		return a.describeCopy("Restored", contents, storage.Name(*store), accessWarnings(contents.Access))
	}
	return command
}

// checkAndRestore reads the backup twice, so that a damaged one is refused before a store is made.
func checkAndRestore(ctx context.Context, backup *os.File, store string) (contents storage.BackupContents, err error) {
	contents, err = storage.CheckBackup(backup)
	if err != nil {
		return contents, fmt.Errorf("cannot restore %s: %w", backup.Name(), err)
	}
	if _, err := backup.Seek(0, io.SeekStart); err != nil {
		return contents, err
	}
	if err := storage.Restore(ctx, backup, store); err != nil {
		return contents, fmt.Errorf("cannot restore to %s: %w", storage.Name(store), err)
	}
	return contents, nil
}
