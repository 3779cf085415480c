package engine

import (
	"slices"

	"overrule/policies"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

// findAffected schedules a changed owner. If it is a stack or a library, it also
// publishes what other owners can see of it, and schedules those that look.
func (b *builder) findAffected(id string, before, after *policies.Owner) {
	needed := recompile
	if haveSameRego(before, after) {
		needed = refresh
	}
	b.schedule(id, needed)
	isSeenAsBefore := needed == refresh && before.Data == after.Data
	if isSeenAsBefore || (!isShared(before) && !isShared(after)) {
		return
	}

	shared := &b.next.shared
	if isShared(before) {
		shared.Data = withSharedData(shared.Data, before, nil)
	}
	if isShared(after) {
		shared.Data = withSharedData(shared.Data, after, after.Data)
	}
	switch {
	case !isShared(after):
		shared.Rego = shared.Rego.Without(id)
	case needed == recompile:
		shared.Rego = shared.Rego.With(id, b.next.parser().Parse(after))
	case after.Kind == policies.Library && lostMembers(b.prev.Policy(id), after.Data):
		needed = recompile
		b.schedule(id, needed)
	}
	for _, used := range []string{id, link.AnyOwner} {
		for user := range b.prev.usersOf.Get(used).Keys() {
			b.schedule(user, needed)
			if b.prev.Policy(user).isBroken() {
				b.schedule(user, recompile) // the data that it lacked may have come
			}
		}
	}
}

func isShared(owner *policies.Owner) bool { return owner != nil && owner.Kind != policies.System }

func haveSameRego(a, b *policies.Owner) bool {
	return a != nil && b != nil && a.Kind == b.Kind && slices.Equal(a.Modules, b.Modules) && slices.Equal(a.Metadata, b.Metadata)
}

// withSharedData puts an owner's data under each of its names, or with nil takes it out.
func withSharedData(shared *policies.Document, owner *policies.Owner, data *policies.Document) *policies.Document {
	homes := []paths.Path{paths.Home(owner)}
	if owner.Kind == policies.Library {
		homes = append(homes, paths.Path{"global", owner.ID})
	}
	for _, home := range homes {
		shared = shared.With(home, data)
		// A workspace whose last stack has gone must read like one that never had any.
		if root := home[:1]; shared.At(root...).IsEmpty() {
			shared = shared.With(root, nil)
		}
	}
	return shared
}

// lostMembers reports whether a library's new data lacks something that the linker
// may have found in the old: a key at its top, or directly within one of its packages.
func lostMembers(library *Policy, data *policies.Document) bool {
	deepest := 1
	for _, defined := range library.occupied {
		if defined.isPackage {
			deepest = max(deepest, len(defined.path)-1)
		}
	}
	for _, path := range policies.Diff(library.Data, data) {
		if len(path) < deepest || (len(path) == deepest && data.At(path...) == nil) {
			return true
		}
	}
	return false
}
