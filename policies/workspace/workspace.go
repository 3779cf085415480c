// Package workspace is the live graph. It is the one way in for every route:
// a View reads one snapshot on behalf of one caller, and every change goes
// through the same authorize, build, commit and publish.
package workspace

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
)

// Options are what a workspace needs besides its store.
type Options struct {
	Limits        *policies.Limits
	Authenticator *access.Authenticator
	Logger        *slog.Logger
	Now           func() time.Time
	Log           *decisionlog.Log // nil logs no decisions
	Signer        *bundle.Signer   // nil signs no bundles
	// Observe, if set, is told of each live decision and how long it took.
	Observe func(*engine.Decision, time.Duration)
}

// Workspace holds the current snapshot. Reading and deciding take no lock and touch no disk.
type Workspace struct {
	Options
	store   Store
	current atomic.Pointer[snapshot]
	bundles *bundle.Builder
	past    *lru.Cache[int, *snapshot]

	writing  *gate // changes, and catching up with other replicas
	drafting *gate // dry runs, previews and tests
	recall   *gate // rebuilding past revisions

	lastSync atomic.Int64 // when the store last confirmed the snapshot, in Unix nanoseconds
}

// Open loads and compiles what a store holds.
func Open(ctx context.Context, store Store, options Options) (*Workspace, error) {
	const pastKept = 8
	past, _ := lru.New[int, *snapshot](pastKept) // it fails only for a size below 1
	w := &Workspace{
		Options: options, store: store, past: past, bundles: bundle.NewBuilder(options.Signer),
		writing: newGate("changes"), drafting: newGate("previews, dry runs and tests"), recall: newGate("reads of past revisions"),
	}
	revision, state, err := store.Load(ctx)
	if err != nil {
		return nil, err
	}
	empty := &snapshot{graph: engine.NewGraph(options.Limits), access: &access.State{}, replaced: make(chan struct{})}
	w.current.Store(empty)
	loaded := empty.newPatch()
	if err := loaded.add(state); err != nil {
		return nil, err
	}
	w.lastSync.Store(time.Now().UnixNano())
	return w, w.adopt(ctx, loaded, revision)
}

// adopt publishes what is already committed, even if some of it does not compile.
func (w *Workspace) adopt(ctx context.Context, committed *patch, revision int) error {
	next, failures, err := committed.compile(ctx, revision)
	if err != nil {
		return err
	}
	for _, failure := range failures {
		w.Logger.Error("stored policy does not work, and denies every request", "owner", failure.Owner.String(), "error", failure.Errors[0].Error())
	}
	w.publish(next, committed.owners)
	return nil
}

func (w *Workspace) publish(next *snapshot, changed map[string]*policies.Owner) {
	next.replaced = make(chan struct{})
	previous := w.current.Swap(next)
	close(previous.replaced)
	for id, owner := range changed {
		if owner == nil {
			w.bundles.Forget(id)
		}
	}
}

// Revision is the number of the current revision.
func (w *Workspace) Revision() int { return w.current.Load().revision }

// IsOpen reports whether callers need no token.
func (w *Workspace) IsOpen() bool { return w.Authenticator.IsOpen(w.current.Load().access) }

// Authenticate returns the current snapshot as the holder of a token sees it.
// The token is "" if there was none.
func (w *Workspace) Authenticate(ctx context.Context, token string) (*View, error) {
	current := w.current.Load()
	now := w.Now()
	principal, err := w.Authenticator.Authenticate(ctx, current.access, token, now)
	if err != nil {
		return nil, err
	}
	return &View{workspace: w, snapshot: current, caller: principal, token: &token, now: now}, nil
}

// ViewAs returns the current snapshot as a principal sees it, for the server's own use.
func (w *Workspace) ViewAs(principal *access.Principal) *View {
	return &View{workspace: w, snapshot: w.current.Load(), caller: principal, now: w.Now()}
}

// gate lets one caller in at a time, and refuses rather than queue without end.
type gate struct {
	what    string
	slot    chan struct{}
	waiting atomic.Int32
}

func newGate(what string) *gate { return &gate{what: what, slot: make(chan struct{}, 1)} }

func (g *gate) enter(ctx context.Context) error {
	const maxWaiting = 128
	waiting := g.waiting.Add(1)
	defer g.waiting.Add(-1)
	if waiting > maxWaiting {
		return policies.Errorf(policies.Overloaded, "more than %d %s are waiting; try again shortly", maxWaiting, g.what)
	}
	select {
	case g.slot <- struct{}{}:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for other %s: %w", g.what, context.Cause(ctx))
	}
}

func (g *gate) leave() { <-g.slot }
