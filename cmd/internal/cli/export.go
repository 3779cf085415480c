package cli

import (
	"context"

	"github.com/spf13/cobra"

	"overrule/cmd/internal/client"
	"overrule/policies/folder"
)

func (a *app) export() *cobra.Command {
	var force bool
	command := &cobra.Command{
		Use:     "export DIR",
		Short:   "Write the workspace as a folder that applies back to the same",
		Example: "  overrule export ./policy",
		Args:    takes(1, 1), ValidArgsFunction: completeFolder,
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			type export struct {
				Revision int
				Files    []folder.File
			}
			done := a.err.progress("Exporting")
			workspace, err := client.Data[export](ctx, c, `{ revision files { path content } }`, nil)
			done()
			if err != nil {
				return err
			}
			if err := folder.Write(args[0], workspace.Files, force); err != nil {
				return err
			}
			if a.asJSON {
				return printJSON(a.out, map[string]int{"revision": workspace.Revision, "files": len(workspace.Files)})
			}
			a.out.line("Wrote revision %d to %s: %s.", workspace.Revision, args[0], count(len(workspace.Files), "file"))
			return nil
		}),
	}
	command.Flags().BoolVar(&force, "force", false, "replace and remove the folder's own workspace files where they differ")
	return command
}
