package workspace

import (
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

// Who may change a module or some data depends on what reads it, and on what it reads.

// authorizeContent gives the metadata manager, and not the owner, the modules
// and data that decide which stacks apply and what they see.
func (d *draft) authorizeContent(next *engine.Graph, owner *policies.Owner, part policies.Part, path []string) {
	graph := d.base.graph
	var module policies.Module
	piece := analysis.Piece{Documents: []paths.Path{paths.Home(owner).Child(path...)}}
	if part == policies.ModulePart {
		module.Path = path[0]
		piece = graph.Policy(owner.ID).Defines(module.Path).With(next.Policy(owner.ID).Defines(module.Path))
	}
	switch {
	case graph.Systems.Has(owner.ID):
		d.authorizeSystemContent(graph.Systems.Get(owner.ID), piece)
	case graph.Stacks.Has(owner.ID) && next.Stacks.Has(owner.ID):
		d.authorizeStackContent(stackEdit{before: graph.Stacks.Get(owner.ID), after: next.Stacks.Get(owner.ID), module: module, piece: piece})
	default:
		d.requireOwner(owner)
	}
}

func (d *draft) requireOwner(owner *policies.Owner) {
	d.require(owner, access.EditPolicy, "change the modules or data of %s: that takes its owner")
}

// authorizeSystemContent guards a whole package if the features or the transform read any of it.
func (d *draft) authorizeSystemContent(system *engine.System, piece analysis.Piece) {
	defined := slices.Concat(piece.Documents, piece.Packages)
	if !slices.ContainsFunc(defined, system.Guards) {
		d.requireOwner(system.Owner)
		return
	}
	d.require(system.Owner, access.EditMetadata, "change the input transform of %s, or what it or the features read: that takes a metadata manager")
	// Nor can a metadata manager make the policy their own by having a feature read it.
	if slices.ContainsFunc(defined, func(path paths.Path) bool { return path.Within("policy") }) {
		d.require(system.Owner, access.EditPolicy, "change the policy of %s: that takes its owner")
	}
}

// authorizeStackContent asks for both roles where one edit reaches both the selector and something else.
func (d *draft) authorizeStackContent(edit stackEdit) {
	stack := edit.after.Owner
	switch {
	case edit.isSelectorsTest():
		return // No decision loads it, so either role will do.
	case edit.isSelector():
		// It is judged by whether it widens.
	case edit.steers(edit.piece):
		d.require(stack, access.EditMetadata, "change what the selector of %s reads: that takes an administrator or a metadata manager")
	default:
		d.requireOwner(stack)
	}
	if edit.reachesRules() || edit.definesMore() {
		d.requireOwner(stack)
	}
}

// stackEdit is a change to one of a stack's modules, or to one part of its data. Both versions
// of the stack count, since a new rule can hide a name or a built-in, and only then is it read.
type stackEdit struct {
	before, after *engine.Stack
	module        policies.Module // with no path if data is edited
	piece         analysis.Piece
}

func (e stackEdit) isSelectorsTest() bool { return e.module.IsTest() && e.module.In("selectors") }

func (e stackEdit) isSelector() bool {
	return slices.Contains(slices.Concat(e.before.SelectorPaths(), e.after.SelectorPaths()), e.module.Path)
}

// steers reports whether some of what is edited has a say in which systems are selected.
func (e stackEdit) steers(piece analysis.Piece) bool {
	// A rule in the selector's package counts as soon as there is selector Rego.
	addsToSelector := e.module.Path != "" && paths.Selector(e.after.ID).OverlapsAny(piece.Documents)
	return addsToSelector || e.before.SelectorDependsOn(piece) || e.after.SelectorDependsOn(piece)
}

// reachesRules is true of what a metadata manager must not make their own by having the selector read it.
func (e stackEdit) reachesRules() bool {
	home := paths.Home(e.after.Owner)
	asked := []paths.Path{home.Child("policy"), home.Child("system"), home.Child("notifications")}
	return paths.AnyOverlap(e.piece.Documents, asked) || e.before.RulesDependOn(e.piece) || e.after.RulesDependOn(e.piece)
}

// definesMore reports whether any of what is edited is nothing to the selector.
func (e stackEdit) definesMore() bool {
	return slices.ContainsFunc(e.piece.Documents, func(document paths.Path) bool {
		return !e.steers(analysis.Piece{Documents: []paths.Path{document}})
	})
}

// authorizeUses keeps Rego from being a way to read a stack. What someone who could
// read it has let the Rego see, the Rego's other editors may go on seeing, and no more.
func (d *draft) authorizeUses(next *engine.Graph) {
	if d.view.readsAll() {
		return
	}
	for _, id := range d.ownerIDs() {
		before, after := d.base.graph.Policy(id), next.Policy(id)
		if after == nil {
			continue
		}
		for _, stack := range after.NewlyExposed(before) {
			if stack == link.AnyOwner {
				d.deny(after.Owner, forbidden("refer to stacks or libraries that only evaluation names"))
			} else if !d.view.reads(stack) {
				d.deny(after.Owner, d.view.unreadableStack(stack))
			}
		}
	}
}

// unreadableStack names only a stack that the caller sees, since Rego can reach one without spelling its id.
func (v *View) unreadableStack(id string) *policies.Error {
	if v.sees(id) {
		return forbidden("refer to the stack %s, which you may not read", policies.Quote(id))
	}
	return forbidden("refer to what is under data.stacks, except for the stacks that you may read")
}
