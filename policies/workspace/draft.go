package workspace

import (
	"context"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/proposal"
)

// maxErrors keeps the answer to a thoroughly bad change readable.
const maxErrors = 100

// draft is a change in the making.
type draft struct {
	view *View
	base *snapshot
	next *snapshot // base, until the draft has been built and found sound

	owners      map[string]*policies.Owner // nil where deleted
	named       map[string]bool            // the owners that the request speaks of
	accessEdits []policies.Edit
	differences map[string][]policies.Edit // by owner
	edits       []policies.Edit            // the revision's
	message     string                     // replaces the caller's
	isPinned    bool                       // it holds for its base's revision alone

	// isProposed lets the caller do without the right to make the change. exceedsRoles says that they have had to.
	isProposed, exceedsRoles bool
	approval                 *approval // nil unless it is to commit a proposal

	// Where in the caller's input each file, and each owner's data, came from.
	origins     map[string][]string
	errs        []*policies.Error
	warnings    []*policies.Problem // about the request itself, rather than about what it leaves
	memberships []proposal.Membership
	plans       []*folder.Plan
	inFolder    map[string]bool // the owners that a folder speaks of

	sources []*SourceState
	// ignoresSources is for a what-if, which may suppose a change to what a source writes.
	ignoresSources bool
	source         *SourceState // the one whose change this is, or nil
	claims         Claims       // what that is to write from now on, if it is a repository
	isForced       bool
}

func newDraft(v *View) *draft {
	return &draft{
		view: v, base: v.snapshot, next: v.snapshot,
		owners: map[string]*policies.Owner{}, named: map[string]bool{}, inFolder: map[string]bool{}, origins: map[string][]string{},
		differences: map[string][]policies.Edit{}, sources: v.workspace.sourceStates(),
	}
}

func (d *draft) refuse(errs ...*policies.Error) {
	room := maxErrors - len(d.errs)
	d.errs = append(d.errs, errs[:min(len(errs), room)]...)
}

func (d *draft) ownerIDs() []string { return slices.Sorted(maps.Keys(d.owners)) }

func (d *draft) owner(id string) *policies.Owner {
	if owner, drafted := d.owners[id]; drafted {
		return owner
	}
	return d.base.graph.Owner(id)
}

func (d *draft) applySteps(ctx context.Context, steps []Step) {
	for i := range steps {
		if step := &steps[i]; step.Folder == nil {
			d.apply(ctx, &step.Change)
		} else {
			d.applyFolder(ctx, step)
		}
	}
}

func (d *draft) apply(ctx context.Context, change *policies.Change) {
	before, err := d.target(change)
	if err != nil {
		d.refuse(err)
		return
	}
	d.named[change.ID] = true
	if change.Op == policies.Delete {
		d.owners[change.ID] = nil
		return
	}
	after, errs := change.Apply(before, policies.Circumstances{Author: d.view.caller.Name, Now: d.view.now, Limits: d.view.workspace.Limits})
	d.noteOrigins(change, after)
	if len(errs) == 0 && change.FromFolder {
		d.keepSourcesData(before, after)
	}
	if len(errs) == 0 {
		errs = slices.Concat(d.reconcileLabels(ctx, change, before, after), d.reconcileSelectors(change, before, after))
	}
	for _, err := range errs {
		if change.FromFolder && err.Location == nil {
			err.Message = after.String() + ": " + err.Message
			err.Field = change.Field
		} else if err.Field == nil {
			err.Field = d.fieldOf(after.ID, err)
		}
	}
	d.owners[change.ID] = after
	d.refuse(errs...)
	d.warnOfChange(change, before, after)
	if change.Membership != nil {
		d.noteMembership(change)
	}
}

// target returns the owner that a change starts from.
func (d *draft) target(change *policies.Change) (*policies.Owner, *policies.Error) {
	owner := d.owner(change.ID)
	creates := change.Op == policies.Create || (change.Op == policies.Put && owner == nil)
	err := d.mayAttempt(change, creates)
	switch {
	case err != nil:
	case creates && owner == nil:
		owner = policies.NewOwner(change.Kind, change.ID)
		err = policies.CheckID(change.ID)
	case creates || (change.Op == policies.Put && owner.Kind != change.Kind):
		err = policies.Errorf(policies.AlreadyExists, "%s already exists", owner)
	case owner == nil || (change.Kind != "" && owner.Kind != change.Kind):
		err = d.view.notFound(change.Kind, change.ID)
	case change.IfRevision != nil && (*change.IfRevision < owner.Revision || *change.IfRevision > d.base.revision):
		err = policies.Errorf(policies.StaleRevision, "%s is at revision %d, not %d", owner, owner.Revision, *change.IfRevision)
		return nil, err.In("ifRevision").In(change.IDField[:max(0, len(change.IDField)-1)]...)
	}
	if err != nil {
		return nil, err.In(change.IDField...)
	}
	return owner, nil
}

func (d *draft) noteOrigins(change *policies.Change, owner *policies.Owner) {
	note := func(edit *policies.ListEdit[policies.Module], file func(string) string) {
		if edit == nil {
			return
		}
		for i, module := range edit.Put {
			d.origins[file(module.Path)] = slices.Concat(change.Field, edit.FieldOf(i), []string{"source"})
		}
	}
	d.origins[owner.ID] = change.Field
	if change.FromFolder {
		return
	}
	note(change.Modules, owner.File)
	note(change.Metadata, owner.MetadataFile)
	if change.Features != nil {
		d.origins[owner.MetadataFile(policies.FeaturesPath)] = slices.Concat(change.Field, []string{"source"})
	}
	if change.Data != nil {
		d.origins[owner.ID] = slices.Concat(change.Field, []string{change.DataField()})
	}
}

// fieldOf leads to the part of the caller's input that an owner's error lies in.
func (d *draft) fieldOf(id string, err *policies.Error) []string {
	if err.Location != nil && d.origins[err.Location.File] != nil {
		return d.origins[err.Location.File]
	}
	return d.origins[id]
}
