package workspace

import (
	"context"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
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
		if at := request.IfRevision; at != nil && *at != d.base.revision {
			d.refuse(policies.Errorf(policies.StaleRevision, "the workspace is at revision %d, not %d", d.base.revision, *at).In("ifRevision"))
		}
		d.applySteps(ctx, request.Steps)
		return nil
	})
}

// write is the one way that the workspace changes. edit is given a draft of the latest revision.
func (v *View) write(ctx context.Context, message string, dryRun bool, edit func(*draft) error) (*Result, error) {
	w := v.workspace
	if !v.caller.CanAnywhere(access.Edit) {
		return &Result{Errors: []*policies.Error{forbidden("change anything")}}, nil
	}
	if err := policies.CheckProse("the message", message); err != nil {
		return &Result{Errors: []*policies.Error{err.In("message")}}, nil
	}
	if dryRun {
		if err := w.drafting.enter(ctx); err != nil {
			return nil, err
		}
		defer w.drafting.leave()
		d, err := v.latest().build(ctx, edit)
		if err != nil {
			return nil, err
		}
		return d.result(), nil
	}

	if err := w.writing.enter(ctx); err != nil {
		return nil, err
	}
	defer w.writing.leave()
	var d *draft
	// A caller who leaves may stop the building, but not a commit under way.
	err := w.store.Commit(context.WithoutCancel(ctx), func(head int) (*policies.Revision, error) {
		if head < w.Revision() {
			return nil, errStoreBehind(head, w.Revision())
		}
		if err := w.catchUp(ctx, head); err != nil {
			return nil, err
		}
		// The caller's roles are those of the revision that the change commits on.
		latest, err := v.Refresh(ctx)
		if err == nil {
			d, err = latest.build(ctx, edit)
		}
		if err != nil {
			return nil, err
		}
		return d.revision(message), nil
	})
	if err != nil {
		return nil, err
	}
	if d.commits() {
		w.publish(d.next, d.owners)
		w.Logger.Info("committed", "revision", d.next.revision, "author", v.caller.Name, "owners", len(d.owners))
	}
	result := d.result()
	if len(result.Errors) == 0 {
		result.Revision = &d.next.revision
	}
	return result, nil
}

// build makes the snapshot that a draft leads to, unless the draft is refused.
func (v *View) build(ctx context.Context, edit func(*draft) error) (*draft, error) {
	d := newDraft(v)
	if err := edit(d); err != nil || len(d.errs) > 0 {
		return d, err
	}
	d.settle()
	if len(d.errs) > 0 || len(d.edits) == 0 {
		return d, nil
	}
	graph, failures := d.base.graph.Next(ctx, d.owners)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	d.refuseFailures(graph, failures)
	if len(d.errs) == 0 {
		d.authorizeEffects(graph)
	}
	if len(d.errs) == 0 {
		d.refuseClashes(graph)
	}
	state, err := d.base.access.Patch(d.accessEdits)
	if len(d.errs) == 0 {
		d.next = &snapshot{revision: d.base.revision + 1, graph: graph, access: state}
	}
	return d, err
}

// settle drops the owners that end up as they were, and turns the rest into edits.
func (d *draft) settle() {
	deleted := map[string]bool{}
	for _, id := range slices.Sorted(maps.Keys(d.owners)) {
		before := d.base.graph.Owner(id)
		after := d.owners[id]
		edits := policies.Edits(before, after)
		if len(edits) == 0 {
			delete(d.owners, id)
			continue
		}
		d.authorizeEdits(before, after, edits)
		if after != nil {
			after = new(*after)
			after.Revision = d.base.revision + 1
			after.Created = after.Revision
			d.owners[id] = after
			if before != nil && before.Kind == after.Kind {
				after.Created = before.Created
			}
		}
		if before != nil && (after == nil || after.Kind != before.Kind) {
			deleted[id] = true
		}
		d.edits = append(d.edits, edits...)
		d.edits = append(d.edits, policies.RevisionEdit(id, before, after))
	}
	if len(deleted) > 0 {
		d.accessEdits = append(d.accessEdits, d.base.access.Forget(deleted)...)
	}
	d.edits = append(d.edits, d.accessEdits...)
}

func (d *draft) commits() bool { return d.next != d.base }

func (d *draft) revision(message string) *policies.Revision {
	if !d.commits() {
		return nil
	}
	if d.message != "" {
		message = d.message
	}
	return &policies.Revision{
		Number: d.next.revision, Author: d.view.caller.Name, Time: d.view.now.UTC(), Message: message,
		Owners: slices.Sorted(maps.Keys(d.owners)), Edits: d.edits,
	}
}

func (d *draft) result() *Result {
	if len(d.errs) > 0 {
		return &Result{Errors: append(d.causesInFolders(), d.errs...), Warnings: d.folderWarnings()}
	}
	after := d.view.at(d.next)
	return &Result{View: after, Changes: after.ownerChanges(d.edits, d.next.revision), Warnings: d.allWarnings(after)}
}

// refuseFailures reports Rego that does not work. What the change itself got
// wrong comes first; only if that is sound are the users that it breaks named.
func (d *draft) refuseFailures(graph *engine.Graph, failures []engine.Failure) {
	var broken []*policies.Error
	seen := map[string]bool{}
	for _, failure := range failures {
		id := failure.Owner.ID
		for _, cause := range failure.Errors {
			if seen[cause.Error()] {
				continue // a library's fault shows in each of its users
			}
			seen[cause.Error()] = true
			if _, changed := d.owners[id]; changed {
				err := *cause
				err.Field = d.fieldOf(id, &err)
				d.refuse(d.view.redact(&err))
			} else {
				broken = append(broken, d.view.inUse(graph.Owner(id), cause))
			}
		}
	}
	if len(d.errs) == 0 {
		d.refuse(broken...)
	}
}

// refuseClashes refuses Rego of a system that no longer compiles together with its stacks.
func (d *draft) refuseClashes(graph *engine.Graph) {
	for _, id := range slices.Sorted(maps.Keys(d.owners)) {
		before := d.base.graph.Owner(id)
		after := d.owners[id]
		if before == nil || after == nil || (slices.Equal(before.Modules, after.Modules) && slices.Equal(before.Metadata, after.Metadata)) {
			continue
		}
		if clashes := graph.Clashes(id); len(clashes) > len(d.base.graph.Clashes(id)) {
			d.refuse(d.view.redact(policies.Errorf(policies.InvalidRego, "%s", clashes[0].Message).At(clashes[0].Location)))
		}
	}
}
