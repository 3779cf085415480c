package workspace

import (
	"context"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/folder"
)

// Request is a list of changes to commit as one revision.
type Request struct {
	Steps   []Step
	Message string
	DryRun  bool
	// IfRevision refuses the request unless the whole workspace is at that revision.
	IfRevision *int
}

// Step is one entry of a request: a change, or a folder that stands for many.
type Step struct {
	policies.Change
	Folder *Folder
}

// Folder is the files of a workspace folder, to be matched.
type Folder struct {
	Files      []folder.File
	PassedOver []folder.File // as in folder.Contents
	Prune      bool
	// Ignored are the globs in a repository's .overruleignore. It lets go of the owners that they list, and leaves those as they are.
	Ignored []string
}

// Result is what came of a request. With Errors, nothing has changed.
type Result struct {
	// View shows the workspace after the change, or after a dry run as it would be.
	View *View
	// Revision is the workspace's after the change. It is nil if the change was refused or only tried.
	Revision *int
	Changes  []*OwnerChange
	Errors   []*policies.Error
	Warnings []*policies.Problem
}

// Apply commits a request as one revision, all or nothing. A request that
// changes nothing makes no revision. It returns an error only for what the
// caller cannot mend; the rest is in the Result.
func (v *View) Apply(ctx context.Context, request Request) (*Result, error) {
	return v.write(ctx, request.Message, request.DryRun, func(d *draft) error {
		d.isPinned = request.IfRevision != nil
		if at := request.IfRevision; at != nil && *at != d.base.revision {
			d.refuse(policies.Errorf(policies.StaleRevision, "the workspace is at revision %d, not %d", d.base.revision, *at).In("ifRevision"))
		}
		d.applySteps(ctx, request.Steps)
		return nil
	})
}

// write is the one way that policy changes. edit is given a draft of the latest revision.
func (v *View) write(ctx context.Context, message string, dryRun bool, edit func(*draft) error) (*Result, error) {
	if !v.caller.CanAnywhere(access.Edit) {
		return &Result{Errors: []*policies.Error{forbidden("change anything%s", v.notice())}}, nil
	}
	if err := policies.CheckProse("the message", message); err != nil {
		return &Result{Errors: []*policies.Error{err.In("message")}}, nil
	}
	if dryRun {
		d, err := v.try(ctx, edit)
		if err != nil {
			return nil, err
		}
		return d.result(), nil
	}
	var d *draft
	err := v.workspace.inTurn(ctx, v.caller.ID, func() (err error) {
		d, err = v.commit(ctx, message, edit, v.workspace.catchUp)
		return err
	})
	if err != nil {
		return nil, err
	}
	return d.committed(), nil
}

// try builds a draft of the latest revision, and commits nothing.
func (v *View) try(ctx context.Context, edit func(*draft) error) (d *draft, err error) {
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() error {
		latest, err := v.Refresh(ctx)
		if err != nil {
			return err
		}
		d, err = latest.build(ctx, edit)
		return err
	})
	return d, err
}

// committed is the result of a draft that was not only tried.
func (d *draft) committed() *Result {
	result := d.result()
	if len(result.Errors) == 0 {
		result.Revision = &d.next.stored.revision
	}
	return result
}

func (d *draft) result() *Result {
	if len(d.errs) > 0 {
		return &Result{Errors: append(d.causesInFolders(), d.errs...), Warnings: d.folderWarnings()}
	}
	after := d.view.at(d.next)
	return &Result{View: after, Changes: after.ownerChanges(d.edits, d.next.revision), Warnings: d.allWarnings(after)}
}
