package engine

import (
	"context"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/systemdata"
)

// Exception is one that a system is granted, declares in its features, or both.
type Exception struct {
	Name   string
	Active bool
	Grant  *policies.Grant // nil if it is only declared
}

// Exceptions returns a system's exceptions by name, expired ones too. One that
// its features declare under a condition is active if that holds for an empty input.
func (g *Graph) Exceptions(ctx context.Context, s *System, now time.Time) (exceptions []Exception) {
	held, _ := g.document(ctx, s, now, paths.Exceptions(s.ID))
	active := systemdata.ExceptionNames(held)
	names := slices.Concat(active, s.facts.declared)
	for _, grant := range s.Grants {
		names = append(names, grant.Name)
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		_, isActive := slices.BinarySearch(active, name)
		exceptions = append(exceptions, Exception{Name: name, Active: isActive, Grant: s.Grant(name)})
	}
	return exceptions
}
