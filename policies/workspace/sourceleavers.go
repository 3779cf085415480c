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
		earlier, isClaimed := d.earlierClaim(id)
		owner := d.owner(id)
		_, isKept := d.claims[id]
		// Whoever has changed an owner since it was left behind has taken it over.
		isTakenOver := owner != nil && earlier.LeftAt != 0 && owner.Revision > earlier.LeftAt && d.dataSourceOf(id) == ""
		if isKept || !isClaimed || owner == nil || !d.view.reads(id) || isTakenOver {
			continue
		}
		isOwn := earlier.IsOwn && !step.Folder.ignores(owner.Kind.Folder(), id)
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
	left := d.source.Claims[owner.ID] // should it come back, its settings are put right
	left.Exceptions = nil
	left.Parts = slices.DeleteFunc(slices.Clone(left.Parts), func(part ClaimedPart) bool { return part == claimedMetadata })
	if left.LeftAt == 0 {
		left.LeftAt = owner.Revision
		if len(policies.Edits(owner, d.owner(owner.ID))) > 0 {
			left.LeftAt = d.base.revision + 1
		}
	}
	d.claims[owner.ID] = left
}

// earlierClaim returns what the draft's repository last wrote of an owner. That
// says nothing of one that was deleted and made anew while the source was not followed.
func (d *draft) earlierClaim(id string) (_ Claim, isClaimed bool) {
	claim, isClaimed := d.source.Claims[id]
	if owner := d.base.graph.Owner(id); !isClaimed || owner == nil || owner.Created > claim.Since {
		return Claim{}, false
	}
	return claim, true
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
func (f *Folder) ignores(root, id string) bool { return folder.IgnoresAllOf(f.Ignored, root, id) }
