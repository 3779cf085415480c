// Package example is the demo workspace: three systems of a company called
// ACME, and the stacks that are forced on them.
package example

import (
	"context"
	"embed"
	"fmt"
	"io/fs"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/folder"
	"overrule/policies/workspace"
)

//go:embed acme
var files embed.FS

// Load puts the demo in a workspace, as one revision.
func Load(ctx context.Context, w *workspace.Workspace) error {
	root, err := fs.Sub(files, "acme")
	if err != nil {
		return err
	}
	read, err := folder.Read(root, folder.Options{MaxBytes: w.Limits.ChangeBytes})
	if err != nil {
		return err
	}
	// The grant is made here, since an expiry written in a file would one day pass.
	grant := policies.Grant{
		Name: "production.bulk-export", Reason: "Moving partner records to the new CRM.",
		ExpiresAt: new(w.Now().Add(30 * 24 * time.Hour).Truncate(time.Minute)),
	}
	result, err := w.ViewAs(access.Unrestricted("demo")).Apply(ctx, workspace.Request{Message: "Load the ACME demo", Steps: []workspace.Step{
		{Folder: &workspace.Folder{Files: read.Files}},
		{Change: policies.Change{Kind: policies.System, ID: "partner-management", Grants: &policies.ListEdit[policies.Grant]{Put: []policies.Grant{grant}}}},
	}})
	if err == nil && len(result.Errors) > 0 {
		err = result.Errors[0]
	}
	if err != nil {
		return fmt.Errorf("loading the demo: %w", err)
	}
	return nil
}
