package sources

import (
	"context"
	"errors"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// Any server may make a source's next attempt. A lease covers that one attempt.
// If its server dies, another takes over after leaseLength.
const (
	leaseLength = 6 * time.Second
	// pollInterval is how often a source looks at whether it is due, or at a lease that another holds.
	pollInterval = 100 * time.Millisecond
)

func (s *source) run(ctx context.Context) {
	s.startedAt = time.Now()
	polls := time.NewTicker(pollInterval)
	defer polls.Stop()
	var waiting []*request
	isStoreFailing := false
	for {
		select {
		case asked := <-s.requests:
			waiting = append(waiting, asked)
		case <-polls.C:
		case <-ctx.Done():
			return
		}
		waiting = s.gather(waiting)
		if len(waiting) == 0 && !s.isDue() {
			continue
		}
		isDone, err := s.takeTurn(ctx, waiting)
		if ctx.Err() != nil || (!isDone && err == nil) {
			continue
		}
		for _, asked := range waiting {
			asked.done <- err
		}
		waiting = nil
		if err != nil && !isStoreFailing {
			s.logger.Error("a source cannot be followed without the store", "error", err)
		}
		isStoreFailing = err != nil
		if isStoreFailing {
			_ = policies.Pause(ctx, time.Second) // the loop sees ctx end
		}
	}
}

// gather lets all who are asking share one attempt, and forgets those who have left.
func (s *source) gather(waiting []*request) []*request {
	for {
		select {
		case asked := <-s.requests:
			waiting = append(waiting, asked)
		default:
			return slices.DeleteFunc(waiting, func(asked *request) bool { return asked.ctx.Err() != nil })
		}
	}
}

func (s *source) isDue() bool {
	now := time.Now()
	last := s.standing.Load()
	switch {
	case now.Before(last.NotBefore) && last.NotBefore.Sub(now) <= remote.LongestWait:
		return false
	case last.NextAttemptAt == nil || last.LastAttemptAt == nil:
		return true
	case last.LastAttemptAt.Before(s.startedAt) && !s.hasTried: // its settings may be new
		return true
	case last.Failure != nil && last.Failure.Code == policies.NotFound && s.Owner != "" && s.set.workspace.Graph().Owner(s.Owner) != nil:
		return now.Sub(*last.LastAttemptAt) > pollInterval // what it was waiting for has come
	}
	// The second is for a clock that has been set back.
	return !now.Before(*last.NextAttemptAt) || last.NextAttemptAt.Sub(now) > s.Every+remote.LongestWait
}

// takeTurn makes an attempt, unless another server is at one, or the source's own has asked for a short wait.
func (s *source) takeTurn(ctx context.Context, waiting []*request) (isDone bool, err error) {
	const worthWaitingFor = 10 * time.Second
	if wait := time.Until(s.standing.Load().NotBefore); wait > 0 && wait <= remote.LongestWait {
		return wait > worthWaitingFor, nil // the status says why nothing was fetched
	}
	lease := Lease{Source: s.Name, Holder: access.NewID(), Length: leaseLength}
	isTaken, err := s.set.store.TakeLease(ctx, lease)
	if err != nil || !isTaken {
		return false, err
	}
	held, release := s.keepRenewing(ctx, lease)
	defer release()
	if err := errors.Join(s.set.Refresh(held), s.set.workspace.Sync(held)); err != nil {
		return false, err
	}
	// Another server may have just made the attempt.
	if wait := time.Until(s.standing.Load().NotBefore); (wait > 0 && wait <= remote.LongestWait) || (len(waiting) == 0 && !s.isDue()) {
		return false, nil
	}
	s.hasTried = true
	result := s.attempt(held, lease, slices.ContainsFunc(waiting, func(asked *request) bool { return asked.force }))
	err = context.Cause(held)
	if err == nil {
		err = s.keep(held, lease, nil, func(r *record) { s.note(r, result) })
	}
	if errors.Is(err, ErrLeaseLost) {
		return false, nil
	}
	return true, err
}

// note puts what came of an attempt on record, and says when the next is due.
func (s *source) note(r *record, result outcome) {
	now := time.Now().UTC()
	earlier := r.Failure
	r.LastAttemptAt = &now
	r.Failure = result.failure
	r.NotBefore = time.Time{}
	if result.failure == nil {
		r.Status = workspace.Current
		r.LastSuccessAt = &now
		r.NextAttemptAt = new(now.Add(s.Every))
		r.Failures = 0
		if earlier != nil {
			s.logger.Info("a source is in step again")
		}
		if result.taken != nil {
			s.noteTaken(r, result.taken)
		}
		return
	}
	r.Status = workspace.Failing
	if result.failure.Code == policies.SourceHeld {
		r.Status = workspace.Held
	}
	r.Failures++
	r.AllFailures++
	r.NextAttemptAt = new(now.Add(max(s.backOff(result.failure.Code, r.Failures), result.retryAfter)))
	if result.retryAfter > 0 {
		r.NotBefore = now.Add(result.retryAfter)
	}
	if earlier == nil || earlier.Message != result.failure.Message {
		s.logger.Error("a source wrote nothing; its last good result stays", "status", r.Status, "error", result.failure.Message)
	}
}

func (s *source) noteTaken(r *record, got *taken) {
	for _, warning := range got.warnings {
		if !slices.Contains(r.Warnings, warning) {
			s.logger.Warn("a source has taken what may be a mistake", "warning", warning)
		}
	}
	r.Version = got.version
	r.Basis = got.basis
	r.Warnings = got.warnings
}

// backOff doubles with each failure. It goes beyond the usual interval only where the server itself
// fails, since a commit that was refused is mended by the next.
func (s *source) backOff(code policies.Code, failures int) time.Duration {
	const first, longest, intervals, doublings = 2 * time.Second, 5 * time.Minute, 10, 20
	wait := min(first, s.Every) << min(failures-1, doublings)
	switch code {
	case policies.SourceHeld:
		return s.Every
	case policies.SourceFailing:
		return min(wait, max(s.Every, min(intervals*s.Every, longest)))
	default:
		return min(wait, s.Every)
	}
}
