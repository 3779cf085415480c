package engine

import (
	"context"
	"maps"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/engine/link"
)

// Failure is why one owner does not work in a graph.
type Failure struct {
	Owner        *policies.Owner
	Errors       []*policies.Error
	Quotes       []string // other owners whose values the errors may show
	IsOfSelector bool     // the owner compiles, and its selector failed on a system
}

// Next returns the graph in which some owners are replaced, or deleted where
// nil. It returns a graph even with failures: the owners that failed deny.
// Failures that the graph had before are left out, unless that owner changed.
// If ctx ends meanwhile, the graph is of no use.
func (g *Graph) Next(ctx context.Context, changed map[string]*policies.Owner) (*Graph, []Failure) {
	return g.newBuilder(ctx, changed, forNewOwners).build()
}

// Load is Next for owners that are stored already. They were accepted once, so they
// get as long as they need to compile, and longer to settle which stacks apply.
func (g *Graph) Load(ctx context.Context, changed map[string]*policies.Owner) (*Graph, []Failure) {
	return g.newBuilder(ctx, changed, forStoredOwners).build()
}

func (g *Graph) compileTimeout() time.Duration {
	const deadlines, atLeast = 5, 5 * time.Second
	return max(deadlines*g.limits.Evaluation, atLeast)
}

// builder makes the next graph. Each step touches only what the change reaches.
type builder struct {
	ctx        context.Context
	prev, next *Graph
	changed    map[string]*policies.Owner
	work       map[string]work // by owner
	purpose    purpose
	linker     link.Linker
	failures   []Failure

	userMoves, labelMoves policies.Moves // for Graph.usersOf and Graph.Labelled

	selectionLimit time.Duration // the deadline of a selector, and of the features that it may read
	isRetry        bool          // no constant is taken over from before
}

// work is how much of an owner must be made again. Each includes those before it.
type work int

const (
	refresh   work = iota // what depends on data
	recompile             // also what depends on Rego
)

// purpose says whether a change can still be refused.
type purpose int

const (
	forNewOwners purpose = iota
	forStoredOwners
)

func (g *Graph) newBuilder(ctx context.Context, changed map[string]*policies.Owner, purpose purpose) *builder {
	b := &builder{ctx: ctx, prev: g, next: new(*g), changed: changed, purpose: purpose, work: map[string]work{}}
	for id, after := range changed {
		b.findAffected(id, g.Owner(id), after)
	}
	b.linker = b.next.linker()
	b.selectionLimit = g.compileTimeout()
	if purpose == forNewOwners {
		b.linker.Timeout = g.compileTimeout()
		b.selectionLimit = g.limits.Evaluation
	}
	return b
}

func (b *builder) build() (*Graph, []Failure) {
	ids := slices.Sorted(maps.Keys(b.work))
	prepared := make([]preparedOwner, len(ids))
	policies.InParallel(len(ids), func(i int) { prepared[i] = b.prepare(ids[i]) })
	for i, id := range ids {
		b.install(id, prepared[i])
		b.updateEdges(id)
		b.noteFailure(id)
	}
	b.next.usersOf = b.userMoves.Apply(b.next.usersOf)
	b.next.Labelled = b.labelMoves.Apply(b.next.Labelled)
	reselecting := slices.DeleteFunc(slices.Clone(ids), func(id string) bool { return selectAlike(b.prev.Stacks.Get(id), b.next.Stacks.Get(id)) })
	b.updateMembership(ids, reselecting)
	b.putToSleep(ids)
	if len(reselecting) > 0 {
		b.next.nearStacks = newNearStacksCache()
	}
	return b.next, b.failures
}

func (b *builder) schedule(id string, needed work) { b.work[id] = max(b.work[id], needed) }

// preparedOwner has one field set, or none for an owner that is deleted.
type preparedOwner struct {
	system  *System
	stack   *Stack
	library *Policy
}

// prepare does the slow work for one owner.
func (b *builder) prepare(id string) preparedOwner {
	owner, isChanged := b.changed[id]
	if !isChanged {
		owner = b.prev.Owner(id)
	}
	switch {
	case owner == nil:
		return preparedOwner{}
	case owner.Kind == policies.System:
		return preparedOwner{system: b.newSystem(owner)}
	case owner.Kind == policies.Stack:
		return preparedOwner{stack: b.newStack(owner)}
	}
	return preparedOwner{library: b.newLibrary(owner)}
}

// install also takes out an owner that is deleted, or is now of another kind.
func (b *builder) install(id string, owner preparedOwner) {
	b.next.Systems = put(b.next.Systems, id, owner.system)
	b.next.Stacks = put(b.next.Stacks, id, owner.stack)
	b.next.Libraries = put(b.next.Libraries, id, owner.library)
}

func put[T any](tree policies.Tree[*T], id string, value *T) policies.Tree[*T] {
	if value != nil {
		return tree.With(id, value)
	}
	if tree.Has(id) {
		return tree.Without(id)
	}
	return tree
}

func (b *builder) noteFailure(id string) {
	policy := b.next.Policy(id)
	if policy == nil || !policy.isBroken() {
		return
	}
	_, isChanged := b.changed[id]
	if isChanged || !b.prev.Policy(id).isBroken() {
		b.failures = append(b.failures, Failure{Owner: policy.Owner, Errors: policy.errs})
	}
}
