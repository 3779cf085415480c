package workspace

import (
	"context"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"overrule/policies/engine"
)

// Exception lets a stack's rule stand down for one system.
type Exception struct {
	Name   string
	Active bool
	System *System
	// These are nil for an exception that is only written in features.rego.
	Reason, GrantedBy    *string
	GrantedAt, ExpiresAt *time.Time
	RequestedBy          *string // nil unless it came by a proposal
}

func newException(system *System, e engine.Exception) *Exception {
	exception := &Exception{Name: e.Name, Active: e.Active, System: system}
	if grant := e.Grant; grant != nil {
		exception.Reason = &grant.Reason
		exception.GrantedBy = &grant.GrantedBy
		exception.GrantedAt = &grant.GrantedAt
		exception.ExpiresAt = grant.ExpiresAt
		exception.RequestedBy = optional(grant.RequestedBy)
	}
	return exception
}

// ExceptionID is system/name, which no owner's id can be.
func ExceptionID(system, name string) string { return system + "/" + name }

// ID is its ExceptionID.
func (e *Exception) ID() string { return ExceptionID(e.System.ID(), e.Name) }

// Stacks are the system's stacks that look for this name.
func (e *Exception) Stacks() (stacks []*Stack) {
	v := e.System.view
	for _, id := range v.snapshot.graph.StacksOf(e.System.ID()) {
		if stack := v.stack(id); stack != nil && stack.policy.MayLookFor(e.Name) {
			stacks = append(stacks, stack)
		}
	}
	return stacks
}

// LastWaivedAt is when it last waived a rule in the retained log, or nil.
func (e *Exception) LastWaivedAt(ctx context.Context) (*time.Time, error) {
	v := e.System.view
	times, err := v.lastWaived.get(func() (map[string]time.Time, error) {
		if v.workspace.Log == nil {
			return map[string]time.Time{}, nil
		}
		return v.workspace.Log.LastWaived(ctx)
	})
	var last *time.Time
	if at, found := times[e.ID()]; found {
		last = &at
	}
	return last, err
}

func (s *System) exceptions(ctx context.Context) (exceptions []*Exception) {
	for _, e := range s.view.snapshot.graph.Exceptions(ctx, s.compiled, s.view.now) {
		if s.view.seesException(s.ID(), e.Name) {
			exceptions = append(exceptions, newException(s, e))
		}
	}
	return exceptions
}

// Exception returns a system's exception of that name, or nil.
func (v *View) Exception(ctx context.Context, system, name string) *Exception {
	if s := v.system(system); s != nil {
		for _, exception := range s.exceptions(ctx) {
			if exception.Name == name {
				return exception
			}
		}
	}
	return nil
}

// ExceptionFilter narrows a list of exceptions. A field that is zero keeps all.
type ExceptionFilter struct {
	System        string
	GrantedBy     *string
	Search        string // in its system's id, its name or its reason
	Active        *bool
	ExpiresBefore *time.Time
	UnusedSince   *time.Time // it was there by then, and has waived nothing in the retained log since
	Order         Order
}

func (f ExceptionFilter) keeps(ctx context.Context, e *Exception) (bool, error) {
	hasText := containsFold(e.System.ID(), f.Search) || containsFold(e.Name, f.Search) || (e.Reason != nil && containsFold(*e.Reason, f.Search))
	switch {
	case !hasText,
		f.GrantedBy != nil && (e.GrantedBy == nil || *e.GrantedBy != *f.GrantedBy),
		f.Active != nil && *f.Active != e.Active,
		f.ExpiresBefore != nil && (e.ExpiresAt == nil || !e.ExpiresAt.Before(*f.ExpiresBefore)):
		return false, nil
	case f.UnusedSince == nil:
		return true, nil
	case e.GrantedAt != nil && e.GrantedAt.After(*f.UnusedSince):
		return false, nil // it has not yet had that long to be used
	}
	last, err := e.LastWaivedAt(ctx)
	return last == nil || last.Before(*f.UnusedSince), err
}

// Exceptions lists the exceptions of all systems.
func (v *View) Exceptions(ctx context.Context, filter ExceptionFilter, paging Paging) (*Page[*Exception], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	systems := v.snapshot.graph.Excepted.Keys()
	if filter.System != "" {
		systems = slices.Values([]string{filter.System})
	}
	return v.listExceptions(ctx, systems, filter.Order, paging, func(e *Exception) (bool, error) { return filter.keeps(ctx, e) })
}

// Exceptions lists those that the stack's systems hold under the names that it looks for.
func (s *Stack) Exceptions(ctx context.Context, paging Paging) (*Page[*Exception], error) {
	return s.view.listExceptions(ctx, s.view.snapshot.graph.SystemsOf(s.ID()).Keys(), Order{}, paging, func(e *Exception) (bool, error) {
		return s.policy.MayLookFor(e.Name), nil
	})
}

func (v *View) listExceptions(ctx context.Context, systems iter.Seq[string], order Order, paging Paging, keep func(*Exception) (bool, error)) (*Page[*Exception], error) {
	found := map[string]*Exception{}
	ranks := map[string]string{}
	for id := range systems {
		if !v.snapshot.graph.Excepted.Has(id) || !v.sees(id) {
			continue
		}
		for _, exception := range v.system(id).exceptions(ctx) {
			key := id + "\x00" + exception.Name
			kept, err := keep(exception)
			if err == nil && kept {
				found[key] = exception
				ranks[key], err = exception.rank(ctx, order.Field)
			}
			if err != nil {
				return nil, err
			}
		}
	}
	var rank func(key string) string
	if order.Field != "" && order.Field != BySystem {
		rank = func(key string) string { return ranks[key] }
	}
	return paginateBy(v, keysOf(slices.Sorted(maps.Keys(found))), rank, order, paging, func(key string) *Exception { return found[key] })
}

func (e *Exception) rank(ctx context.Context, field OrderField) (string, error) {
	switch field {
	case ByGrantedAt:
		return rankOfTime(e.GrantedAt, beforeAll), nil
	case ByExpiresAt:
		return rankOfTime(e.ExpiresAt, afterAll), nil
	case ByLastWaivedAt:
		last, err := e.LastWaivedAt(ctx)
		return rankOfTime(last, beforeAll), err
	default:
		return strings.ReplaceAll(strings.ToLower(e.Name), "\x00", ""), nil // features.rego may name it anything
	}
}
