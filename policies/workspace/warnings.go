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

// doubtChange warns of what a change does that its author may not know of.
func (d *draft) doubtChange(change *policies.Change, before, after *policies.Owner) {
	if edit := change.Data; edit != nil && edit.Value != nil {
		if escaped := policies.EscapedDataPath(edit.Written); escaped != "" {
			d.warn(after, policies.Problemf("SLASH_IN_PATH", nil, "each / in a path goes one level down, so this was put at %s; for a key with / in it, write %s",
				policies.Quote(policies.FormatDataPath(edit.Path)), policies.Quote(escaped)))
		}
	}
	if change.Grants == nil {
		return
	}
	for _, old := range before.Grants {
		kept := after.Grant(old.Name)
		var warning *policies.Problem
		switch {
		case kept == nil && change.Grants.Replace && old.ActiveAt(d.view.now):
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

// allWarnings returns those about the request, and about each owner that it names.
func (d *draft) allWarnings(after *View) []*policies.Problem {
	warnings := d.warnings
	for _, id := range slices.Sorted(maps.Keys(d.named)) {
		if !after.reads(id) {
			continue
		}
		// A folder is checked whole, so that CI says the same of it before and after it is applied.
		earlier := d.base.graph
		if d.inFolder[id] {
			earlier = nil
		}
		// What lies between a stack and a system is found from both sides, and the system's is kept.
		warnings = append(warnings, slices.DeleteFunc(after.warnings(id, earlier), func(warning *policies.Problem) bool {
			return d.named[warning.Names] && after.snapshot.graph.Systems.Has(warning.Names) && after.reads(warning.Names)
		})...)
	}
	for _, plan := range d.plans {
		warnings = plan.Place(warnings)
	}
	return append(d.folderWarnings(), warnings...)
}
