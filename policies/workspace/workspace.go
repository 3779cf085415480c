// Package workspace is the live graph. It is the one way in for every route:
// a View reads one snapshot on behalf of one caller, and every change goes
// through the same authorize, build, commit and publish.
package workspace

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/bundle"
	"overrule/policies/decisionlog"
	"overrule/policies/engine"
	"overrule/policies/proposal"
	"overrule/policies/review"
)

// Options are what a workspace needs besides its store.
type Options struct {
	Limits        *policies.Limits
	Authenticator *access.Authenticator
	Logger        *slog.Logger
	Now           func() time.Time
	Log           *decisionlog.Log // nil logs no decisions
	Signer        *bundle.Signer   // nil signs no bundles
	Sources       Sources          // may be nil
	// HistoryMaxAge is how long revisions are kept. Zero keeps them for ever.
	HistoryMaxAge time.Duration
	// FreeSlots, if set, says how many more requests the server could take just now.
	FreeSlots func() int
	// Observe, if set, is told of each live decision and how long it took.
	Observe func(*engine.Decision, time.Duration)
}

// Workspace holds the current snapshot. Reading and deciding wait for no change, and touch no disk.
type Workspace struct {
	Options
	store   Store
	current atomic.Pointer[snapshot]
	bundles *bundle.Builder
	shares  sync.Map // system id → *share
	past    *lru.Cache[int, *snapshot]
	headers *lru.Cache[point, policies.Revision] // by number and era

	desk            *proposal.Desk
	proposalChanges *lru.Cache[changeKey, string]
	proposalRights  *lru.Cache[rightsKey, rights]

	// These are for reviews of access.
	models     *review.Models
	processors *review.Processors

	// Whoever needs more than one of these three takes them in this order.
	writing    *gate // building changes to policy
	compiling  *gate // compiling what other servers have committed
	committing *gate // appending to the store, reading from it, and publishing: never slow

	drafting  *gate // dry runs, previews, drafts and tests
	remedying *gate // which would otherwise hold an explanation up behind those
	judging   *gate // likewise, for who can approve a proposal
	sweeping  *gate // likewise; each holds a whole draft in memory
	recall    *gate // rebuilding past revisions
	uploading *gate // making records of agents' decisions; each system is a caller

	// When the store was last read, and when it last confirmed the graph, in Unix nanoseconds.
	lastRead, lastSync atomic.Int64
	isReadOnly         atomic.Bool
	decisions          atomic.Int64
}

// Open loads and compiles what a store holds.
func Open(ctx context.Context, store Store, options Options) (*Workspace, error) {
	const pastKept, uploadsAtOnce, answersKept = 8, 64, 4096
	w := &Workspace{
		Options: options, store: store, past: newCache[int, *snapshot](pastKept), bundles: bundle.NewBuilder(options.Signer),
		writing: newGate("changes", 1), compiling: newGate("requests for the latest revision", 1), committing: newGate("commits", 1),
		// Each caller gets one at a time, so with two, one caller's slow preview holds up nobody.
		drafting: newGate("previews, dry runs and tests", 2), remedying: newGate("searches for remedies", 2),
		sweeping: newGate("sweeps", 2), models: review.NewModels(),
		recall:    newGate("reads of past revisions", 1),
		uploading: newGate("uploads", uploadsAtOnce),
	}
	w.judging = newGate("checks of proposals", 2)
	w.desk = proposal.NewDesk(store)
	w.proposalChanges = newCache[changeKey, string](answersKept)
	w.proposalRights = newCache[rightsKey, rights](answersKept)
	w.headers = newCache[point, policies.Revision](answersKept)
	w.processors = review.NewProcessors(w.Decisions)
	w.current.Store(emptySnapshot(options.Limits))
	w.lastRead.Store(time.Now().UnixNano())
	w.lastSync.Store(w.lastRead.Load())
	if err := w.reload(ctx, 0); err != nil {
		return nil, err
	}
	return w, w.compileStored(ctx)
}

func newCache[K comparable, V any](size int) *lru.Cache[K, V] {
	cache, _ := lru.New[K, V](size) // it fails only for a size below 1
	return cache
}

// publish is called within the committing gate.
func (w *Workspace) publish(next *snapshot) {
	next.replaced = make(chan struct{})
	previous := w.current.Swap(next)
	close(previous.replaced)
}

func (w *Workspace) forgetDeleted(changed map[string]*policies.Owner) {
	for id, owner := range changed {
		if owner == nil {
			w.bundles.Forget(id)
			w.shares.Delete(id)
		}
	}
}

// Revision is the number of the current revision.
func (w *Workspace) Revision() int { return w.current.Load().revision }

// Decisions is how many live ones this server has made.
func (w *Workspace) Decisions() int64 { return w.decisions.Load() }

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
