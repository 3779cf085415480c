package workspace

import (
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
)

// A source would undo any other change to what it writes, so such a change is refused.

// Claim is what one source writes of one owner.
type Claim struct {
	Parts      []ClaimedPart `json:"parts,omitempty"`
	Exceptions []string      `json:"exceptions,omitempty"`
	Data       [][]string    `json:"data,omitempty"` // the paths of a source of data
	// IsOwn is true once a repository has made the owner from a folder of its own, or has had its Rego. Only then can it prune it.
	IsOwn bool `json:"isOwn,omitempty"`
	// Since is the revision that followed the repository's first speaking of it.
	Since int `json:"since,omitempty"`
	// Replaced is what some of the Parts were before the repository had them.
	Replaced map[ClaimedPart]Setting `json:"replaced,omitempty"`
	// LeftAt, unless it is 0, is the owner's revision when it went from the repository, which writes it no more.
	LeftAt int `json:"leftAt,omitempty"`
}

// Claims are a source's, by owner.
type Claims map[string]Claim

func (c Claims) writes(id string) bool {
	claim, isThere := c[id]
	return isThere && claim.LeftAt == 0
}

// Owners returns, sorted, the ids of those that the source writes to.
func (c Claims) Owners() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c)), func(id string) bool { return !c.writes(id) })
}

// ClaimedPart is something that a folder replaces whole. Its value is how a message names it.
type ClaimedPart string

const (
	claimedFiles       ClaimedPart = "modules and data"
	claimedName        ClaimedPart = "name"
	claimedDescription ClaimedPart = "description"
	claimedEnforcement ClaimedPart = "enforcement"
	claimedSelectors   ClaimedPart = "selectors"
	claimedLabels      ClaimedPart = "labels"
	claimedMetadata    ClaimedPart = "features and notifications"
)

func (c Claim) has(part ClaimedPart) bool { return slices.Contains(c.Parts, part) }

// overlap names something that is in both claims, or is "".
func (c Claim) overlap(other Claim) string {
	if i := slices.IndexFunc(c.Parts, other.has); i >= 0 {
		return "the " + string(c.Parts[i])
	}
	for _, name := range c.Exceptions {
		if slices.Contains(other.Exceptions, name) {
			return "the exception " + policies.Quote(name)
		}
	}
	return ""
}

// rivals visits what the sources other than the draft's own write of an owner.
func (d *draft) rivals(id string) func(yield func(*SourceState, Claim) bool) {
	return func(yield func(*SourceState, Claim) bool) {
		for _, source := range d.sources {
			isOwn := d.source != nil && d.source.Name == source.Name
			if source.Claims.writes(id) && !isOwn && !yield(source, source.Claims[id]) {
				return
			}
		}
	}
}

func (d *draft) refuseAsManaged(owner *policies.Owner, what string, source *SourceState) {
	advice := "change it at the source"
	if d.source != nil {
		advice = "only one source can write it"
	}
	d.deny(owner, policies.Errorf(policies.Managed, "the source %q writes %s of %s, and would undo this: %s", source.Name, what, owner, advice))
}

// refuseManaged refuses the edits of one owner if they touch what a source writes.
func (d *draft) refuseManaged(before, after *policies.Owner, edits []policies.Edit) {
	if d.ignoresSources {
		return
	}
	owner := after
	if after == nil {
		owner = before
	}
	for source, claim := range d.rivals(owner.ID) {
		if after == nil || (before != nil && before.Kind != after.Kind) {
			d.deny(before, policies.Errorf(policies.Managed, "the source %q writes to %s, which therefore cannot be deleted: take it out of the source first", source.Name, before))
			continue
		}
		for _, path := range claim.Data {
			if len(policies.Diff(dataOf(before).At(path...), after.Data.At(path...))) > 0 {
				d.refuseAsManaged(after, policies.NewKey(owner.ID, policies.DataPart, path...).InWords(), source)
			}
		}
		// A source of data writes within its own paths, which a repository leaves to it.
		if before == nil || len(claim.Data) > 0 || (d.source != nil && d.source.Kind != GitSource) {
			continue
		}
		touched := d.touchedBy(before, after, edits)
		// A source whose roles let it narrow a stack, and not widen it, needs someone else to undo that.
		if !source.Caller.Can(access.EditMetadata, owner.ID) && source.Status == Failing {
			touched.Parts = slices.DeleteFunc(touched.Parts, func(part ClaimedPart) bool { return part == claimedEnforcement || part == claimedSelectors })
		}
		if what := touched.overlap(claim); what != "" {
			d.refuseAsManaged(after, what, source)
		}
	}
}

