package engine

import (
	"context"
	"slices"

	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

// These tell package remedy where a change could make a difference.

// Directory returns the index of the system's object model, or nil if that is made of anything that someone may not read.
func (d *Decision) Directory(ctx context.Context, reads Reader) *library.Index {
	if !reads.readsUsed(d.System.facts.modelUses) {
		return nil
	}
	index, _ := d.graph.Directory(ctx, d.System, d.At)
	return index
}

// MayReadModel reports whether the object model could matter to a layer.
func (d *Decision) MayReadModel(l *Layer) bool {
	reads := l.binding.Needs.Reads
	return paths.Model.OverlapsAny(reads) || d.System.program.Outline().ReadsSystemRules(reads)
}

// IsWhollyRead reports whether someone may read a layer's Rego, the system's, and all that those use.
func (d *Decision) IsWhollyRead(l *Layer, reads Reader) bool {
	return reads(l.ID) && reads.readsUsed(d.graph.Policy(l.ID).uses) && reads.readsUsed(d.System.uses)
}

func (reads Reader) readsUsed(ids []string) bool {
	return !slices.ContainsFunc(ids, func(id string) bool {
		if id == link.AnyOwner {
			return !reads(AllOwners)
		}
		return id != "systemtypes" && !reads(id)
	})
}

// UnheldExceptions returns those that any layer names, and that the system does not hold.
func (d *Decision) UnheldExceptions() (names []string) {
	for i := range d.Layers {
		names = append(names, d.Layers[i].binding.Needs.Lookups.Names...)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return slices.Contains(d.documents.Held, name) })
}

// RulesNaming counts the rules that look for an exception by its name. One that many do, such as a break-glass, opens up more.
func (d *Decision) RulesNaming(exception string) (count int) {
	for i := range d.Layers {
		for _, rule := range d.Layers[i].binding.Rules {
			if slices.Contains(rule.Lookups.Names, exception) {
				count++
			}
		}
	}
	return count
}
