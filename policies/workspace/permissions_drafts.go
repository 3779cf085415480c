package workspace

import (
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
	"overrule/policies/engine/analysis"
)

// Whoever may read something may try a change to it that they could only propose. These are
// the rules that keep such a draft from showing them what their roles do not.

// untrustedRego returns, by owner, what is defined by the drafted modules that the caller could not save.
func (d *draft) untrustedRego(next *engine.Graph) map[string]analysis.Piece {
	untrusted := map[string]analysis.Piece{}
	for id, edits := range d.differences {
		for _, edit := range edits {
			_, part, path := edit.Key.Split()
			switch {
			case next.Policy(id) == nil:
			case part == policies.ModulePart && !d.view.caller.Can(access.EditPolicy, id):
				untrusted[id] = untrusted[id].With(next.Policy(id).Defines(path[0]))
			case part == policies.MetadataPart && !d.view.caller.Can(access.EditMetadata, id):
				untrusted[id] = untrusted[id].With(analysis.Piece{}) // no stack calls it, but it may read one
			}
		}
	}
	return untrusted
}

// mayShowDraftFor reports whether the caller may be shown what the snapshot decides for a system.
func (v *View) mayShowDraftFor(system string) bool {
	return v.snapshot.visibilityFrom == nil || (v.reads(system) && v.seesStacksOf(system) && !v.wouldHandOverSecrets(system))
}

// mayShowTestsOf is stricter, since a test can put a function of its own in place of any that a stack calls.
func (v *View) mayShowTestsOf(id string) bool {
	_, isUntrusted := v.snapshot.untrusted[id]
	couldSpy := isUntrusted && slices.ContainsFunc(v.snapshot.graph.StacksOf(id), v.isUnreadStack)
	return v.mayShowDraftFor(id) && !couldSpy
}

// seesStacksOf is false where drafted labels would bring a system under a stack that the caller does not know of.
func (v *View) seesStacksOf(system string) bool {
	return !slices.ContainsFunc(v.snapshot.graph.StacksOf(system), func(stack string) bool { return !v.sees(stack) })
}

// wouldHandOverSecrets reports whether untrusted Rego would read a stack that the caller may not, or be called by one and so get its data.
func (v *View) wouldHandOverSecrets(system string) bool {
	graph := v.snapshot.graph
	holdsSecrets := func(policy *engine.Policy) bool {
		return v.isUnreadStack(policy.ID) || slices.ContainsFunc(policy.Uses(), v.isUnreadStack)
	}
	for id, piece := range v.snapshot.untrusted {
		if holdsSecrets(graph.Policy(id)) {
			return true
		}
		for _, layer := range append([]string{system}, graph.StacksOf(system)...) {
			if policy := graph.Policy(layer); policy != nil && holdsSecrets(policy) && policy.DependsOn(piece) {
				return true
			}
		}
	}
	return false
}

func (v *View) isUnreadStack(id string) bool { return v.snapshot.graph.Stacks.Has(id) && !v.reads(id) }
