package workspace

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
	"overrule/policies/engine/analysis"
)

// point is a place in history.
type point struct {
	revision int
	id       string
	// era counts the times that the store has lost revisions. A number means one revision only within an era.
	era int
}

// snapshot is the whole workspace at one revision. It is immutable.
type snapshot struct {
	point // of the graph
	graph *engine.Graph

	// stored is the latest revision that has been read. It is ahead of the graph while
	// there are uncompiled owners, which are nil where deleted. access is as of stored.
	stored     point
	uncompiled map[string]*policies.Owner
	access     *access.State

	isDraft bool // no revision has made it
	// visibilityFrom is the base of a draft that its caller could not commit. They see only the systems that they read,
	// and only the stacks that they see there.
	visibilityFrom *snapshot
	// untrusted is, by owner, the Rego in such a draft that its caller could not save.
	untrusted map[string]analysis.Piece
	replaced  chan struct{} // closed when a later one is published
}

func emptySnapshot(limits *policies.Limits) *snapshot {
	return &snapshot{graph: engine.NewGraph(limits), access: &access.State{}, replaced: make(chan struct{})}
}

// withStored returns the snapshot after more has been read from the store.
func (s *snapshot) withStored(stored point, state *access.State, uncompiled map[string]*policies.Owner) *snapshot {
	next := &snapshot{point: s.point, graph: s.graph, stored: stored, uncompiled: uncompiled, access: state}
	if len(uncompiled) == 0 {
		next.point = stored
	}
	return next
}

// withCompiled returns the snapshot with the graph that an earlier one's uncompiled owners have led to.
func (s *snapshot) withCompiled(earlier *snapshot, graph *engine.Graph) *snapshot {
	left := maps.Clone(s.uncompiled)
	for id, compiled := range earlier.uncompiled {
		if left[id] == compiled {
			delete(left, id)
		}
	}
	return (&snapshot{point: earlier.stored, graph: graph}).withStored(s.stored, s.access, left)
}

// storedOwner returns an owner as of the latest revision that has been read.
func (s *snapshot) storedOwner(id string) *policies.Owner {
	if owner, isUncompiled := s.uncompiled[id]; isUncompiled {
		return owner
	}
	return s.graph.Owner(id)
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
	var ids []string
	byOwner := map[string][]policies.Edit{}
	for len(edits) > 0 {
		id := edits[0].Key.Owner()
		n := slices.IndexFunc(edits, func(e policies.Edit) bool { return e.Key.Owner() != id })
		if n < 0 {
			n = len(edits)
		}
		if byOwner[id] == nil && id != access.KeyOwner {
			ids = append(ids, id)
		}
		byOwner[id] = append(byOwner[id], edits[:n]...)
		edits = edits[n:]
	}
	if ofAccess := byOwner[access.KeyOwner]; ofAccess != nil {
		p.access, err = p.access.Patch(ofAccess)
	}
	owners := make([]*policies.Owner, len(ids))
	errs := make([]error, len(ids))
	policies.InParallel(len(ids), func(i int) { owners[i], errs[i] = policies.Patch(ids[i], p.owner(ids[i]), byOwner[ids[i]]) })
	for i, id := range ids {
		p.owners[id] = owners[i]
	}
	return cmp.Or(err, cmp.Or(errs...))
}

func (p *patch) owner(id string) *policies.Owner {
	if owner, patched := p.owners[id]; patched {
		return owner
	}
	return p.base.graph.Owner(id)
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
