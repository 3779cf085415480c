package engine

import (
	"slices"

	"overrule/policies"
)

// updateEdges brings up to date the indexes that one owner is in, apart from its stacks.
func (b *builder) updateEdges(id string) {
	next := b.next
	before, after := b.prev.Policy(id), next.Policy(id)
	next.usersOf = moveMember(next.usersOf, id, usedBy(before), usedBy(after))
	next.Labelled = moveMember(next.Labelled, id, labelKeysOf(before), labelKeysOf(after))

	system := next.Systems.Get(id)
	isSystem := system != nil
	next.Excepted = withMember(next.Excepted, id, isSystem && (len(system.Grants) > 0 || system.data.DeclaresExceptions()))
	next.unfinished = withMember(next.unfinished, id, isSystem && system.data.Constants.RanOutOfTime())
	next.hidingFromLog = withMember(next.hidingFromLog, id, after != nil && after.logHiding != nil)
}

func usedBy(policy *Policy) []string {
	if policy == nil {
		return nil
	}
	return policy.uses
}

func labelKeysOf(policy *Policy) (keys []string) {
	if policy == nil {
		return nil
	}
	for _, label := range policy.Labels.Sorted() {
		keys = append(keys, LabelKey(label))
	}
	return keys
}

// moveMember moves member from the sets at the keys before to those at the keys after.
func moveMember(sets policies.Tree[policies.Set], member string, before, after []string) policies.Tree[policies.Set] {
	for _, key := range before {
		if !slices.Contains(after, key) {
			sets = policies.Unlink(sets, key, member)
		}
	}
	for _, key := range after {
		if !slices.Contains(before, key) {
			sets = policies.Link(sets, key, member)
		}
	}
	return sets
}
