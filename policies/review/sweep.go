package review

import (
	"context"
	"time"

	"overrule/policies/engine"
	"overrule/policies/impact"
	"overrule/policies/library"
)

// Sweep decides whole models both before and after a change.
type Sweep struct {
	Processors    *Processors
	Before, After *engine.Graph
	Now           time.Time
	Others        Fields
	Tally         *impact.Tally

	// TimedOut counts the requests that stay denied only because they ran past their deadline after the change.
	TimedOut int
}

// Ranges returns all that either of two versions of a model ranges over.
func Ranges(before, after *Model) []Range { return []Range{before.union(after.Range)} }

// stranger stands for all the subjects that a model does not name.
const stranger = "(anyone else)"

// RangesBeyond returns the other requests that their groups, bindings and roles give names for, with examples of their globs.
func RangesBeyond(before, after *Model) []Range {
	was := before.inRoles
	is := after.inRoles
	named := before.union(after.Range)
	examples := Range{Subjects: []string{stranger}, Resources: examplesFor(was.Resources, is.Resources), Actions: examplesFor(was.Actions, is.Actions)}
	for _, id := range named.Resources {
		isNewOrGone := has(before.Resources, id) != has(after.Resources, id)
		if !fits(id, id) || (isNewOrGone && library.IsGlob(id)) {
			examples.Resources = append(examples.Resources, examplesOf(id)...)
		}
	}
	return named.widenedBy(before.beyond.union(after.beyond).union(examples))
}

// swept is a request that changes, or that may.
type swept struct {
	impact.Outcome
	request  impact.Request
	timedOut bool
}

// Run goes through a range of one system, and reports whether there was time for all of it.
// A private system's requests are counted, and not shown.
func (s *Sweep) Run(ctx context.Context, system string, isPrivate bool, requests Range, until time.Time) (isDone bool, err error) {
	if requests.Size() == 0 {
		return true, nil // without comparing what the stacks read, which may be a large model
	}
	comparer := engine.NewComparer(ctx, s.Before, s.After, system, s.Now)
	try := func(position int) (*swept, bool) {
		request := impact.Request{System: system, Input: requests.At(position).Input(s.Others), At: s.Now, Private: isPrivate}
		was, is := comparer.Compare(ctx, request.Input)
		outcome := impact.OutcomeOf(ctx, was, is)
		timedOut := !was.Allowed() && is.TimedOut()
		if outcome.Effect == "" && !timedOut {
			return nil, false
		}
		return &swept{outcome, request, timedOut}, true
	}
	take := func(_ int, found *swept) bool {
		s.Tally.AddChange(found.request, found.Outcome)
		if found.timedOut {
			s.TimedOut++
		}
		return true
	}
	all := &scan[*swept]{size: requests.Size(), until: until, try: try, take: take}
	reached, err := all.run(ctx, s.Processors)
	s.Tally.AddDecided(system, reached)
	return reached == requests.Size(), err
}
