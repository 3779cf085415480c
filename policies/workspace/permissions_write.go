package workspace

import (
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
)

// These are the rules of who may change what. Those for modules and data are in permissions_content.go.

// mayAttempt is checked before a change is looked at, so that a refusal tells nothing of what exists.
func (v *View) mayAttempt(change *policies.Change, creates bool) *policies.Error {
	id := change.ID
	switch {
	case creates && (change.Op == policies.Create || v.caller.Can(access.Edit, id)):
		return v.mayAdminister(fmt.Sprintf("create %s %s", change.Kind, policies.Quote(id)))
	case change.Op == policies.Delete && !v.caller.Can(access.Administer, id):
		return forbidden("delete %s: that takes an administrator", policies.Quote(id))
	case v.caller.Can(access.Edit, id):
		return nil
	case change.Op == policies.Update && change.Grants != nil && v.sees(id):
		for _, name := range change.Grants.Remove {
			if err := v.mayGrant(id, name); err != nil {
				return err
			}
		}
		for _, grant := range change.Grants.Put {
			if err := v.mayGrant(id, grant.Name); err != nil {
				return err
			}
		}
		return nil
	}
	return forbidden("change %s", policies.Quote(id))
}

// mayAttempt is the View's, but that a proposal takes only the right to read.
func (d *draft) mayAttempt(change *policies.Change, creates bool) *policies.Error {
	err := d.view.mayAttempt(change, creates)
	switch {
	case !d.isProposed:
		return err
	case !d.view.reads(change.ID):
		return forbidden("propose a change to %s: that takes the right to read it", policies.Quote(change.ID))
	case creates && !d.view.readsAll():
		return forbidden("propose a new %s: that takes a role over the whole workspace", change.Kind)
	}
	d.denyUnlessProposed(nil, err)
	return nil
}

// mayPrune is likewise. Pruning deletes owners that the request does not name.
func (d *draft) mayPrune() *policies.Error {
	err := d.view.mayAdminister("prune")
	if !d.isProposed || !d.view.readsAll() {
		return err
	}
	d.denyUnlessProposed(nil, err)
	return nil
}

// mayRollBack admits a rollback, whose edits are then judged like any others.
func (v *View) mayRollBack(scope string, revision int) *policies.Error {
	if scope == access.Workspace && !v.caller.Can(access.Edit, scope) {
		return forbidden("roll the whole workspace back: name the owner to roll back")
	}
	if !v.caller.Can(access.Edit, scope) || !v.readsAt(scope, revision) {
		return forbidden("roll this back to revision %d", revision)
	}
	return nil
}

// mayGrant lets a stack's owner grant, on the stack's systems, the exceptions
// that no one else's stack could be looking for.
func (v *View) mayGrant(system, name string) *policies.Error {
	if v.caller.Can(access.EditMetadata, system) {
		return nil
	}
	graph := v.snapshot.graph
	named := false
	contested := graph.Systems.Has(system) && graph.Systems.Get(system).PassesOn(name)
	for id, stack := range graph.Stacks.All() {
		names := slices.Contains(stack.ExceptionNames(), name)
		applies := graph.SystemsOf(id).Has(system)
		if v.caller.Can(access.EditPolicy, id) {
			named = named || (names && applies)
		} else {
			contested = contested || names || (applies && stack.MayLookFor(name))
		}
	}
	if !named || contested {
		return forbidden("grant or revoke the exception %s on %s: that takes a metadata manager, or the owner of every stack that looks for it",
			policies.Quote(name), policies.Quote(system))
	}
	return nil
}

// authorizeEdits judges a change by what differs, so that a mutation, a folder
// and a rollback are all held to the same rules. Modules and data wait until
// they are compiled, since it matters what they define.
func (d *draft) authorizeEdits(before, after *policies.Owner, edits []policies.Edit) {
	v := d.view
	switch {
	case after != nil && (before == nil || before.Kind != after.Kind):
		d.denyUnlessProposed(after, v.mayAdminister("create "+after.String()))
		return
	case after == nil:
		d.require(before, access.Administer, "delete %s: that takes an administrator")
		return
	}
	for _, edit := range edits {
		d.denyUnlessProposed(after, v.mayEditPart(after.Kind, edit.Key))
	}
}

