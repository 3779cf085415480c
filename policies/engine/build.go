package engine

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"overrule/policies"
)

// Failure is why one owner does not work in a graph.
type Failure struct {
	Owner  *policies.Owner
	Errors []*policies.Error
}

// builder makes the next graph. Each step touches only what the change reaches.
type builder struct {
	ctx        context.Context
	prev, next *Graph
	changed    map[string]*policies.Owner
	affected   map[string]bool // to be prepared again; true if also to be compiled again
	failures   []Failure
}

// Next returns the graph in which some owners are replaced, or deleted where
// nil. It returns a graph even with failures: the owners that failed deny.
// Failures that the graph had before are left out, unless that owner changed.
// If ctx ends meanwhile, the graph is of no use.
func (g *Graph) Next(ctx context.Context, changed map[string]*policies.Owner) (*Graph, []Failure) {
	b := &builder{ctx: ctx, prev: g, next: new(*g), changed: changed, affected: map[string]bool{}}
	for _, id := range slices.Sorted(maps.Keys(changed)) {
		b.share(id, g.Owner(id), changed[id])
	}
	ids := slices.Sorted(maps.Keys(b.affected))
	prepared := make([]func(), len(ids))
	inParallel(len(ids), func(i int) { prepared[i] = b.prepare(ids[i]) })
	for i, install := range prepared {
		b.remove(ids[i])
		install()
		b.index(ids[i])
	}
	b.reselect(ids)
	return b.next, b.failures
}

func inParallel(n int, do func(i int)) {
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			do(i)
		}
	}
	var group sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
}

// share publishes what other owners can see of a changed one, and marks those that look.
func (b *builder) share(id string, before, after *policies.Owner) {
	sameRego := before != nil && after != nil && before.Kind == after.Kind &&
		slices.Equal(before.Modules, after.Modules) && slices.Equal(before.Metadata, after.Metadata)
	b.affected[id] = b.affected[id] || !sameRego
	if sameRego && before.Data == after.Data {
		return
	}
	isShared := false
	for i, owner := range []*policies.Owner{before, after} {
		if owner == nil || owner.Kind == policies.System {
			continue
		}
		isShared = true
		var data *policies.Document
		if i == 1 {
			data = owner.Data
		}
		b.next.shared = b.next.shared.With(home(owner), data)
		if owner.Kind == policies.Library {
			b.next.shared = b.next.shared.With([]string{"global", id}, data)
		}
	}
	if !isShared {
		return
	}
	if !sameRego {
		b.next.sources = b.next.sources.Without(id)
		if after != nil && after.Kind != policies.System {
			b.next.sources = b.next.sources.With(id, parseOwner(after, b.next.limits.Nesting))
		}
	}
	relink := !sameRego || (after.Kind == policies.Library && lostMembers(before.Data, after.Data, b.prev.Policy(id).defines))
	b.affected[id] = b.affected[id] || relink
	for _, used := range []string{id, anyOwner} {
		for user := range b.prev.users.Get(used).Keys() {
			b.affected[user] = b.affected[user] || relink
		}
	}
}

// lostMembers reports whether data went that checkMember may have relied on:
// a key at the top of the library, or directly within one of its packages.
func lostMembers(before, after *policies.Document, defines []reference) bool {
	deepest := 1
	for _, definition := range defines {
		if definition.arity == packageArity {
			deepest = max(deepest, len(definition.address)-1)
		}
	}
	return slices.ContainsFunc(policies.Diff(before, after), func(path []string) bool {
		return len(path) < deepest || (len(path) == deepest && after.At(path...) == nil)
	})
}

// prepare does the slow work for one owner, and returns the step that puts it in the graph.
func (b *builder) prepare(id string) (install func()) {
	owner, changed := b.changed[id]
	if !changed {
		owner = b.prev.Owner(id)
	}
	if owner == nil {
		return func() {}
	}
	next, recompile := b.next, b.affected[id]
	switch owner.Kind {
	case policies.System:
		system := next.newSystem(b.ctx, owner, b.prev.Systems.Get(id), recompile)
		return func() { next.Systems = next.Systems.With(id, system) }
	case policies.Stack:
		stack := next.newStack(b.ctx, owner, b.prev.Stacks.Get(id), recompile)
		return func() { next.Stacks = next.Stacks.With(id, stack) }
	default:
		var c *compiled
		if recompile {
			c, _ = next.compile(b.ctx, owner, next.sources.Get(id))
		} else {
			c = b.prev.Libraries.Get(id).compiled
		}
		library := newPolicy(owner, c)
		return func() { next.Libraries = next.Libraries.With(id, &library) }
	}
}

// remove takes out an owner that is deleted, or is now of another kind.
func (b *builder) remove(id string) {
	before := b.prev.Owner(id)
	if after, changed := b.changed[id]; changed && before != nil && (after == nil || after.Kind != before.Kind) {
		b.next.Systems, b.next.Stacks, b.next.Libraries = b.next.Systems.Without(id), b.next.Stacks.Without(id), b.next.Libraries.Without(id)
	}
}

// index brings the edges to and from one owner up to date, and notes its failure.
func (b *builder) index(id string) {
	next := b.next
	var uses, labels [2][]string
	before, after := b.prev.Policy(id), next.Policy(id)
	for i, policy := range []*Policy{before, after} {
		if policy != nil {
			uses[i] = policy.uses
			for _, label := range policy.Labels.Sorted() {
				labels[i] = append(labels[i], LabelKey(label))
			}
		}
	}
	next.users, next.Labelled = relink(next.users, id, uses[0], uses[1]), relink(next.Labelled, id, labels[0], labels[1])

	system := next.Systems.Get(id)
	next.Excepted = include(next.Excepted, id, system != nil && (len(system.Grants) > 0 || system.DeclaresExceptions()))
	next.lively = include(next.lively, id, system != nil &&
		slices.ContainsFunc(system.live, func(a address) bool { return !a.overlapsAny(neverFolded) }))

	if _, changed := b.changed[id]; after != nil && len(after.broken) > 0 && (changed || len(before.broken) == 0) {
		b.failures = append(b.failures, Failure{after.Owner, after.broken})
	}
}

// relink moves member from the sets at the keys before to those at the keys after.
func relink(sets policies.Tree[policies.Set], member string, before, after []string) policies.Tree[policies.Set] {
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

func include(set policies.Set, member string, in bool) policies.Set {
	if !in {
		return set.Without(member)
	}
	if set.Has(member) {
		return set
	}
	return set.With(member, struct{}{})
}
