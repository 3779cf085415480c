package workspace

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/folder"
)

// letGo deals with the owners that have gone from a repository.
func (d *draft) letGo(ctx context.Context, plan *folder.Plan, step *Step) {
	pruned := 0
	for _, id := range slices.Sorted(maps.Keys(d.source.Claims)) {
		earlier := d.source.Claims[id]
		owner := d.owner(id)
		_, isKept := d.claims[id]
		// Whoever has changed an owner since it was left behind has taken it over.
		isTakenOver := owner != nil && earlier.LeftAt != 0 && owner.Revision > earlier.LeftAt && d.dataSourceOf(id) == ""
		if isKept || owner == nil || !d.view.reads(id) || isTakenOver || step.Folder.ignores(owner.Kind.Folder(), id) {
			continue
		}
		// An owner that was there before the repository spoke of it, and has none of its Rego, is not the repository's.
		isOwn := earlier.HasFolder && (earlier.has(claimedFiles) || !earlier.IsAdopted)
		if isOwn && d.source.Prunes && d.anySourceOf(id) == "" {
			d.pruneOwner(plan, owner, step.Field)
			pruned++
			continue
		}
		change := &policies.Change{ID: id, FromFolder: true, Field: step.Field, IDField: step.Field}
		d.takeBack(change, step.Folder)
		d.apply(ctx, change)
		if isOwn {
			d.leaveBehind(owner)
			continue
		}
		d.putBack(id, step.Folder)
	}
	if 2*pruned > len(d.source.Claims) && !d.isForced {
		d.refuse(policies.Errorf(policies.SourceHeld, "it would delete %d of the %d systems, stacks and libraries that the source writes", pruned, len(d.source.Claims)))
	}
}

// leaveBehind goes on warning of an owner, and keeps it within reach of prune, until someone deletes or changes it.
func (d *draft) leaveBehind(owner *policies.Owner) {
	advice := "delete it, or give the source `prune: true`"
	if other := d.anySourceOf(owner.ID); other != "" {
		advice = fmt.Sprintf("it cannot be deleted while the source %q writes to it", other)
	}
	d.warn(owner, policies.Problemf("LEFT_BEHIND", nil, "%s is no longer in the repository, and stays with the Rego and the settings that it had: %s", owner, advice))
	left := Claim{HasFolder: true, LeftAt: d.source.Claims[owner.ID].LeftAt}
	if left.LeftAt == 0 {
		left.LeftAt = owner.Revision
		if len(policies.Edits(owner, d.owner(owner.ID))) > 0 {
			left.LeftAt = d.base.revision + 1
		}
	}
	d.claims[owner.ID] = left
}

func (d *draft) anySourceOf(id string) string {
	for source := range d.rivals(id) {
		return source.Name
	}
	return ""
}

func (d *draft) dataSourceOf(id string) string {
	for source := range d.rivals(id) {
		if source.Kind != GitSource {
			return source.Name
		}
	}
	return ""
}

// ignores reports whether an owner's folder, in one of the folders at the top, was not read.
func (f *Folder) ignores(root, id string) bool {
	roots := []string{root}
	if root == policies.Library.Folder() {
		roots = append(roots, folder.GlobalRoot)
	}
	return slices.ContainsFunc(roots, func(root string) bool {
		return slices.Contains(f.Ignored, root) || slices.Contains(f.Ignored, root+"/"+id)
	})
}
