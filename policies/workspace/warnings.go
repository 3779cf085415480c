package workspace

import (
	"maps"
	"slices"
	"time"

	"overrule/policies"
)

func (d *draft) warn(owner *policies.Owner, warning *policies.Problem) {
	warning.Owner = &owner.ID
	d.warnings = append(d.warnings, warning)
}

// warnOfChange warns of what a change does that its author may not know of.
func (d *draft) warnOfChange(change *policies.Change, before, after *policies.Owner) {
	if edit := change.Data; edit != nil && edit.Value != nil {
		d.warnOfDataPath(edit, after)
	}
	if change.FromFolder && change.Metadata != nil && len(change.Metadata.Put) > 0 {
		d.warnOfLostMetadata(before, after)
	}
	if change.Grants != nil {
		d.warnOfLostGrants(change.Grants.Replace, before, after)
	}
}

// warnOfLostMetadata is for a folder with some of a system's metadata, the rest of which may come from another repository.
func (d *draft) warnOfLostMetadata(before, after *policies.Owner) {
	for _, kind := range []string{policies.FeaturesFolder, policies.NotificationsFolder} {
		isOfKind := func(module policies.Module) bool { return module.In(kind) }
		if slices.ContainsFunc(before.Metadata, isOfKind) && !slices.ContainsFunc(after.Metadata, isOfKind) {
			d.warn(after, policies.Problemf("METADATA_REMOVED", nil, "metadata/%s has no %s, so those of %s are removed: if another folder has them, apply the two together",
				after.ID, kind, after))
		}
	}
}

func (d *draft) warnOfLostGrants(isWholeList bool, before, after *policies.Owner) {
	for _, old := range before.Grants {
		kept := after.Grant(old.Name)
		var warning *policies.Problem
		switch {
		case kept == nil && d.source == nil && isWholeList && old.ActiveAt(d.view.now):
			warning = policies.Problemf("GRANT_REVOKED", nil, "the exception %s, which %s granted to %s on %s, is not in the folder's list, and so is revoked: "+
				"list it, or take out the key exceptions", policies.Quote(old.Name), old.GrantedBy, after, old.GrantedAt.Format(time.DateOnly))
		case kept != nil && kept.ExpiresAt == nil && old.ExpiresAt != nil:
			warning = policies.Problemf("EXPIRY_REMOVED", nil, "the exception %s of %s was granted until %s, and now never expires: give expiresAt to keep it dated",
				policies.Quote(old.Name), after, old.ExpiresAt.Format(time.RFC3339))
		default:
			continue
		}
		warning.Setting = []string{"exceptions", old.Name}
		d.warn(after, warning)
	}
}

func (d *draft) warnOfDataPath(edit *policies.DataEdit, owner *policies.Owner) {
	if escaped := policies.EscapedDataPath(edit.Written); escaped != "" {
		d.warn(owner, policies.Problemf("SLASH_IN_PATH", nil, "each / in a path goes one level down, so this was put at %s; for a key with / in it, write %s",
			policies.Quote(policies.FormatDataPath(edit.Path)), policies.Quote(escaped)))
	}
	if slashed := policies.SlashedDataPath(edit.Path); slashed != "" {
		d.warn(owner, policies.Problemf("DOTS_IN_PATH", nil, "only a / in a path goes one level down, so this was put under the one key %s; did you mean %s?",
			policies.Quote(edit.Path[0]), policies.Quote(slashed)))
	}
}

func (v *View) visibleSystemIDs() []string {
	return slices.DeleteFunc(slices.Collect(v.snapshot.graph.Systems.Keys()), func(id string) bool { return !v.sees(id) })
}

// questionWarnings finds the requests given to a preview whose system is there neither before nor after. Those are denied twice, and so seem unchanged.
func (v *View) questionWarnings(after *View, questions []Question) (warnings []*policies.Problem) {
	const most = 20 // each goes through all the ids
	warned := map[string]bool{}
	for i, question := range questions {
		id := question.System
		if v.snapshot.graph.Systems.Has(id) || after.snapshot.graph.Systems.Has(id) || warned[id] || len(warned) == most {
			continue
		}
		warned[id] = true
		hint := policies.DidYouMean(id, slices.Values(after.visibleSystemIDs()))
		warnings = append(warnings, policies.Problemf("UNKNOWN_NAME", nil, "request %d shows nothing, since there is no system %s%s", i+1, policies.Quote(id), hint))
	}
	return warnings
}

// allWarnings returns those about the request, and about each owner that it names.
func (d *draft) allWarnings(after *View) []*policies.Problem {
	ids := slices.Sorted(maps.Keys(d.named))
	byOwner := make([][]*policies.Problem, len(ids))
	policies.InParallel(len(ids), func(i int) { byOwner[i] = d.warningsOf(ids[i], after) })
	warnings := slices.Concat(d.warnings, slices.Concat(byOwner...))
	for _, plan := range d.plans {
		warnings = plan.Place(warnings)
	}
	return append(d.folderWarnings(), warnings...)
}

func (d *draft) warningsOf(id string, after *View) []*policies.Problem {
	if !after.reads(id) {
		return nil
	}
	// A folder is checked whole, so that CI says the same of it before and after it is applied.
	earlier := d.base.graph
	if d.inFolder[id] {
		earlier = nil
	}
	// What lies between a stack and a system is found from both sides, and the system's is kept.
	return slices.DeleteFunc(after.warnings(id, earlier), func(warning *policies.Problem) bool {
		return d.named[warning.Names] && after.snapshot.graph.Systems.Has(warning.Names) && after.reads(warning.Names)
	})
}
