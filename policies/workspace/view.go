package workspace

import (
	"context"
	"strings"
	"sync"
	"time"

	"overrule/policies/access"
	"overrule/policies/proposal"
)

// View is one snapshot, at one instant, as one caller may see it. Everything
// that is reached from a View carries it along, so no path escapes its checks.
type View struct {
	workspace *Workspace
	snapshot  *snapshot
	caller    *access.Principal
	token     *string // nil for the server's own views
	now       time.Time
	// present is nil unless the snapshot is a past one. The caller's roles are over the owners in it.
	present *snapshot

	// What the log and the sources say is read once for a view, not once for each item of a list.
	lastWaived once[map[string]time.Time]
	agents     once[map[string][]*Agent]
	sources    once[[]*SourceState]

	listItem sync.Mutex // see passOneAtATime
}

type once[T any] struct {
	sync.Once
	value T
	err   error
}

func (o *once[T]) get(compute func() (T, error)) (T, error) {
	o.Do(func() { o.value, o.err = compute() })
	return o.value, o.err
}

func (v *View) at(s *snapshot) *View {
	return &View{workspace: v.workspace, snapshot: s, caller: v.caller, token: v.token, now: v.now}
}

// backAt is at for a snapshot that may be a past one.
func (v *View) backAt(s *snapshot) *View {
	then := v.at(s)
	if s.revision < v.snapshot.revision {
		then.present = v.snapshot
	}
	return then
}

// Refresh returns the current snapshot as the same token sees it now. It fails
// if the token has been revoked or has expired.
func (v *View) Refresh(ctx context.Context) (*View, error) {
	if v.token == nil {
		return v.workspace.ViewAs(v.caller), nil
	}
	return v.workspace.Authenticate(ctx, *v.token)
}

// Team is the caller's, as in access.Principal.
func (v *View) Team() string { return v.caller.Team }

// SnapshotRevision is the revision that the view shows, whoever asks.
func (v *View) SnapshotRevision() int { return v.snapshot.revision }

// Revision is the revision that the view shows.
func (v *View) Revision() (int, error) { return v.snapshot.revision, v.mayBrowse() }

// Node is anything with an id of its own.
type Node interface{ ID() string }

// Node returns the system, stack, library, exception or proposal with that id, or nil.
func (v *View) Node(ctx context.Context, id string) (Node, error) {
	var node Node
	if strings.HasPrefix(id, proposal.IDPrefix) {
		found, err := v.Proposal(ctx, id)
		if found != nil {
			node = found
		}
		return node, err
	}
	if system, name, isException := strings.Cut(id, "/"); isException {
		if exception := v.Exception(ctx, system, name); exception != nil {
			node = exception
		}
	} else if owner := v.Owner(id); owner != nil {
		node = owner
	}
	return node, v.mayBrowse()
}

// Owner returns the system, stack or library with that id, or nil.
func (v *View) Owner(id string) PolicyOwner {
	if system := v.system(id); system != nil {
		return system
	}
	if stack := v.stack(id); stack != nil {
		return stack
	}
	if library := v.library(id); library != nil {
		return library
	}
	return nil
}

// System returns the system with that id, or nil.
func (v *View) System(id string) (*System, error) { return v.system(id), v.mayBrowse() }

// Stack returns the stack with that id, or nil.
func (v *View) Stack(id string) (*Stack, error) { return v.stack(id), v.mayBrowse() }

// Library returns the library with that id, or nil.
func (v *View) Library(id string) (*Library, error) { return v.library(id), v.mayBrowse() }

func (v *View) system(id string) *System {
	if s := v.snapshot.graph.Systems.Get(id); s != nil && v.sees(id) {
		return &System{owner{v, &s.Policy}, s}
	}
	return nil
}

func (v *View) stack(id string) *Stack {
	if s := v.snapshot.graph.Stacks.Get(id); s != nil && v.sees(id) {
		return &Stack{owner{v, &s.Policy}, s}
	}
	return nil
}

func (v *View) library(id string) *Library {
	if l := v.snapshot.graph.Libraries.Get(id); l != nil && v.sees(id) {
		return &Library{owner{v, l}}
	}
	return nil
}
