package workspace

import (
	"context"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/access"
)

// Sources are what keeps parts of the workspace in step with things outside it.
type Sources interface {
	// States returns them by name, as of the last Refresh. Nothing in them may be modified.
	States() []*SourceState
	// Refresh takes in what other servers have done.
	Refresh(ctx context.Context) error
	// Sync returns once an attempt that began after the call has ended.
	Sync(ctx context.Context, name string, force bool) (*SourceState, error)
}

// SourceKind says what a source fetches from.
type SourceKind string

// The kinds.
const (
	GitSource  SourceKind = "GIT"
	HTTPSource SourceKind = "HTTP"
	SCIMSource SourceKind = "SCIM"
	LDAPSource SourceKind = "LDAP"
)

// SourceStatus says how a source's last attempt ended.
type SourceStatus string

// The statuses.
const (
	Pending SourceStatus = "PENDING"
	Current SourceStatus = "CURRENT"
	Failing SourceStatus = "FAILING"
	Held    SourceStatus = "HELD"
)

// SourceState is one source as it stands.
type SourceState struct {
	Name   string
	Kind   SourceKind
	Caller *access.Principal // it writes as this
	// Scopes are the owners that it is for. That is access.Workspace if it could be any.
	Scopes []string
	Prunes bool
	Claims Claims
	SourceReport
}

// SourceReport is how a source's attempts have gone. It holds no secret.
type SourceReport struct {
	Status        SourceStatus   `json:"status"`
	Failure       *SourceFailure `json:"failure,omitempty"`
	Warnings      []string       `json:"warnings,omitempty"`
	Version       string         `json:"version,omitempty"`
	LastAttemptAt *time.Time     `json:"lastAttemptAt,omitempty"`
	LastSuccessAt *time.Time     `json:"lastSuccessAt,omitempty"`
	NextAttemptAt *time.Time     `json:"nextAttemptAt,omitempty"`
	// Failures counts the attempts since the last success, and AllFailures all that have not succeeded.
	Failures    int `json:"failures,omitempty"`
	AllFailures int `json:"allFailures,omitempty"`
}

// SourceFailure is why an attempt wrote nothing.
type SourceFailure struct {
	Code     policies.Code      `json:"code"`
	Message  string             `json:"message"`
	Location *policies.Location `json:"location,omitempty"`
	// MayQuote is true if the message may tell of anything that the source's roles can read.
	MayQuote bool `json:"mayQuote,omitempty"`
}

func (w *Workspace) sourceStates() []*SourceState {
	if w.Sources == nil {
		return nil
	}
	return w.Sources.States()
}

func sourceNamed(states []*SourceState, name string) *SourceState {
	if i := slices.IndexFunc(states, func(state *SourceState) bool { return state.Name == name }); i >= 0 {
		return states[i]
	}
	return nil
}

// Source is a source, as a caller may see it.
type Source struct {
	*SourceState
	view *View
}

// visibleSources asks the store once for a view, so that all servers say the same.
func (v *View) visibleSources(ctx context.Context) []*SourceState {
	states, _ := v.sources.get(func() ([]*SourceState, error) {
		if v.workspace.Sources != nil {
			ctx, cancel := context.WithTimeout(ctx, time.Second)
			defer cancel()
			_ = v.workspace.Sources.Refresh(ctx) // without the store, the last that it said will do
		}
		return slices.DeleteFunc(slices.Clone(v.workspace.sourceStates()), func(state *SourceState) bool { return !v.seesSource(state) }), nil
	})
	return states
}

// Sources lists the sources, by name.
func (v *View) Sources(ctx context.Context, paging Paging) (*Page[*Source], error) {
	if err := v.mayBrowse(); err != nil {
		return nil, err
	}
	states := v.visibleSources(ctx)
	return paginate(v, keysOf(sourceNames(states)), paging, func(name string) *Source { return &Source{sourceNamed(states, name), v} })
}

