package workspace

import (
	"context"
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

// build makes the snapshot that a draft leads to, unless the draft is refused.
// It ends with the request, even if OPA is in a step that cannot be interrupted.
func (v *View) build(ctx context.Context, edit func(*draft) error) (*draft, error) {
	d := newDraft(v)
	err, finished := policies.Detach(ctx, func() error { return d.build(ctx, edit) })
	if !finished || ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return d, err
}

func (d *draft) build(ctx context.Context, edit func(*draft) error) error {
	if err := edit(d); err != nil || len(d.errs) > 0 {
		return err
	}
	d.findDifferences()
	if len(d.errs) > 0 || len(d.owners)+len(d.accessEdits) == 0 {
		return nil
	}
	graph := d.base.graph
	if len(d.owners) > 0 {
		graph = d.compile(ctx)
	}
	if len(d.errs) > 0 || ctx.Err() != nil {
		return context.Cause(ctx)
	}
	d.doubtMemberships(ctx, graph)
	return d.finish(graph)
}

// findDifferences drops the owners that end up as they were, and turns the rest into edits.
func (d *draft) findDifferences() {
	for _, id := range d.ownerIDs() {
		before := d.base.graph.Owner(id)
		after := d.owners[id]
		edits := policies.Edits(before, after)
		if len(edits) == 0 {
			delete(d.owners, id)
			continue
		}
		refused := len(d.errs)
		d.authorizeEdits(before, after, edits)
		if len(d.errs) == refused {
			d.refuseManaged(before, after, edits)
		}
		d.differences[id] = edits
		if after != nil {
			d.owners[id] = new(*after) // finish numbers it, and no snapshot may see that
		}
	}
}

// compile makes the draft's graph, and refuses what only that shows to be wrong.
func (d *draft) compile(ctx context.Context) *engine.Graph {
	graph, failures := d.base.graph.Next(ctx, d.owners)
	if ctx.Err() != nil {
		return nil
	}
	// This comes first, since the compiler's errors can quote what is referred to.
	d.authorizeUses(graph)
	// So does this, if it is only a selector that fails: whether it does could tell of systems that the caller may not see.
	doesNotCompile := slices.ContainsFunc(failures, func(failure engine.Failure) bool { return !failure.IsOfSelector })
	if len(d.errs) == 0 && !doesNotCompile {
		d.authorizeEffects(graph)
	}
	if d.hidesEffects() {
		// The approver is told of these.
		failures = slices.DeleteFunc(failures, func(failure engine.Failure) bool {
			return failure.IsOfSelector && !engine.Reader(d.view.reads).ReadsAll(failure.Quotes)
		})
	}
	if len(d.errs) == 0 {
		d.refuseFailures(graph, failures)
	}
	if len(d.errs) == 0 {
		d.refuseClashes(ctx, graph)
	}
	return graph
}

// finish makes the draft the revision that follows its base. It is done again if the base moves on.
func (d *draft) finish(graph *engine.Graph) error {
	next := d.nextPoint()
	deleted := map[string]bool{}
	d.edits = nil
	for _, id := range d.ownerIDs() {
		before := d.base.graph.Owner(id)
		after := d.owners[id]
		isSame := before != nil && after != nil && before.Kind == after.Kind
		if after != nil {
			after.Revision = next.revision
			after.Created = next.revision
		}
		if isSame {
			after.Created = before.Created
		} else if before != nil {
			deleted[id] = true
		}
		edits := d.differences[id]
		if d.source != nil && d.source.Kind != GitSource {
			edits = policies.ByMember(before, after, edits)
		}
		d.edits = append(d.edits, edits...)
		d.edits = append(d.edits, policies.RevisionEdit(id, before, after))
	}
	accessEdits := d.accessEdits
	if len(deleted) > 0 {
		accessEdits = slices.Concat(accessEdits, d.base.access.Forget(deleted))
	}
	d.edits = append(d.edits, accessEdits...)
	state, err := d.base.access.Patch(accessEdits)
	d.next = &snapshot{point: next, graph: graph, stored: next, access: state, isDraft: true}
	if d.hidesEffects() {
		d.next.seenAsIn = d.base
		d.next.untrusted = d.untrustedRego(graph)
	}
	return err
}

// hidesEffects reports whether the draft could show its caller more than their roles do.
func (d *draft) hidesEffects() bool { return d.isBeyondRoles && !d.view.readsAll() }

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

// refuseFailures reports Rego that does not work. What the change itself got
// wrong comes first; only if that is sound are the users that it breaks named.
func (d *draft) refuseFailures(graph *engine.Graph, failures []engine.Failure) {
	var broken []*policies.Error
	seen := map[string]bool{}
	for _, failure := range failures {
		id := failure.Owner.ID
		for _, cause := range failure.Errors {
			cause = d.view.redactQuote(cause, failure.Quotes...)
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
func (d *draft) refuseClashes(ctx context.Context, graph *engine.Graph) {
	for _, id := range d.ownerIDs() {
		before := d.base.graph.Owner(id)
		after := d.owners[id]
		if before == nil || after == nil || (slices.Equal(before.Modules, after.Modules) && slices.Equal(before.Metadata, after.Metadata)) {
			continue
		}
		if clash := graph.NewClash(ctx, d.base.graph, id); clash != nil {
			err := policies.Errorf(policies.InvalidRego, "%s", clash.Message).At(clash.Location)
			d.refuse(d.view.redact(d.view.redactQuote(err, clash.CompiledWith...)))
		}
	}
}
