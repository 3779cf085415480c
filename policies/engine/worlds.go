package engine

import (
	"iter"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
)

// worldsOf gives, for a path that an owner reads, the data in which it may do so.
func (g *Graph) worldsOf(policy *Policy) func(paths.Path) iter.Seq[lint.World] {
	only := func(world lint.World) iter.Seq[lint.World] { return slices.Values([]lint.World{world}) }
	return func(path paths.Path) iter.Seq[lint.World] {
		switch {
		case policy.Kind != policies.System && path.Within(paths.Home(policy.Owner)...):
			return only(lint.World{Data: g.shared.Data, Rules: policy.rulePaths})
		case path.Library() != "":
			return only(lint.World{Owner: path.Library(), Data: g.shared.Data})
		case policy.Kind == policies.System:
			return only(g.Systems.Get(policy.ID).world())
		}
		return func(yield func(lint.World) bool) {
			// This one is there even with no systems, so that the usual names count.
			if !yield(lint.World{Reader: policy.Owner}) {
				return
			}
			for s := range g.systemsRunning(policy.ID) {
				if !yield(s.world()) {
					return
				}
			}
		}
	}
}

// systemsRunning yields the systems that a stack applies to, or that use a library themselves or by a stack.
func (g *Graph) systemsRunning(id string) iter.Seq[*System] {
	return func(yield func(*System) bool) {
		groups := []policies.Set{g.SystemsOf(id), g.UsersOf(id)}
		for user := range g.UsersOf(id).Keys() {
			groups = append(groups, g.SystemsOf(user))
		}
		for _, group := range groups {
			for member := range group.Keys() {
				if s := g.Systems.Get(member); s != nil && !yield(s) {
					return
				}
			}
		}
	}
}

func (s *System) world() lint.World {
	return lint.World{Owner: s.ID, Data: s.data.Folded, Rules: s.rulePaths}
}
