package engine

import (
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// stackUses is what an owner's Rego, tests included, can learn of other stacks.
type stackUses struct {
	named  []string     // the stacks that it refers to at all, also by way of libraries and other stacks
	reads  []paths.Path // by its own modules
	mocked []string     // as analysis.StacksUnderMocks gives them, but for its tests, which are judged as they run
}

func (u *stackUses) addReads(owner *policies.Owner, references []analysis.Reference) {
	for _, ref := range references {
		if !ref.Path.Overlaps(paths.Stacks) || (owner.Kind == policies.Stack && ref.Path.Within(paths.Home(owner)...)) {
			continue
		}
		if id := analysis.StackOf(ref.Path); !slices.Contains(u.named, id) {
			u.named = append(u.named, id)
		}
		if place := source.Locate(ref.Place); !ref.IsReplaced && (place == nil || place.Owner() == owner.ID) {
			u.reads = append(u.reads, ref.Path)
		}
	}
}

func (u *stackUses) findMocked(owner *policies.Owner, linked *link.Result) {
	usesOthers := slices.ContainsFunc(slices.Collect(maps.Keys(linked.Uses)), func(id string) bool { return id != owner.ID })
	if usesOthers {
		u.mocked = analysis.StacksUnderMocks(linked.Compiler, linked.Rules.Uses, slices.Collect(maps.Keys(linked.Rules.Facts))...)
	}
}

// NewlyExposed returns the stacks of which the owner's Rego can learn more than an earlier
// version could. That version may be nil. link.AnyOwner stands for stacks that only evaluation names.
func (p *Policy) NewlyExposed(earlier *Policy) (ids []string) {
	var before stackUses
	if earlier != nil {
		before = earlier.stackUses
	}
	for _, read := range p.stackUses.reads {
		if !slices.ContainsFunc(before.reads, func(old paths.Path) bool { return old.Covers(read) }) {
			ids = append(ids, analysis.StackOf(read))
		}
	}
	ids = slices.Concat(ids, added(before.named, p.stackUses.named), added(before.mocked, p.stackUses.mocked))
	if slices.Contains(p.uses, link.AnyOwner) && (earlier == nil || !slices.Contains(earlier.uses, link.AnyOwner)) {
		ids = append(ids, link.AnyOwner)
	}
	for i, id := range ids {
		if id == paths.AnyKey {
			ids[i] = link.AnyOwner
		}
	}
	return ids
}

// RulesDependOn reports whether a piece of a stack is read by any Rego but a selector's: the stack's own, or another owner's.
func (g *Graph) RulesDependOn(stack string, piece analysis.Piece) bool {
	readers := append(g.PossibleUsersOf(stack), stack)
	return slices.ContainsFunc(readers, func(id string) bool {
		reader := g.Policy(id)
		// Any rule of a system or a library may be one that a stack relies on.
		return reader.program.Needs.DependOn(piece) || (reader.Kind != policies.Stack && paths.AnyOverlap(piece.Documents, reader.stackUses.reads))
	})
}

func added(before, after []string) []string {
	return slices.DeleteFunc(slices.Clone(after), func(id string) bool { return slices.Contains(before, id) })
}
