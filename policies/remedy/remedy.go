// Package remedy finds small administrative changes that would turn a denial into an allow.
// It only proposes: each set of changes is tried on a draft, and kept if that draft allows the request.
package remedy

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/phrase"
)

// Remedy is a few moves that allow a request together, and no fewer of which do.
type Remedy []*Move

// Summary says what to do.
func (r Remedy) Summary() string {
	var clauses []string
	for _, move := range r {
		clauses = append(clauses, move.summary)
	}
	text := strings.Join(clauses, "; and ")
	return phrase.Sentence(strings.ToUpper(text[:1]) + text[1:])
}

// Changes returns the changes that make it.
func (r Remedy) Changes() (changes []policies.Change) {
	for _, move := range r {
		changes = append(changes, move.change)
	}
	return changes
}

// Case is a denial, and the means to look into it.
type Case struct {
	Denial *engine.Decision
	// Reads says whose policy the one who asks may read. Nothing else is taken as a lead.
	Reads engine.Reader
	// Try decides the request again after some changes. It returns nil if they are refused.
	Try func([]policies.Change) *engine.Decision
	// Now is when an exception would be granted. It lasts from then, or from the denial if that is supposed to be later.
	Now time.Time
}

// These bound a search.
const (
	mostRemedies = 5
	mostMoves    = 8
	mostDrafts   = 48
)

type search struct {
	Case
	drafts map[string]*engine.Decision // by the keys of their moves
	found  []Remedy
}

// Find returns the best few remedies: the smallest first, and of those the ones that give least.
// If ctx ends, it returns those that it has proved by then.
func Find(ctx context.Context, c Case) []Remedy {
	s := &search{Case: c, drafts: map[string]*engine.Decision{}}
	s.extend(ctx, nil, c.Denial)
	slices.SortStableFunc(s.found, compare)
	return s.found[:min(len(s.found), mostRemedies)]
}

func compare(a, b Remedy) int {
	return cmp.Or(cmp.Compare(len(a), len(b)), cmp.Compare(a.namesCovered(), b.namesCovered()))
}

func (r Remedy) namesCovered() (sum float64) {
	for _, move := range r {
		sum += move.breadth
	}
	return sum
}

// extend tries each move that might clear the first obstacle, and goes on from those that do.
func (s *search) extend(ctx context.Context, made Remedy, decision *engine.Decision) {
	blocking := obstacles(ctx, decision)
	if len(blocking) == 0 || len(made) >= mostMoves {
		return
	}
	var nearer []Remedy
	enough := len(s.found) + mostRemedies
	for _, option := range s.optionsFor(ctx, decision, blocking[0]) {
		more := slices.Concat(made, option)
		mayGoOn := func() bool { return s.hasRoomFor(len(more) + 1) }
		// Once these options have led to enough, only one that needs fewer moves or gives less could be better.
		isOutdone := len(s.found) >= enough && !mayGoOn() && !s.wouldBeShown(more)
		if isOutdone || slices.ContainsFunc(option, made.touches) {
			continue
		}
		after := s.try(ctx, more)
		switch {
		case after == nil: // refused, or out of drafts
		case after.Allowed():
			s.keep(s.withoutSpare(ctx, more))
		case !mayGoOn(): // anything longer would not be shown
		case blocking[0].isLessIn(obstacles(ctx, after)):
			s.extend(ctx, more, after)
		case blocking[0].rule == nil && s.isNearer(ctx, after, decision):
			nearer = append(nearer, more)
		}
	}
	// These are the least sure, and must not use up the drafts before each option has had one.
	for _, more := range nearer {
		if s.hasRoomFor(len(more) + 1) {
			s.extend(ctx, more, s.try(ctx, more))
		}
	}
}

// hasRoomFor is false once enough remedies are found that have fewer moves than some number.
func (s *search) hasRoomFor(moves int) bool {
	smaller := slices.DeleteFunc(slices.Clone(s.found), func(found Remedy) bool { return len(found) >= moves })
	return len(smaller) < mostRemedies
}

// wouldBeShown reports whether some moves, if they are a remedy, are among the best so far.
func (s *search) wouldBeShown(moves Remedy) bool {
	asGood := slices.DeleteFunc(slices.Clone(s.found), func(found Remedy) bool { return compare(found, moves) > 0 })
	return len(asGood) < mostRemedies
}

func (r Remedy) touches(move *Move) bool {
	return slices.ContainsFunc(r, func(made *Move) bool { return made.target == move.target })
}

// try returns nil if the draft is refused, or the search has used up its drafts or its time.
func (s *search) try(ctx context.Context, moves Remedy) *engine.Decision {
	decision, isTried := s.drafts[moves.key()]
	if !isTried && len(s.drafts) < mostDrafts && ctx.Err() == nil {
		decision = s.Try(moves.Changes())
		s.drafts[moves.key()] = decision
	}
	return decision
}

func (r Remedy) key() string {
	var targets []string
	for _, move := range r {
		targets = append(targets, move.target)
	}
	slices.Sort(targets)
	return strings.Join(targets, "\x00")
}

// withoutSpare drops the moves that later ones have made needless. It returns nil if that could not be checked.
func (s *search) withoutSpare(ctx context.Context, moves Remedy) Remedy {
	for i := len(moves) - 1; i >= 0 && len(moves) > 1; i-- {
		fewer := slices.Delete(slices.Clone(moves), i, i+1)
		after := s.try(ctx, fewer)
		if _, isTried := s.drafts[fewer.key()]; !isTried || ctx.Err() != nil {
			return nil
		}
		if after != nil && after.Allowed() {
			// A move that was needed may have served only the one that is dropped.
			return s.withoutSpare(ctx, fewer)
		}
	}
	return moves
}

func (s *search) keep(remedy Remedy) {
	isKnown := slices.ContainsFunc(s.found, func(other Remedy) bool { return other.key() == remedy.key() })
	if remedy != nil && !isKnown {
		s.found = append(s.found, remedy)
	}
}
