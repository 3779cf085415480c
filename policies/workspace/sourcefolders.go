package workspace

import (
	"context"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/folder"
)

// A folder is applied around what sources write, and a repository around what was granted through the API.

// spareSources keeps a folder's change off what it does not mention and a source writes.
func (d *draft) spareSources(change *policies.Change) {
	if change.Modules == nil {
		return
	}
	// Settings alone say nothing against the Rego that comes from elsewhere.
	leavesFiles := d.source != nil && !d.source.Claims[change.ID].has(claimedFiles)
	for _, claim := range d.rivals(change.ID) {
		leavesFiles = leavesFiles || claim.has(claimedFiles)
	}
	if leavesFiles && !hasFiles(change) {
		change.Modules = nil
		change.Data = nil
	}
}

// keepSourcesData puts back the data that sources have written, wherever a folder has none of its own.
func (d *draft) keepSourcesData(before, after *policies.Owner) {
	for _, claim := range d.rivals(after.ID) {
		for _, path := range claim.Data {
			if isFree(after.Data, path) {
				after.Data = after.Data.With(path, before.Data.At(path...))
			}
		}
	}
}

// isFree reports whether a document has nothing at a path, and nothing but objects above it.
func isFree(data *policies.Document, path []string) bool {
	if len(path) == 0 {
		return data.IsEmpty()
	}
	for depth := range path {
		if above := data.At(path[:depth]...); above != nil && !above.IsObject() {
			return false
		}
	}
	return data.At(path...) == nil
}

// claim notes what a repository writes of an owner, and has the change take back what it no longer lists.
func (d *draft) claim(change *policies.Change) {
	claim := d.claimOf(change)
	d.claims[change.ID] = claim
	for source, rival := range d.rivals(change.ID) {
		if what := claim.overlap(rival); what != "" {
			d.refuseAsManaged(policies.NewOwner(change.Kind, change.ID), what, source)
		}
	}
	d.takeBack(change)
}

// takeBack removes the features and the exceptions that a repository had and has no more, since those
// waive rules. It keeps the exceptions that others have granted.
func (d *draft) takeBack(change *policies.Change) {
	owner := d.owner(change.ID)
	if owner == nil || owner.Kind != policies.System {
		return
	}
	earlier := d.source.Claims[change.ID]
	if change.Metadata == nil && earlier.has(claimedMetadata) {
		change.Metadata = &policies.ListEdit[policies.Module]{Replace: true}
	}
	if change.Grants == nil {
		change.Grants = &policies.ListEdit[policies.Grant]{Replace: true}
	}
	for _, grant := range owner.Grants {
		isListed := slices.ContainsFunc(change.Grants.Put, func(listed policies.Grant) bool { return listed.Name == grant.Name })
		wasOwn := slices.Contains(earlier.Exceptions, grant.Name) || grant.GrantedBy == d.source.Caller.Name
		if !isListed && !wasOwn {
			change.Grants.Put = append(change.Grants.Put, grant)
		}
	}
}

// letGo deals with the owners that have gone from a repository.
func (d *draft) letGo(ctx context.Context, plan *folder.Plan, field []string) {
	var pruned []string
	for _, id := range slices.Sorted(maps.Keys(d.source.Claims)) {
		owner := d.owner(id)
		_, isKept := d.claims[id]
		isShared := false
		for range d.rivals(id) {
			isShared = true
		}
		switch {
		case isKept || owner == nil || !d.view.reads(id):
		case !d.source.Claims[id].HasFolder || isShared:
			change := &policies.Change{ID: id, FromFolder: true, Field: field, IDField: field}
			d.takeBack(change)
			d.apply(ctx, change)
		case d.source.Prunes:
			d.pruneOwner(plan, owner, field)
			pruned = append(pruned, id)
		default:
			d.warn(owner, policies.Problemf("LEFT_BEHIND", nil, "%s is no longer in the repository, and stays as it was: delete it, or give the source `prune: true`", owner))
		}
	}
	if 2*len(pruned) > len(d.source.Claims) && !d.isForced {
		d.refuse(policies.Errorf(policies.SourceHeld, "it would delete %d of the %d systems, stacks and libraries that the source writes", len(pruned), len(d.source.Claims)))
	}
}
