package review

import (
	"context"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// Listing is the requests of a range, as one system decides them at one instant.
type Listing struct {
	Processors *Processors
	Graph      *engine.Graph
	System     string
	Now        time.Time
	Range      Range
	Others     Fields
}

// Window is the positions of a range from From up to, and without, To.
type Window struct {
	From, To int
	Backward bool // it is gone through from its end
}

func (w Window) at(step int) int {
	if w.Backward {
		return w.To - 1 - step
	}
	return w.From + step
}

// Found is what a part of a window holds.
type Found struct {
	Allowed []Request // in the order in which they were met
	// Covered is how many of the window's requests that speaks for, and Last is the last of those, or nil.
	Covered int
	Last    *Request
	// HasMore is true if more are allowed, or if the time ran out before that was known.
	HasMore bool
	// Failed counts the requests that are refused because deciding them fails.
	Failed       int
	FirstFailure *Failure // nil if there is none
}

// Failure is one such request.
type Failure struct {
	Request
	Decision *engine.Decision
}

// Page finds the first allowed requests of a window, until it has enough or its time is up.
func (l *Listing) Page(ctx context.Context, window Window, most int, until time.Time) (*Found, error) {
	page := &Found{}
	var atLastAllowed Found
	isFull := false
	reached, err := l.scan(ctx, window, until, func(step int, decision *engine.Decision) bool {
		request := l.Range.At(window.at(step))
		switch {
		case !decision.Allowed():
			page.Failed++
			if page.FirstFailure == nil {
				page.FirstFailure = &Failure{request, decision}
			}
		case len(page.Allowed) == most:
			isFull = true
		default:
			page.Allowed = append(page.Allowed, request)
			page.Covered = step + 1
			atLastAllowed = *page
		}
		return !isFull
	})
	if err != nil {
		return nil, err
	}
	page.Covered = reached
	page.HasMore = isFull || reached < window.To-window.From
	if isFull {
		page = &atLastAllowed // the next page starts there, and counts the failures since
		page.HasMore = true
	} else if page.HasMore && reached == 0 {
		return nil, policies.Errorf(policies.TimedOut, "not one request could be decided within the deadline (--request-timeout)")
	}
	if page.Covered > 0 {
		page.Last = new(l.Range.At(window.at(page.Covered - 1)))
	}
	return page, nil
}

// Count returns how many requests of the whole range are allowed. It fails if its time is up first.
func (l *Listing) Count(ctx context.Context, until time.Time) (allowed int, err error) {
	size := l.Range.Size()
	reached, err := l.scan(ctx, Window{To: size}, until, func(_ int, decision *engine.Decision) bool {
		if decision.Allowed() {
			allowed++
		}
		return true
	})
	if err == nil && reached < size {
		err = policies.Errorf(policies.TimedOut,
			"counting got through %d of %d requests before the deadline (--request-timeout): name a subject, an action or a resource, or page without totalCount", reached, size)
	}
	return allowed, err
}

// scan hands over the decisions that allow, and those that fail.
func (l *Listing) scan(ctx context.Context, window Window, until time.Time, take func(step int, decision *engine.Decision) bool) (reached int, err error) {
	decide := func(step int) (*engine.Decision, bool) {
		decision := l.Graph.DecideEnforced(ctx, l.System, l.Range.At(window.at(step)).Input(l.Others), l.Now)
		return decision, decision.Allowed() || decision.Reason == policies.ErrorInRule
	}
	all := &scan[*engine.Decision]{size: window.To - window.From, until: until, try: decide, take: take}
	return all.run(ctx, l.Processors)
}
