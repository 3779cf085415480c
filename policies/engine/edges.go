package engine

// updateEdges brings up to date the indexes that one owner is in, apart from its stacks.
func (b *builder) updateEdges(id string) {
	next := b.next
	before, after := b.prev.Policy(id), next.Policy(id)
	b.userMoves.Move(id, usedBy(before), usedBy(after))
	b.labelMoves.Move(id, labelKeysOf(before), labelKeysOf(after))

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
