package workspace

import (
	"context"
	"slices"

	"overrule/policies"
	"overrule/policies/engine"
)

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
	d.warnOfMemberships(ctx, graph)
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
		d.next.visibilityFrom = d.base
		d.next.untrusted = d.untrustedRego(graph)
	}
	return err
}

// hidesEffects reports whether the draft could show its caller more than their roles do.
func (d *draft) hidesEffects() bool { return d.exceedsRoles && !d.view.readsAll() }

// causesAtHome returns the errors that changed owners have in their own files. Their users fail with the same.
func (d *draft) causesAtHome(failures []engine.Failure) map[string]bool {
	causes := map[string]bool{}
	for _, failure := range failures {
		_, isChanged := d.owners[failure.Owner.ID]
		for _, cause := range failure.Errors {
			if isChanged && cause.Location != nil && cause.Location.Owner() == failure.Owner.ID {
				causes[cause.Error()] = true
			}
		}
	}
	return causes
}

// refuseFailures reports Rego that does not work. What the change itself got
// wrong comes first; only if that is sound are the users that it breaks named.
func (d *draft) refuseFailures(graph *engine.Graph, failures []engine.Failure) {
	var broken []*policies.Error
	seen := map[string]bool{}
	toldAtHome := d.causesAtHome(failures)
	for _, failure := range failures {
		id := failure.Owner.ID
		for _, cause := range failure.Errors {
			if toldAtHome[cause.Error()] && cause.Location != nil && cause.Location.Owner() != id {
				continue
			}
			cause = d.view.redactQuote(cause, failure.Quotes...)
			if seen[cause.Error()] {
				continue // a library's fault shows in each of its users
			}
			seen[cause.Error()] = true
			if _, changed := d.owners[id]; changed {
				err := *cause
				err.Field = d.fieldOf(id, &err)
				d.refuse(d.view.redact(&err))
			} else if err := d.view.inUse(graph.Owner(id), cause); !seen[err.Error()] {
				seen[err.Error()] = true // or hidden users could be counted
				broken = append(broken, err)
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