func sourceNames(states []*SourceState) []string {
	names := make([]string, len(states))
	for i, state := range states {
		names[i] = state.Name
	}
	return names
}

// Sources are those that write to it. There are none for a caller who may only see the owner's name.
func (o *owner) Sources(ctx context.Context) (sources []*Source) {
	for _, state := range o.view.visibleSources(ctx) {
		if state.Claims.writes(o.ID()) && o.ViewerCanRead() {
			sources = append(sources, &Source{state, o.view})
		}
	}
	return sources
}

// findSource fails alike for a source that does not exist and one that the caller may not see.
func (v *View) findSource(ctx context.Context, name string) (*SourceState, *policies.Error) {
	states := v.visibleSources(ctx)
	if state := sourceNamed(states, name); state != nil {
		return state, nil
	}
	return nil, policies.Errorf(policies.NotFound, "there is no source %s%s", policies.Quote(name), policies.DidYouMean(name, slices.Values(sourceNames(states))))
}

// SyncSource has a source fetch now. The result has an error unless that went well. The source is nil if it was not asked.
func (v *View) SyncSource(ctx context.Context, name string, force bool) (*Source, *Result, error) {
	if !v.caller.CanAnywhere(access.Edit) {
		return nil, &Result{Errors: []*policies.Error{forbidden("change anything%s", v.notice())}}, nil
	}
	state, refusal := v.findSource(ctx, name)
	if refusal == nil {
		refusal = v.maySync(state, force)
	}
	if refusal != nil {
		return nil, &Result{Errors: []*policies.Error{refusal.In("name")}}, nil
	}
	state, err := v.workspace.Sources.Sync(ctx, name, force)
	if err != nil {
		return nil, nil, err
	}
	source := &Source{state, v.at(v.workspace.current.Load())}
	if failure := source.failure(); failure != nil {
		return source, &Result{Errors: []*policies.Error{failure}}, nil //nolint:nilerr // a failure is part of the result
	}
	return source, &Result{Revision: new(source.view.snapshot.revision)}, nil
}

func (s *Source) failure() *policies.Error {
	failure := s.Failure
	switch {
	case failure == nil:
		return nil
	case !failure.MayQuote || s.view.readsAllOf(s.SourceState):
		return policies.Errorf(failure.Code, "%s", failure.Message).At(failure.Location)
	}
	hidden := policies.Errorf(failure.Code, "what it fetched is refused, for a reason that your roles do not let you read")
	if place := failure.Location; place != nil && s.view.reads(place.Owner()) {
		hidden.Message = place.String() + ": " + hidden.Message
		hidden.Location = place
	}
	return hidden
}

// Error is what went wrong in the last attempt, or nil.
func (s *Source) Error() *string {
	if failure := s.failure(); failure != nil {
		return &failure.Message
	}
	return nil
}

// Version names what was last taken, or is nil.
func (s *Source) Version() *string { return optional(s.SourceReport.Version) }

// Warnings are what is probably a mistake in that.
func (s *Source) Warnings() []string {
	if !s.view.readsAllOf(s.SourceState) {
		return nil
	}
	return s.SourceReport.Warnings
}

// Owners are the ids of those that it writes to, and that the caller reads.
func (s *Source) Owners() []string {
	return slices.DeleteFunc(s.Claims.Owners(), func(id string) bool { return !s.view.reads(id) })
}

// DataPaths are where in its owner's data it writes. A repository has none.
func (s *Source) DataPaths() (paths []string) {
	for _, claim := range s.Claims {
		for _, path := range claim.Data {
			paths = append(paths, policies.FormatDataPath(path))
		}
	}
	return paths
}

// ViewerCanSync reports whether the caller may have it fetch now.
func (s *Source) ViewerCanSync() bool { return s.view.maySync(s.SourceState, false) == nil }

// ViewerCanForce reports whether the caller may accept what it has held back.
func (s *Source) ViewerCanForce() bool { return s.view.maySync(s.SourceState, true) == nil }
