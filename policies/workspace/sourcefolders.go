package workspace

import (
	"context"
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
	leavesFiles := false
	if d.source != nil {
		earlier, _ := d.earlierClaim(change.ID)
		leavesFiles = !earlier.has(claimedFiles)
	}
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

func (d *draft) applyForSource(ctx context.Context, change *policies.Change, from *Folder) {
	// A folder in which all is ignored is read as an empty one.
	if from.ignores(change.Kind.Folder(), change.ID) {
		change.Modules = nil
		change.Data = nil
	}
	if from.ignores(folder.MetadataRoot, change.ID) {
		change.Metadata = nil
	}
	if change.Modules == nil && change.Metadata == nil {
		return
	}
	before := d.owner(change.ID)
	d.claim(change, from)
	d.spareSources(change)
	d.apply(ctx, change)
	d.noteReplaced(before, change.ID)
	d.putBack(change.ID, from)
}

// claim notes what a repository writes of an owner, and has the change take back what it no longer lists.
func (d *draft) claim(change *policies.Change, from *Folder) {
	claim := d.claimOf(change)
	d.claims[change.ID] = claim
	for source, rival := range d.rivals(change.ID) {
		if what := claim.overlap(rival); what != "" {
			d.refuseAsManaged(policies.NewOwner(change.Kind, change.ID), what, source)
		}
	}
	d.takeBack(change, from)
}

// takeBack removes the features and the exceptions that a repository had and has no more, since those
// waive rules. It keeps the exceptions that others have granted.
func (d *draft) takeBack(change *policies.Change, from *Folder) {
	owner := d.owner(change.ID)
	if owner == nil || owner.Kind != policies.System {
		return
	}
	earlier, _ := d.earlierClaim(change.ID)
	if change.Metadata == nil && earlier.has(claimedMetadata) && !from.ignores(folder.MetadataRoot, change.ID) {
		change.Metadata = &policies.ListEdit[policies.Module]{Replace: true}
	}
	if from.ignores(owner.Kind.Folder(), change.ID) {
		return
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
