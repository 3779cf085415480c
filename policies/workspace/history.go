package workspace

import (
	"context"
	"math"
	"slices"
	"strconv"
	"time"

	"overrule/policies"
	"overrule/policies/access"
)

// Revision is one committed change, as a caller may see it.
type Revision struct {
	Number      int
	UID         string
	Author      string
	CommittedAt time.Time
	Message     string
	// These are nil unless it commits a proposal, which Author approved.
	ProposedBy, ProposalID *string

	view  *View
	only  *string // the owner whose history is being read
	edits func(ctx context.Context) ([]policies.Edit, error)
}

func (v *View) newRevision(r *policies.Revision, edits func(context.Context) ([]policies.Edit, error)) *Revision {
	revision := &Revision{Number: r.Number, UID: r.ID, Author: r.Author, CommittedAt: r.Time, Message: r.Message, view: v, edits: edits}
	revision.ProposedBy = optional(r.ProposedBy)
	revision.ProposalID = optional(r.Proposal)
	if len(r.Owners) == 0 && !v.isAdministrator() {
		revision.Message = "Change access" // its own names tokens and people
	}
	return revision
}

// Changes are what it did to each owner that the caller reads.
func (r *Revision) Changes(ctx context.Context) ([]*OwnerChange, error) {
	edits, err := r.edits(ctx)
	return slices.DeleteFunc(r.view.ownerChanges(edits, r.Number), func(c *OwnerChange) bool { return r.only != nil && c.ID != *r.only }), err
}

// Revisions lists history, newest first: that of one owner, which may since have
// been deleted, or that of all that the caller reads.
func (v *View) Revisions(ctx context.Context, owner *string, paging Paging) (*Page[*Revision], error) {
	count, numberAt, err := v.revisionNumbers(ctx, owner)
	if err != nil {
		return nil, err
	}
	descending := keys{count, func(i int) string { return newestFirst(numberAt(count - 1 - i)) }}
	var numbers []int
	page, err := paginate(v, descending, paging, func(key string) *Revision {
		inverse, _ := strconv.Atoi(key) // made just above
		numbers = append(numbers, math.MaxInt32-inverse)
		return nil
	})
	if err != nil {
		return nil, err
	}
	headers, err := v.workspace.store.Revisions(ctx, numbers, false)
	var whole once[[]policies.Revision]
	for i := range headers {
		page.Edges[i].Node = v.newRevision(&headers[i], func(ctx context.Context) ([]policies.Edit, error) {
			revisions, err := whole.get(func() ([]policies.Revision, error) { return v.workspace.store.Revisions(ctx, numbers, true) })
			if err != nil {
				return nil, err
			}
			return revisions[i].Edits, nil
		})
		page.Edges[i].Node.only = owner
	}
	return page, err
}

// RevisionByNumber returns one revision, or nil.
func (v *View) RevisionByNumber(ctx context.Context, number int) (found *Revision, err error) {
	if err := v.mayBrowse(); err != nil || number < 1 || number > v.snapshot.revision {
		return nil, err
	}
	err = eachRevision(ctx, v.workspace.store, []int{number}, func(r *policies.Revision) error {
		found = v.wholeRevision(r)
		return nil
	})
	return found, err
}

// wholeRevision is for a revision that was read with its edits. It is nil if the caller may not see it.
func (v *View) wholeRevision(r *policies.Revision) *Revision {
	if !v.seesRevision(r) {
		return nil
	}
	return v.newRevision(r, func(context.Context) ([]policies.Edit, error) { return r.Edits, nil })
}

func (v *View) revisionNumbers(ctx context.Context, owner *string) (count int, at func(i int) int, err error) {
	owners := v.caller.Scopes(access.Read)
	err = v.mayBrowse()
	if owner != nil {
		owners = []string{*owner}
		err = v.mayRead(*owner)
	} else if v.readsAll() {
		oldest, err := v.workspace.oldestRevision(ctx)
		return max(0, v.snapshot.revision-oldest), func(i int) int { return oldest + i + 1 }, err
	}
	if err != nil {
		return 0, nil, err
	}
	numbers, err := v.revisionsOf(ctx, owners)
	return len(numbers), func(i int) int { return numbers[i] }, err
}

// revisionsOf leaves out what was committed after the view's snapshot, and what the caller may not see.
func (v *View) revisionsOf(ctx context.Context, owners []string) (all []int, err error) {
	for _, id := range owners {
		if policies.CheckID(id) != nil {
			continue
		}
		numbers, err := v.workspace.store.RevisionsOf(ctx, id)
		if err != nil {
			return nil, err
		}
		all = append(all, slices.DeleteFunc(numbers, func(n int) bool { return n > v.snapshot.revision || !v.readsAt(id, n) })...)
	}
	slices.Sort(all)
	return slices.Compact(all), nil
}

// undo returns the owners as they were before some revisions, given oldest
// first. It leaves tokens and roles as they are.
func (w *Workspace) undo(ctx context.Context, from *snapshot, numbers []int, keep func(id string) bool) (*patch, error) {
	slices.Reverse(numbers)
	undone := from.newPatch()
	return undone, eachRevision(ctx, w.store, numbers, func(r *policies.Revision) error {
		var edits []policies.Edit
		for _, edit := range r.Edits {
			if id := edit.Key.Owner(); id != access.KeyOwner && keep(id) {
				edits = append(edits, edit.Reversed())
			}
		}
		return undone.add(edits)
	})
}

func everything(string) bool { return true }

// snapshotAt returns the workspace as of a past revision.
func (v *View) snapshotAt(ctx context.Context, revision int) (past *snapshot, err error) {
	if revision == v.snapshot.revision {
		return v.snapshot, nil
	}
	w := v.workspace
	current := w.current.Load()
	if err := w.requireKept(ctx, revision, current.revision); err != nil {
		return nil, err
	}
	err = w.recall.pass(ctx, v.caller.ID, func() (err error) {
		past, err = w.rebuild(ctx, current, revision)
		return err
	})
	return past, err
}

// rebuild undoes the revisions after one, from the nearest snapshot that is at hand.
func (w *Workspace) rebuild(ctx context.Context, from *snapshot, revision int) (*snapshot, error) {
	for _, kept := range w.past.Values() {
		if kept.era == from.era && kept.revision >= revision && kept.revision < from.revision {
			from = kept
		}
	}
	if from.revision > revision {
		undone, err := w.undo(ctx, from, between(revision, from.revision), everything)
		if err != nil {
			return nil, err
		}
		graph, _ := from.graph.Load(ctx, undone.owners)
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		from = &snapshot{point: point{revision: revision, era: from.era}, graph: graph, access: from.access}
	}
	if from.graph.UnsureSystems() == 0 { // or the machine's load would be kept with it
		w.past.Add(revision, from)
	}
	return from, nil
}

// isLost reports whether the revision that had a number and an id has been lost by the store. An id that is "" could be any.
func (w *Workspace) isLost(ctx context.Context, number int, id string) (bool, error) {
	latest := w.current.Load().stored
	switch {
	case id == "":
		return false, nil
	case number >= latest.revision:
		return id != latest.id, nil
	}
	// The revision itself may have been pruned.
	next, err := w.store.Revisions(ctx, []int{number + 1}, false)
	if err != nil {
		return false, err
	}
	return next[0].Parent != id, nil
}
