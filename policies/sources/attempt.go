package sources

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// outcome is what came of an attempt. With neither a failure nor anything taken, nothing had changed.
type outcome struct {
	taken      *taken
	failure    *workspace.SourceFailure
	retryAfter time.Duration
}

type taken struct {
	version, basis string
	warnings       []string
}

// attempt fetches, and writes whatever differs.
func (s *source) attempt(ctx context.Context, lease Lease, force bool) (result outcome) {
	defer func() {
		// The libraries parse whatever a server sends.
		if cause := recover(); cause != nil {
			result = s.failed(fmt.Errorf("what was fetched could not be handled: %v", cause))
		}
	}()
	if s.Owner != "" && s.set.workspace.Graph().Owner(s.Owner) == nil {
		return s.failed(policies.Errorf(policies.NotFound, "there is no system, stack or library %q to write to: create it, and the source will fill it", s.Owner))
	}
	got, err := s.fetchIfNeeded(ctx)
	if errors.Is(err, remote.ErrUnchanged) {
		return outcome{}
	}
	if err != nil {
		return s.failed(err)
	}
	write := workspace.SourceWrite{
		Source: s.Name, IsForced: force,
		Confirm: func(ctx context.Context) error { return s.set.store.KeepLease(ctx, lease, nil, nil) },
		Claimed: func(ctx context.Context, claims workspace.Claims) error {
			return s.keep(ctx, lease, claims, func(r *record) { r.Basis = "" })
		},
	}
	if got.commit != nil {
		err = planCommit(&write, got.commit, force)
	} else {
		err = s.planData(ctx, &write, got, force)
	}
	if err != nil {
		return s.refused(got, err)
	}
	return s.commit(ctx, write, got)
}

// fetchIfNeeded returns remote.ErrUnchanged if neither the source nor what it last wrote has changed.
func (s *source) fetchIfNeeded(ctx context.Context) (*fetched, error) {
	known := s.standing.Load()
	have := ""
	isInStep := known.Basis != "" && known.Basis == s.basis(s.set.workspace.Graph().Owner)
	if isInStep {
		have = known.Version
	}
	if s.last != nil && (!isInStep || known.Failure != nil) {
		have = s.last.version
	}
	got, err := s.fetch(ctx, have, newPacer(s.set.workspace.Decisions))
	if err == nil && s.mayHaveMissedGroup(got) {
		got, err = s.fetch(ctx, have, newPacer(s.set.workspace.Decisions))
	}
	switch {
	case errors.Is(err, remote.ErrUnchanged) && s.last != nil && s.last.version == have && (!isInStep || have != known.Version):
		return s.last, nil
	case err == nil && got.listing == nil: // a directory is read whole each time anyway
		s.last = got
	}
	return got, err
}

// mayHaveMissedGroup is true if a group seems to have gone from SCIM. When one is deleted and another added
// between two pages, a third slips through unseen, and the members of one that denies would be let in.
func (s *source) mayHaveMissedGroup(got *fetched) bool {
	owner := s.set.workspace.Graph().Owner(s.Owner)
	if s.Kind != workspace.SCIMSource || owner == nil || got.listing.Groups == nil || len(s.DataPaths()) < 2 {
		return false
	}
	return slices.ContainsFunc(owner.Data.At(s.DataPaths()[1]...).Keys(), func(name string) bool { return got.listing.Groups[name] == nil })
}

// basis is a digest of all that the last write depended on, but for what was fetched. When it moves, the
// write is made again: so what was lost in a failover, or changed while the source was off, is put right.
func (s *source) basis(owner func(id string) *policies.Owner) string {
	if s.HasOwnTransform() {
		return "" // it could depend on anything
	}
	text := []byte(s.identity)
	for _, id := range slices.Sorted(maps.Keys(s.state().Claims)) {
		if written := owner(id); written != nil {
			text = fmt.Appendf(text, " %s %d", id, written.Revision)
		}
	}
	return remote.Digest(text)
}

func (s *source) commit(ctx context.Context, write workspace.SourceWrite, got *fetched) outcome {
	write.Message = s.presentable(write.Message)
	result, err := s.set.workspace.WriteAs(ctx, write)
	if err != nil {
		return s.failed(policies.Public(err, s.logger))
	}
	if len(result.Errors) > 0 {
		refusal := s.refused(got, summaryOf(result.Errors, got))
		refusal.failure.MayQuote = result.Errors[0].Code != policies.SourceHeld
		return refusal
	}
	s.rememberEntries(got, result.Graph.Owner(s.Owner))
	var warnings []string
	if got.listing != nil {
		warnings = got.listing.Warnings
	}
	for _, warning := range result.Warnings {
		warnings = append(warnings, placed(warning.Message, warning.Location, got))
	}
	const mostKept = 20
	warnings = warnings[:min(len(warnings), mostKept)]
	for i, warning := range warnings {
		warnings[i] = s.presentable(warning)
	}
	return outcome{taken: &taken{got.version, s.basis(result.Graph.Owner), warnings}}
}