func (v *View) mayEditPart(kind policies.Kind, key policies.Key) *policies.Error {
	id, part, path := key.Split()
	isMetadata := part == policies.LabelsPart || part == policies.MetadataPart
	switch {
	case part == policies.ExceptionPart:
		return v.mayGrant(id, path[0])
	case isMetadata && !v.caller.Can(access.EditMetadata, id):
		return forbidden("change the labels or features of %s %q: that takes a metadata manager", kind, id)
	case !v.caller.Can(access.Edit, id):
		return forbidden("change %s %q", kind, id)
	}
	return nil
}

func (d *draft) require(owner *policies.Owner, ability access.Ability, refusal string) {
	if !d.view.caller.Can(ability, owner.ID) {
		d.denyUnlessProposed(owner, forbidden(refusal, owner))
	}
}

// denyUnlessProposed is for a right to change something, which a proposal does without. The error may be nil.
func (d *draft) denyUnlessProposed(owner *policies.Owner, err *policies.Error) {
	if d.isProposed {
		d.exceedsRoles = d.exceedsRoles || err != nil
	} else {
		d.deny(owner, err)
	}
}

func (d *draft) deny(owner *policies.Owner, err *policies.Error) {
	if err != nil && !slices.ContainsFunc(d.errs, func(e *policies.Error) bool { return e.Message == err.Message }) {
		d.refuse(err.In(d.origins[owner.ID]...))
	}
}

// authorizeEffects judges what only the compiled draft shows.
func (d *draft) authorizeEffects(next *engine.Graph) {
	// Either settles it. So what follows never meets an owner that is being created.
	if d.view.isAdministrator() || d.exceedsRoles {
		return
	}
	for _, id := range d.ownerIDs() {
		for _, edit := range d.differences[id] {
			_, part, path := edit.Key.Split()
			if (part == policies.ModulePart || part == policies.DataPart) && d.owners[id] != nil {
				d.authorizeContent(next, d.owners[id], part, path)
			}
		}
	}
	for id, stack := range next.Stacks.All() {
		switch before := d.base.graph.Stacks.Get(id); {
		case before == stack:
			d.authorizeMoves(next, stack)
		case before == nil || !d.widens(before, stack, next):
		case !d.view.sees(id):
			d.denyUnlessProposed(stack.Owner, forbidden("change which systems a stack applies to"))
		default:
			d.require(stack.Owner, access.EditMetadata, "widen what %s applies to: that takes an administrator or a metadata manager, since a stack can allow")
		}
	}
}

// authorizeMoves is for a stack that has not changed. A system may still enter or
// leave it by way of a library that its features read.
func (d *draft) authorizeMoves(next *engine.Graph, stack *engine.Stack) {
	before, after := d.base.graph.SystemsOf(stack.ID), next.SystemsOf(stack.ID)
	if before.IsSameAs(after) || !stack.IsCustom() {
		return
	}
	for _, id := range slices.AppendSeq(slices.Collect(before.Keys()), after.Keys()) {
		hasMoved := before.Has(id) != after.Has(id) && !d.base.graph.IsUnsure(id)
		if hasMoved && !d.view.caller.Can(access.EditMetadata, id) {
			d.denyUnlessProposed(stack.Owner, forbidden("change which stacks apply to a system whose features read what you edit: that takes a metadata manager of the system"))
		}
	}
}

// widens reports whether a stack may now apply, today or later, where it did not.
func (d *draft) widens(before, after *engine.Stack, next *engine.Graph) bool {
	switch {
	case after.Enforcement == policies.Disabled:
		return false
	case before.Enforcement == policies.Disabled:
		return true
	case !after.IsCustom():
		return slices.ContainsFunc(after.Effective(), func(s policies.Selector) bool { return !s.WithinAny(before.Effective()) })
	case !after.HasSelectorOf(before):
		return true
	}
	// The same Rego can come to select others, or fewer, through a library.
	return !slices.Equal(slices.Collect(d.base.graph.SystemsOf(after.ID).Keys()), slices.Collect(next.SystemsOf(after.ID).Keys()))
}
