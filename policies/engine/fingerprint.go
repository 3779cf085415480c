package engine

import (
	"slices"
	"weak"

	"overrule/policies/engine/paths"
)

// Fingerprint identifies all that a system's decisions depend on, without keeping it in memory.
type Fingerprint struct {
	system weak.Pointer[System]
	stacks []weak.Pointer[Stack]
}

// Fingerprint returns a system's. It rests on an owner being prepared anew
// whenever it, or anything that it uses, changes.
func (g *Graph) Fingerprint(system string) Fingerprint {
	f := Fingerprint{system: weak.Make(g.Systems.Get(system))}
	for _, id := range g.StacksOf(system) {
		f.stacks = append(f.stacks, weak.Make(g.Stacks.Get(id)))
	}
	return f
}

// Equal reports whether two fingerprints are of systems that are sure to decide the same.
func (f Fingerprint) Equal(other Fingerprint) bool {
	return f.system == other.system && slices.Equal(f.stacks, other.stacks)
}

// Reads reports whether deciding for a system may read the input at any of some paths.
func (g *Graph) Reads(s *System, inputPaths [][]string) bool {
	if len(inputPaths) == 0 || s.isBroken() {
		return false
	}
	read := s.program.Inputs
	for _, id := range g.StacksOf(s.ID) {
		read = slices.Concat(read, g.inputsOf(s, g.Stacks.Get(id)))
	}
	return slices.ContainsFunc(inputPaths, func(path []string) bool { return paths.Path(path).OverlapsAny(read) })
}

// inputsOf returns what a stack reads of the input, itself or through a system's rules.
func (g *Graph) inputsOf(s *System, stack *Stack) []paths.Path {
	binding, _ := g.bindStack(untilCompiled, s, stack)
	if !binding.EvaluatesSystemRules {
		return binding.Inputs
	}
	together, problem := g.compileTogether(untilCompiled, s, stack)
	if problem != nil {
		return []paths.Path{{}}
	}
	return together.Inputs
}
