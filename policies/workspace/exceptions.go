package workspace

import (
	"context"
	"maps"
	"slices"
	"time"

	"overrule/policies"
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
}

func newException(system *System, e engine.Exception) *Exception {
	exception := &Exception{Name: e.Name, Active: e.Active, System: system}
	if grant := e.Grant; grant != nil {
		exception.Reason = &grant.Reason
		exception.GrantedBy = &grant.GrantedBy
		exception.GrantedAt = &grant.GrantedAt
		exception.ExpiresAt = grant.ExpiresAt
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

// ExceptionFilter narrows a list of exceptions. A field that is nil keeps all.
type ExceptionFilter struct {
	Active        *bool
	ExpiresBefore *time.Time
	UnusedSince   *time.Time // it has waived nothing in the retained log since then
}

// Exceptions lists the exceptions of all systems, by system and then by name.
func (v *View) Exceptions(ctx context.Context, filter ExceptionFilter, paging Paging) (*Page[*Exception], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	return v.listExceptions(ctx, v.snapshot.graph.Excepted, paging, func(e *Exception) (bool, error) {
		if (filter.Active != nil && *filter.Active != e.Active) ||
			(filter.ExpiresBefore != nil && (e.ExpiresAt == nil || !e.ExpiresAt.Before(*filter.ExpiresBefore))) {
			return false, nil
		}
		if filter.UnusedSince == nil {
			return true, nil
		}
		last, err := e.LastWaivedAt(ctx)
		return last == nil || last.Before(*filter.UnusedSince), err
	})
}

// Exceptions lists those that the stack's systems hold under the names that it looks for.
func (s *Stack) Exceptions(ctx context.Context, paging Paging) (*Page[*Exception], error) {
	return s.view.listExceptions(ctx, s.view.snapshot.graph.SystemsOf(s.ID()), paging, func(e *Exception) (bool, error) {
		return s.policy.MayLookFor(e.Name), nil
	})
}

func (v *View) listExceptions(ctx context.Context, systems policies.Set, paging Paging, keep func(*Exception) (bool, error)) (*Page[*Exception], error) {
	found := map[string]*Exception{}
	for id := range systems.Keys() {
		if !v.snapshot.graph.Excepted.Has(id) || !v.sees(id) {
			continue
		}
		for _, exception := range v.system(id).exceptions(ctx) {
			kept, err := keep(exception)
			if err != nil {
				return nil, err
			}
			if kept {
				found[id+"\x00"+exception.Name] = exception
			}
		}
	}
	return paginate(v, keysOf(slices.Sorted(maps.Keys(found))), paging, func(key string) *Exception { return found[key] })
}
