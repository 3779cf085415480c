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
	edit := contentEdit{before: graph, after: next, owner: owner}
	if part == policies.ModulePart {
		edit.module.Path = path[0]
		edit.piece = graph.Policy(owner.ID).Defines(path[0]).With(next.Policy(owner.ID).Defines(path[0]))
	} else {
		edit.piece.Documents = []paths.Path{paths.Home(owner).Child(path...)}
	}
	switch {
	case graph.Systems.Has(owner.ID):
		d.authorizeSystemContent(edit)
	case graph.Stacks.Has(owner.ID) && next.Stacks.Has(owner.ID):
		d.authorizeStackContent(edit)
	default:
		d.requireOwner(owner)
	}
}

func (d *draft) requireOwner(owner *policies.Owner) {
	d.require(owner, access.EditPolicy, "change the modules or data of %s: that takes its owner")
}

// authorizeSystemContent guards a whole package if the features or the transform read any of it.
func (d *draft) authorizeSystemContent(edit contentEdit) {
	defined := slices.Concat(edit.piece.Documents, edit.piece.Packages)
	if edit.isTestIn("transform") {
		return
	}
	if !slices.ContainsFunc(defined, edit.before.Systems.Get(edit.owner.ID).Guards) {
		d.requireOwner(edit.owner)
		return
	}
	d.require(edit.owner, access.EditMetadata, "change the input transform of %s, or what it or the features read: that takes a metadata manager")
	// Nor can a metadata manager make these their own by having a feature read them.
	if slices.ContainsFunc(defined, func(path paths.Path) bool { return path.Within("policy") || path.Within("system") }) {
		d.require(edit.owner, access.EditPolicy, "change the policy of %s: that takes its owner")
	}
}

// authorizeStackContent asks for both roles where one edit reaches both the selector and something else.
func (d *draft) authorizeStackContent(edit contentEdit) {
	switch {
	case edit.isTestIn("selectors"):
		return
	case edit.isSelector():
		return // It is judged by whether it widens.
	case !edit.steers(edit.piece):
		d.requireOwner(edit.owner)
		return
	}
	d.require(edit.owner, access.EditMetadata, "change what the selector of %s reads: that takes an administrator or a metadata manager")
	if edit.reachesRules() || edit.definesMore() {
		d.requireOwner(edit.owner)
	}
}

// contentEdit is a change to one module, or to one part of some data. For a stack, both graphs
// count, since a new rule can hide a name or a built-in, and only then is it read.
type contentEdit struct {
	before, after *engine.Graph
	owner         *policies.Owner
	module        policies.Module // with no path if data is edited
	piece         analysis.Piece
}

// isTestIn is for a folder whose Rego is the metadata manager's. No decision loads a test, so either role will do.
func (e contentEdit) isTestIn(folder string) bool { return e.module.IsTest() && e.module.In(folder) }

// isSelector is true of a module that defines nothing outside the selector's package, before or after.
func (e contentEdit) isSelector() bool {
	holdsIt := func(graph *engine.Graph) bool {
		return slices.Contains(graph.Stacks.Get(e.owner.ID).SelectorPaths(), e.module.Path)
	}
	isOutside := func(pkg paths.Path) bool { return !pkg.Within(paths.Selector(e.owner.ID)...) }
	return (holdsIt(e.before) || holdsIt(e.after)) && !slices.ContainsFunc(e.piece.Packages, isOutside)
}

// steers reports whether some of what is edited has a say in which systems are selected.
func (e contentEdit) steers(piece analysis.Piece) bool {
	id := e.owner.ID
	// A rule in the selector's package counts as soon as there is selector Rego.
	addsToSelector := e.module.Path != "" && paths.Selector(id).OverlapsAny(piece.Documents)
	return addsToSelector || e.before.Stacks.Get(id).SelectorDependsOn(piece) || e.after.Stacks.Get(id).SelectorDependsOn(piece)
}

// reachesRules is true of what a metadata manager must not make their own by having the selector read it.
// What lies in the selector's package is theirs anyway, as whoever reads it knows.
func (e contentEdit) reachesRules() bool {
	id := e.owner.ID
	outside := e.piece
	outside.Documents = slices.DeleteFunc(slices.Clone(e.piece.Documents), func(path paths.Path) bool { return path.Within(paths.Selector(id)...) })
	home := paths.Home(e.owner)
	asked := []paths.Path{home.Child("policy"), home.Child("system"), home.Child("notifications")}
	return paths.AnyOverlap(outside.Documents, asked) || e.before.RulesDependOn(id, outside) || e.after.RulesDependOn(id, outside)
}

// definesMore reports whether any of what is edited is nothing to the selector.
func (e contentEdit) definesMore() bool {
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
