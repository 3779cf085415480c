package workspace

import (
	"context"
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
)

// snapshot is the whole workspace at one revision. It is immutable.
type snapshot struct {
	revision int
	graph    *engine.Graph
	access   *access.State
	replaced chan struct{} // closed when a later one is published
}

// patch gathers stored edits into the owners and the access state that they lead to.
type patch struct {
	base   *snapshot
	owners map[string]*policies.Owner
	access *access.State
}

func (s *snapshot) newPatch() *patch {
	return &patch{base: s, owners: map[string]*policies.Owner{}, access: s.access}
}

// add applies edits in order. Those of one owner are expected to be together.
func (p *patch) add(edits []policies.Edit) (err error) {
	for len(edits) > 0 && err == nil {
		id := edits[0].Key.Owner()
		n := slices.IndexFunc(edits, func(e policies.Edit) bool { return e.Key.Owner() != id })
		if n < 0 {
			n = len(edits)
		}
		if id == access.KeyOwner {
			p.access, err = p.access.Patch(edits[:n])
		} else {
			before, patched := p.owners[id]
			if !patched {
				before = p.base.graph.Owner(id)
			}
			p.owners[id], err = policies.Patch(id, before, edits[:n])
		}
		edits = edits[n:]
	}
	return err
}

func (p *patch) compile(ctx context.Context, revision int) (*snapshot, []engine.Failure, error) {
	graph, failures := p.base.graph.Load(ctx, p.owners)
	if ctx.Err() != nil {
		return nil, nil, context.Cause(ctx)
	}
	return &snapshot{revision: revision, graph: graph, access: p.access}, failures, nil
}

// eachRevision visits revisions with their edits, reading a few at a time.
func eachRevision(ctx context.Context, store Store, numbers []int, visit func(*policies.Revision) error) error {
	const atOnce = 64
	for some := range slices.Chunk(numbers, atOnce) {
		revisions, err := store.Revisions(ctx, some, true)
		if err != nil {
			return fmt.Errorf("reading history: %w", err)
		}
		for i := range revisions {
			if err := visit(&revisions[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// between returns the numbers after one revision, up to and including another.
func between(after, last int) []int {
	numbers := make([]int, 0, max(0, last-after))
	for n := after + 1; n <= last; n++ {
		numbers = append(numbers, n)
	}
	return numbers
}