func dataOf(owner *policies.Owner) *policies.Document {
	if owner == nil {
		return policies.EmptyDocument
	}
	return owner.Data
}

// touchedBy returns what some edits change, in the terms of a claim.
func (d *draft) touchedBy(before, after *policies.Owner, edits []policies.Edit) (touched Claim) {
	touch := func(part ClaimedPart, isTouched bool) {
		if isTouched && !touched.has(part) {
			touched.Parts = append(touched.Parts, part)
		}
	}
	touch(claimedName, before.Name != after.Name)
	touch(claimedDescription, before.Description != after.Description)
	touch(claimedEnforcement, before.Enforcement != after.Enforcement)
	selectors := slices.Concat(d.selectorModules(before), d.selectorModules(after))
	labels := labelModules(slices.Concat(before.Metadata, after.Metadata))
	for _, edit := range edits {
		_, part, path := edit.Key.Split()
		isAmong := func(modules []policies.Module) bool {
			return slices.ContainsFunc(modules, func(m policies.Module) bool { return m.Path == path[0] })
		}
		switch {
		case part == policies.ExceptionPart:
			touched.Exceptions = append(touched.Exceptions, path[0])
		case part == policies.SelectorsPart, part == policies.ModulePart && isAmong(selectors):
			touch(claimedSelectors, true)
		case part == policies.LabelsPart, part == policies.MetadataPart && isAmong(labels):
			touch(claimedLabels, true)
		default:
			touch(claimedMetadata, part == policies.MetadataPart)
			touch(claimedFiles, part == policies.ModulePart || part == policies.DataPart)
		}
	}
	return touched
}

func (d *draft) selectorModules(owner *policies.Owner) []policies.Module {
	if owner.Kind != policies.Stack {
		return nil
	}
	return engine.SelectorModules(owner, d.view.workspace.Limits)
}

// claimOf returns what a repository's change speaks of. What its roles could not change is left
// out, or a team could keep an administrator from changing its labels by repeating them.
func (d *draft) claimOf(change *policies.Change) (claim Claim) {
	can := func(ability access.Ability) bool { return d.view.caller.Can(ability, change.ID) }
	add := func(part ClaimedPart, isGiven bool, ability access.Ability) {
		if isGiven && can(ability) {
			claim.Parts = append(claim.Parts, part)
		}
	}
	given := policies.NewOwner(change.Kind, change.ID)
	if change.Modules != nil {
		given.Modules = change.Modules.Put
	}
	if change.Metadata != nil {
		given.Metadata = change.Metadata.Put
	}
	earlier, isClaimed := d.earlierClaim(change.ID)
	claim.IsOwn = earlier.IsOwn || hasFiles(change) || (change.Modules != nil && d.owner(change.ID) == nil)
	claim.Since = earlier.Since
	if !isClaimed {
		claim.Since = d.base.revision + 1
	}
	add(claimedFiles, hasFiles(change), access.EditPolicy)
	add(claimedName, change.Name != nil, access.Edit)
	add(claimedDescription, change.Description != nil, access.Edit)
	add(claimedEnforcement, change.Enforcement != nil, access.Edit)
	add(claimedSelectors, change.Selectors != nil || len(d.selectorModules(given)) > 0, access.Edit)
	add(claimedLabels, change.Labels != nil || slices.ContainsFunc(given.Metadata, policies.Module.SetsLabels), access.EditMetadata)
	add(claimedMetadata, change.Metadata != nil, access.EditMetadata)
	if change.Grants != nil && can(access.EditMetadata) {
		for _, grant := range change.Grants.Put {
			claim.Exceptions = append(claim.Exceptions, grant.Name)
		}
	}
	return claim
}

// hasFiles is false of an owner's folder that holds settings alone.
func hasFiles(change *policies.Change) bool {
	return change.Modules != nil && (len(change.Modules.Put) > 0 || !policies.NewDocument(change.Data.Value).IsEmpty())
}
