package workspace

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"overrule/policies"
	"overrule/policies/folder"
)

// applyFolder makes the draft match a folder, in what that speaks of.
func (d *draft) applyFolder(ctx context.Context, step *Step) {
	plan, errs := folder.NewPlan(step.Folder.Files, step.Folder.PassedOver, d.view.workspace.Limits)
	d.plans = append(d.plans, plan)
	for _, err := range errs {
		d.refuse(err.In(step.Field...))
	}
	if len(errs) > 0 {
		return
	}
	d.warnOfNewSystems(plan)
	for i := range plan.Changes {
		change := &plan.Changes[i]
		change.Field = step.Field
		change.IDField = step.Field
		d.inFolder[change.ID] = true
		d.refuseEmptying(plan, change)
		if d.source != nil {
			d.applyForSource(ctx, change, step.Folder)
			continue
		}
		d.spareSources(change)
		d.apply(ctx, change)
	}
	plan.Changes = nil // the plan is kept for its warnings, and must not keep a second copy of all the data
	if step.Folder.Prune {
		d.prune(plan, step.Field)
	}
	if d.source != nil {
		d.letGo(ctx, plan, step)
	}
}

// warnOfNewSystems finds a misspelt folder of metadata, which would make a new system and leave the real one without its labels.
func (d *draft) warnOfNewSystems(plan *folder.Plan) {
	known := sync.OnceValue(func() []string { return d.knownSystems(plan) })
	triesLeft := 50 // each goes through all the ids
	for _, change := range plan.Changes {
		if change.Modules != nil || d.owner(change.ID) != nil || triesLeft == 0 {
			continue
		}
		triesLeft--
		if meant := policies.SlipOf(change.ID, slices.Values(known())); meant != "" {
			d.warn(policies.NewOwner(policies.System, change.ID), policies.Problemf("UNKNOWN_NAME", nil,
				"metadata/%s makes a new system %[1]q, which has nothing else; did you mean metadata/%s?", change.ID, meant))
		}
	}
}

// knownSystems returns the ids of the systems that the caller sees, and of those that have a folder of their own in a plan.
func (d *draft) knownSystems(plan *folder.Plan) []string {
	ids := d.view.visibleSystemIDs()
	for _, change := range plan.Changes {
		if change.Kind == policies.System && change.Modules != nil {
			ids = append(ids, change.ID)
		}
	}
	return ids
}

// refuseEmptying keeps a submodule that was not checked out from wiping out the policy that it stands for.
func (d *draft) refuseEmptying(plan *folder.Plan, change *policies.Change) {
	owner := d.owner(change.ID)
	if owner == nil || !d.view.reads(owner.ID) || (len(owner.Modules) == 0 && owner.Data.IsEmpty()) {
		return
	}
	if empty := plan.EmptyFolderOf(owner.Kind, owner.ID); empty != "" {
		d.refuse(policies.Errorf(policies.Invalid, "%s is empty, and would take all its Rego and data from %s: "+
			"if it is a git submodule, check it out; if that is what you mean, put a file named .keep in it", empty, owner).In(change.Field...))
	}
}

// prune deletes the owners that a folder lacks.
func (d *draft) prune(plan *folder.Plan, field []string) {
	if err := d.mayPrune(); err != nil {
		d.refuse(err.In(field...))
		return
	}
	kept := plan.IDs()
	for _, id := range slices.AppendSeq(d.base.graph.IDs(), maps.Keys(d.owners)) {
		owner := d.owner(id)
		if _, isKept := slices.BinarySearch(kept, id); !isKept && owner != nil {
			d.pruneOwner(plan, owner, field)
		}
	}
}

func (d *draft) pruneOwner(plan *folder.Plan, owner *policies.Owner, field []string) {
	if misplaced := plan.SeemsToHold(owner); misplaced != "" {
		why := "is not read, and seems to be its: move that to " + owner.File("")
		if strings.HasSuffix(misplaced, "/") {
			why = "is empty, and may be a git submodule that holds it: check that out"
		}
		d.refuse(policies.Errorf(policies.Invalid, "pruning would delete %s, but %s %s, or remove it", owner, misplaced, why).In(field...))
	}
	d.owners[owner.ID] = nil
}

func (d *draft) folderWarnings() (warnings []*policies.Problem) {
	for _, plan := range d.plans {
		warnings = append(warnings, plan.Warnings...)
	}
	return warnings
}

// causesInFolders makes an error of a library's lying in two folders, if that library is refused. Its own errors would not say why.
func (d *draft) causesInFolders() (causes []*policies.Error) {
	for _, plan := range d.plans {
		plan.Warnings = slices.DeleteFunc(plan.Warnings, func(warning *policies.Problem) bool {
			if warning.Code != folder.TwoFoldersCode {
				return false
			}
			i := slices.IndexFunc(d.errs, func(err *policies.Error) bool { return isAboutLibrary(err, *warning.Owner) })
			if i >= 0 {
				causes = append(causes, policies.Errorf(policies.Invalid, "%s", warning.Message).In(d.errs[i].Field...))
			}
			return i >= 0
		})
	}
	return causes
}

func isAboutLibrary(err *policies.Error, id string) bool {
	if err.Location != nil && err.Location.Owner() == id {
		return true
	}
	return strings.Contains(err.Message, policies.NewOwner(policies.Library, id).String())
}
