package workspace

import (
	"bytes"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/folder"
)

// A folder leaves alone the settings that it does not mention. But reverting the commit
// that added one must undo it, so a setting that goes from a repository is put back.

// Setting is the value of one part that a folder may leave unsaid.
type Setting struct {
	Text      string              `json:"text,omitempty"`
	Labels    policies.Labels     `json:"labels,omitempty"`
	Selectors []policies.Selector `json:"selectors,omitempty"`
	Modules   []policies.Module   `json:"modules,omitempty"` // for labels or selectors in Rego
}

func (s Setting) equals(other Setting) bool {
	return bytes.Equal(policies.Encode(s), policies.Encode(other))
}

var settingParts = []ClaimedPart{claimedName, claimedDescription, claimedEnforcement, claimedSelectors, claimedLabels}

func (d *draft) settingOf(owner *policies.Owner, part ClaimedPart) Setting {
	switch part {
	case claimedName:
		return Setting{Text: owner.Name}
	case claimedDescription:
		return Setting{Text: owner.Description}
	case claimedEnforcement:
		return Setting{Text: string(owner.Enforcement)}
	case claimedSelectors:
		return Setting{Selectors: owner.Selectors, Modules: d.selectorModules(owner)}
	default:
		return Setting{Labels: owner.Labels, Modules: labelModules(owner.Metadata)}
	}
}

// noteReplaced adds to a repository's claim what each of its settings took the place
// of. That is forgotten once a later commit changes the setting, since it is then out of date.
func (d *draft) noteReplaced(before *policies.Owner, id string) {
	claim := d.claims[id]
	earlier, _ := d.earlierClaim(id)
	for _, part := range settingParts {
		if before == nil || !claim.has(part) {
			continue
		}
		replaced, isKnown := d.settingOf(before, part), true
		if earlier.has(part) {
			isUnchanged := replaced.equals(d.settingOf(d.owner(id), part))
			replaced, isKnown = earlier.Replaced[part]
			isKnown = isKnown && isUnchanged
		}
		if isKnown && claim.Replaced == nil {
			claim.Replaced = map[ClaimedPart]Setting{}
		}
		if isKnown {
			claim.Replaced[part] = replaced
		}
	}
	d.claims[id] = claim
}

// putBack undoes the settings that a repository had of an owner, and has no more.
func (d *draft) putBack(id string, from *Folder) {
	earlier, _ := d.earlierClaim(id)
	for _, part := range settingParts {
		owner := d.owner(id)
		ability := access.Edit
		if part == claimedLabels {
			ability = access.EditMetadata
		}
		isGone := earlier.has(part) && !d.claims[id].has(part) && d.view.caller.Can(ability, id)
		isUnread := part == claimedLabels && from.ignores(folder.MetadataRoot, id)
		if owner == nil || !isGone || isUnread || from.ignores(owner.Kind.Folder(), id) {
			continue
		}
		setting, isKnown := earlier.Replaced[part]
		if !isKnown {
			setting = d.settingOf(policies.NewOwner(owner.Kind, id), part)
		}
		if setting.equals(d.settingOf(owner, part)) {
			continue
		}
		outcome := "that goes back to what it was before the repository had it"
		switch {
		case isKnown:
			d.owners[id] = d.withSetting(owner, part, setting)
		// A file that was deleted or misnamed by mistake must take no system out of a stack.
		case part == claimedLabels || part == claimedSelectors:
			outcome = "those stay as they are: to remove them, write `labels: {}` or `selectors: []`"
		default:
			d.owners[id] = d.withSetting(owner, part, setting)
			outcome = "that goes back to the default"
		}
		d.warn(owner, policies.Problemf("SETTING_REMOVED", nil, "the repository no longer gives the %s of %s, so %s", part, owner, outcome))
	}
}

func (d *draft) withSetting(owner *policies.Owner, part ClaimedPart, setting Setting) *policies.Owner {
	old := d.settingOf(owner, part)
	swap := func(modules []policies.Module) []policies.Module {
		others := slices.DeleteFunc(slices.Clone(modules), func(m policies.Module) bool { return slices.Contains(old.Modules, m) })
		return withModules(setting.Modules, others)
	}
	next := *owner
	switch part {
	case claimedName:
		next.Name = setting.Text
	case claimedDescription:
		next.Description = setting.Text
	case claimedEnforcement:
		next.Enforcement = policies.Enforcement(setting.Text)
	case claimedSelectors:
		next.Selectors = setting.Selectors
		next.Modules = swap(owner.Modules)
	default:
		next.Labels = setting.Labels
		next.Metadata = swap(owner.Metadata)
	}
	return &next
}
