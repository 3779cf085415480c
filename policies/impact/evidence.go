package impact

import (
	"maps"
	"slices"

	"overrule/policies/engine"
)

// WithoutEvidence returns the affected systems of which nothing was replayed, and
// the changed owners that bear on such systems alone. "None would change" says
// nothing of those. A system that is being created has no decisions that could change.
func (r *Report) WithoutEvidence(before, after *engine.Graph, affected map[string]bool, changed []string) (systems, owners []string) {
	isAtRisk := func(system string) bool { return affected[system] && before.Systems.Has(system) }
	for _, system := range slices.Sorted(maps.Keys(affected)) {
		if isAtRisk(system) && !r.replayed[system] {
			systems = append(systems, system)
		}
	}
	for _, id := range changed {
		reached := map[string]bool{}
		addReach(before, id, reached)
		addReach(after, id, reached)
		atRisk := slices.DeleteFunc(slices.Collect(maps.Keys(reached)), func(system string) bool { return !isAtRisk(system) })
		if len(atRisk) > 0 && !slices.ContainsFunc(atRisk, func(system string) bool { return r.replayed[system] }) {
			owners = append(owners, id)
		}
	}
	return systems, owners
}

// addReach adds an owner, the owners that use it, and the systems that any of those apply to.
func addReach(graph *engine.Graph, id string, reached map[string]bool) {
	for _, owner := range append(graph.PossibleUsersOf(id), id) {
		reached[owner] = true
		for system := range graph.SystemsOf(owner).Keys() {
			reached[system] = true
		}
	}
}
