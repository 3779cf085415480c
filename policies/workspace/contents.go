package workspace

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// OwnerContents is what a system, a stack or a library held at one revision, for a caller who may read it.
// It has no id, so a client's cache cannot take it for the owner as it is now.
type OwnerContents struct {
	owner *policies.Owner
}

// Revision is the one that had last changed the owner.
func (c *OwnerContents) Revision() int { return c.owner.Revision }

// Modules is its Rego, by path.
func (c *OwnerContents) Modules() []policies.Module { return c.owner.Modules }

// MetadataModules are the Rego of a system's labels, features and notifications.
func (c *OwnerContents) MetadataModules() []policies.Module { return c.owner.Metadata }

// Data is its data document, or the part at a path; nil if there is none.
func (c *OwnerContents) Data(path *string) ast.Value {
	if path == nil {
		return c.owner.Data.Value()
	}
	return c.owner.Data.Lookup(policies.ParseDataPath(*path)).Value()
}

// Contents is nil, with no error, for a caller who may not read the owner.
func (o *owner) Contents() *OwnerContents {
	if !o.ViewerCanRead() {
		return nil
	}
	return &OwnerContents{o.policy.Owner}
}

// ContentsAt returns what an owner held at a revision, or nil if it did not exist then. It compiles nothing.
func (v *View) ContentsAt(ctx context.Context, id string, revision int) (contents *OwnerContents, err error) {
	if err := v.mayRead(id); err != nil {
		return nil, err
	}
	owners, err := v.ownersAt(ctx, revision, &id)
	if owner := owners.owner(id); err == nil && owner != nil {
		contents = &OwnerContents{owner}
	}
	return contents, err
}

// ownersAt undoes what has been done since a revision: to one owner, or to all that the caller reads.
// To a caller whose role is over an owner, there was nothing before that was created.
func (v *View) ownersAt(ctx context.Context, revision int, only *string) (*patch, error) {
	undone := v.snapshot.newPatch()
	if err := v.workspace.requireKept(ctx, revision, v.snapshot.revision); err != nil {
		return undone, err
	}
	count, numberAt, err := v.revisionNumbers(ctx, only)
	if err != nil {
		return undone, err
	}
	var numbers []int
	for i := range count {
		if numberAt(i) > revision {
			numbers = append(numbers, numberAt(i))
		}
	}
	err = v.workspace.recall.pass(ctx, v.caller.ID, func() (err error) {
		undone, err = v.workspace.undo(ctx, v.snapshot, numbers, func(id string) bool { return v.reads(id) && (only == nil || id == *only) })
		return err
	})
	if err == nil {
		err = v.workspace.requireKept(ctx, revision, v.snapshot.revision) // history may have been pruned meanwhile
	}
	for id, owner := range undone.owners {
		if owner != nil && !v.readsAt(id, revision) {
			undone.owners[id] = nil
		}
	}
	return undone, err
}

// CompareRevisions returns what differs from one revision to another, in one owner or in all that the caller reads.
func (v *View) CompareRevisions(ctx context.Context, from, to int, only *string) ([]*OwnerChange, error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	was, err := v.ownersAt(ctx, from, only)
	if err != nil {
		return nil, err
	}
	is, err := v.ownersAt(ctx, to, only)
	if err != nil {
		return nil, err
	}
	var ids []string
	for _, side := range []*patch{was, is} {
		for id := range side.owners {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	var edits []policies.Edit
	for _, id := range slices.Compact(ids) {
		if differences := policies.Edits(was.owner(id), is.owner(id)); len(differences) > 0 {
			edits = append(edits, differences...)
			edits = append(edits, policies.RevisionEdit(id, was.owner(id), is.owner(id)))
		}
	}
	return groupEdits(edits, everything), nil
}
