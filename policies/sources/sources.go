// Package sources keeps parts of a workspace in step with git, directories and URLs. A source only
// makes changes for the workspace's one write path. docs/sources.md describes the file that lists them.
package sources

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/sources/remote"
	"overrule/policies/workspace"
)

// Store keeps how each source stands, apart from history, and lets one server at a time fetch it.
type Store interface {
	// SourceRecords returns what was last kept of each source, by name.
	SourceRecords(ctx context.Context) (map[string][]byte, error)
	// SourceClaims returns the claims that were last kept for one. They may be large, and seldom change.
	SourceClaims(ctx context.Context, name string) ([]byte, error)
	// TakeLease reports false if another holder's has yet to run out.
	TakeLease(ctx context.Context, lease Lease) (bool, error)
	// KeepLease has a lease last for its Length from now, and stores whichever of the
	// two is not nil. It returns ErrLeaseLost if another holder has taken it since.
	KeepLease(ctx context.Context, lease Lease, record, claims []byte) error
}

// Lease is the right to fetch a source. Each attempt is another holder.
type Lease struct {
	Source, Holder string
	Length         time.Duration
}

// ErrLeaseLost says that another server has taken over.
var ErrLeaseLost = errors.New("another server has taken the source over")

// record is the stored form of how a source stands.
type record struct {
	workspace.SourceReport
	// Basis is a digest of all but the version that what was last written depends on.
	Basis string `json:"basis,omitempty"`
	// ClaimsDigest tells whether the claims need be read again.
	ClaimsDigest string `json:"claims,omitempty"`
	// NotBefore is when a server that asked for a wait may be asked again.
	NotBefore time.Time `json:"notBefore,omitzero"`
}

// standing is a record and its claims. It is immutable.
type standing struct {
	record
	claims workspace.Claims
}

// Set is all of a server's sources. It is a workspace.Sources.
type Set struct {
	workspace *workspace.Workspace
	store     Store
	isShared  bool // other servers use the store too
	sources   []*source
	// updating is held to change any source's standing, so that an old reading cannot replace a newer one.
	updating chan struct{}
	stopped  chan struct{}
}

// source is one that is being followed.
type source struct {
	*Definition
	set      *Set
	caller   *access.Principal
	logger   *slog.Logger
	standing atomic.Pointer[standing]
	requests chan *request

	// Only the source's own goroutine uses these.
	last      *fetched         // kept to spare another download, should it be needed again
	written   []writtenEntries // for each of a directory's paths
	startedAt time.Time
	hasTried  bool
}

// Open reads how some sources stand. Nothing is fetched until Run.
func Open(ctx context.Context, definitions []*Definition, w *workspace.Workspace, store Store) (*Set, error) {
	set := &Set{workspace: w, store: store, updating: make(chan struct{}, 1), stopped: make(chan struct{})}
	_, set.isShared = store.(workspace.SharedStore)
	for _, definition := range definitions {
		s := &source{
			Definition: definition, set: set, logger: w.Logger.With("source", definition.Name), requests: make(chan *request),
			caller: access.NewPrincipal("source:"+definition.Name, nil, definition.Grants...),
		}
		s.standing.Store(&standing{record: record{SourceReport: workspace.SourceReport{Status: workspace.Pending}}})
		set.sources = append(set.sources, s)
	}
	if err := set.read(ctx); err != nil {
		return nil, fmt.Errorf("cannot read how the sources stand: %w", err)
	}
	return set, nil
}

// Run follows the sources until ctx ends.
func (set *Set) Run(ctx context.Context) {
	defer close(set.stopped)
	var running sync.WaitGroup
	for _, s := range set.sources {
		running.Go(func() { s.run(ctx) })
	}
	for set.isShared && policies.Pause(ctx, time.Second) == nil {
		_ = set.Refresh(ctx) // the workspace says when the store is down
	}
	running.Wait()
}

// States returns the sources as they stand, by name.
func (set *Set) States() []*workspace.SourceState {
	states := make([]*workspace.SourceState, len(set.sources))
	for i, s := range set.sources {
		states[i] = s.state()
	}
	return states
}

func (s *source) state() *workspace.SourceState {
	now := s.standing.Load()
	state := &workspace.SourceState{Name: s.Name, Kind: s.Kind, Caller: s.caller, Scopes: s.Scopes(), Prunes: s.Prunes, Claims: now.claims, SourceReport: now.SourceReport}
	if s.Kind != workspace.GitSource {
		state.Claims = workspace.Claims{s.Owner: {Data: s.DataPaths()}}
	}
	return state
}

// Refresh takes in what other servers have done.
func (set *Set) Refresh(ctx context.Context) error {
	if !set.isShared {
		return nil
	}
	return set.read(ctx)
}

func (set *Set) update(ctx context.Context, do func() error) error {
	select {
	case set.updating <- struct{}{}:
		defer func() { <-set.updating }()
		return do()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (set *Set) read(ctx context.Context) error {
	return set.update(ctx, func() error {
		records, err := set.store.SourceRecords(ctx)
		for _, s := range set.sources {
			if err == nil && len(records[s.Name]) > 0 {
				err = s.read(ctx, records[s.Name])
			}
		}
		return err
	})
}

func (s *source) read(ctx context.Context, stored []byte) (err error) {
	known := s.standing.Load()
	next := &standing{claims: known.claims}
	next.record, err = policies.Decode[record](stored)
	if err == nil && next.ClaimsDigest != known.ClaimsDigest {
		stored, err = s.set.store.SourceClaims(ctx, s.Name)
		if err == nil {
			next.claims, err = policies.Decode[workspace.Claims](stored)
			next.ClaimsDigest = remote.Digest(stored) // they may be newer than the record
		}
	}
	if err == nil {
		s.standing.Store(next)
	}
	return err
}

// keep stores a change to how the source stands, and its claims unless those are nil.
func (s *source) keep(ctx context.Context, lease Lease, claims workspace.Claims, change func(*record)) error {
	return s.set.update(ctx, func() error {
		next := *s.standing.Load()
		change(&next.record)
		var encoded []byte
		if claims != nil {
			encoded = policies.Encode(claims)
			next.claims = claims
			next.ClaimsDigest = remote.Digest(encoded)
		}
		err := s.set.store.KeepLease(ctx, lease, policies.Encode(next.record), encoded)
		// A server by itself knows best, even if its disk is full.
		if err == nil || !s.set.isShared {
			s.standing.Store(&next)
		}
		return err
	})
}

// Restored returns what a new store is to keep for a source whose claims came in a backup.
func Restored(claims workspace.Claims) (encodedRecord, encodedClaims []byte) {
	encodedClaims = policies.Encode(claims)
	pending := record{SourceReport: workspace.SourceReport{Status: workspace.Pending}, ClaimsDigest: remote.Digest(encodedClaims)}
	return policies.Encode(pending), encodedClaims
}

// request is a caller who waits for an attempt.
type request struct {
	ctx   context.Context
	force bool
	done  chan error
}

// Sync returns once an attempt that began after the call has ended. A caller who leaves does not stop it.
func (set *Set) Sync(ctx context.Context, name string, force bool) (*workspace.SourceState, error) {
	s := set.sources[slices.IndexFunc(set.sources, func(s *source) bool { return s.Name == name })]
	asked := &request{ctx: ctx, force: force, done: make(chan error, 1)}
	for requests := s.requests; ; requests = nil {
		select {
		case requests <- asked:
		case err := <-asked.done:
			return s.state(), err
		case <-set.stopped:
			return nil, errStopping
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

var errStopping = policies.Errorf(policies.Unavailable, "the server is stopping")
