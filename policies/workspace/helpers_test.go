package workspace_test

import (
	"log/slog"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/decisionlog"
	"overrule/policies/workspace"
	"overrule/storage"
)

const (
	allowAll    = `enforce contains {"allowed": true}`
	allowReads  = `enforce contains {"allowed": true} if input.action == "read"`
	denyAll     = `enforce contains {"denied": true}`
	usesLibrary = `enforce contains {"allowed": true} if data.libraries.util.open`
	brokenRego  = `enforce contains no_such_function(1)`

	denyExportsUnlessExcepted = `features := data.metadata[data.self.metadata.system_id].features

enforce contains {"denied": true} if {
	not features.exceptions["guard.export"]
	input.action == "export"
}`
)

// patience bounds every wait. Only a test that fails waits that long.
const patience = 30 * time.Second

// fixture is a workspace on a bbolt file, with a decision log and a clock that moves only when told.
type fixture struct {
	*workspace.Workspace
	t     *testing.T
	store storage.Store
	now   atomic.Pointer[time.Time]
}

// newEmpty returns a workspace at revision 0.
func newEmpty(t *testing.T) *fixture {
	t.Helper()
	store, err := storage.Open(t.Context(), filepath.Join(t.TempDir(), "overrule.db"))
	check(t, err)
	t.Cleanup(func() { check(t, store.Close()) })
	logStore, err := store.OpenLog(t.Context())
	check(t, err)

	f := &fixture{t: t, store: store}
	// The log tells old records from new by the real clock, so this one stays ahead of that.
	f.now.Store(new(time.Now().UTC().Add(time.Hour)))
	f.Workspace = f.open(store)
	f.Log = decisionlog.Open(logStore, decisionlog.Retention{MaxAge: 24 * time.Hour, MaxBytes: 1 << 30}, f.Logger)
	t.Cleanup(f.Log.Close)
	return f
}

// newFixture returns a workspace at revision 1, in which:
//
//	shop   allows all, under the stack guard
//	bank   allows all, under the stacks guard and vault
//	wiki   allows all through the library util, under no stack
//	guard  denies "export", unless the system has the exception guard.export
//	vault  denies "delete"
func newFixture(t *testing.T) *fixture {
	t.Helper()
	f := newEmpty(t)
	f.commit(
		createSystem("shop", allowAll, label("tier", "gold")),
		createSystem("bank", allowAll, label("tier", "gold"), label("zone", "vault")),
		createSystem("wiki", usesLibrary, label("tier", "free")),
		createStack("guard", denyExportsUnlessExcepted, selecting("tier", "gold")),
		createStack("vault", `enforce contains {"denied": true} if input.action == "delete"`, selecting("zone", "vault")),
		create(policies.Library, "util", `open := true`),
	)
	return f
}

func (f *fixture) open(store workspace.Store) *workspace.Workspace {
	f.t.Helper()
	limits := policies.DefaultLimits()
	limits.Evaluation = patience
	opened, err := workspace.Open(f.t.Context(), store, workspace.Options{
		Limits:        &limits,
		Authenticator: access.NewAuthenticator("", nil),
		Logger:        slog.New(slog.DiscardHandler),
		Now:           func() time.Time { return *f.now.Load() },
	})
	check(f.t, err)
	return opened
}

// replica opens the same store again, as another server or a restart would.
func (f *fixture) replica() *workspace.Workspace {
	f.t.Helper()
	return f.open(f.store)
}

func (f *fixture) advance(by time.Duration) { f.now.Store(new(f.Now().Add(by))) }

func asAdmin(w *workspace.Workspace) *workspace.View { return w.ViewAs(access.Unrestricted("root")) }

func (f *fixture) admin() *workspace.View { return asAdmin(f.Workspace) }

// as returns the view of a caller, named ana, who holds one role.
func (f *fixture) as(role access.Role, scope string) *workspace.View {
	return f.ViewAs(access.NewPrincipal("ana", nil, access.Grant{Role: role, Scope: scope}))
}

// commit applies changes as the administrator, and wants them accepted.
func (f *fixture) commit(changes ...policies.Change) *workspace.Result {
	f.t.Helper()
	result := apply(f.t, f.admin(), request(changes...))
	wantAccepted(f.t, result)
	return result
}

// storeToken creates a token as the administrator, and returns its secret.
func (f *fixture) storeToken(token *access.Token) string {
	f.t.Helper()
	secret, result, err := f.admin().CreateToken(f.t.Context(), token)
	check(f.t, err)
	wantAccepted(f.t, result)
	return secret
}

func (f *fixture) revoke(token *access.Token) {
	f.t.Helper()
	result, err := f.admin().RevokeToken(f.t.Context(), token.ID)
	check(f.t, err)
	wantAccepted(f.t, result)
}

func (f *fixture) signIn(secret string) *workspace.View {
	f.t.Helper()
	view, err := f.Authenticate(f.t.Context(), secret)
	check(f.t, err)
	return view
}

// decide makes a live decision, and returns once it is in the log.
func (f *fixture) decide(system, action string) *workspace.Decision {
	f.t.Helper()
	decision, err := f.admin().Decide(f.t.Context(), question(system, action))
	check(f.t, err)
	f.Log.Flush(f.t.Context())
	return decision
}

// wantRevision checks the store too, which a write could reach without being published.
func (f *fixture) wantRevision(want int) {
	f.t.Helper()
	head, err := f.store.Head(f.t.Context())
	check(f.t, err)
	if f.Revision() != want || head.Number != want {
		f.t.Errorf("the workspace is at revision %d and its store at %d, want %d", f.Revision(), head.Number, want)
	}
}

func newToken(role access.Role, scope string) *access.Token {
	return &access.Token{Name: "ci", Grants: []access.Grant{{Role: role, Scope: scope}}}
}

func value(text string) ast.Value { return ast.MustParseTerm(text).Value }

func question(system, action string) workspace.Question {
	return workspace.Question{System: system, Input: ast.NewObject(policies.Item("action", ast.String(action)))}
}

func label(key, value string) policies.Label { return policies.Label{Key: key, Value: value} }

func selecting(key string, values ...string) policies.Selector {
	return policies.Selector{Include: []policies.Requirement{{Key: key, Values: values}}}
}

func module(path, source string) *policies.ListEdit[policies.Module] {
	return &policies.ListEdit[policies.Module]{Put: []policies.Module{{Path: path, Source: source}}}
}

func create(kind policies.Kind, id, rules string) policies.Change {
	return policies.Change{Op: policies.Create, Kind: kind, ID: id, Modules: module("rules.rego", rules)}
}

func createSystem(id, rules string, labels ...policies.Label) policies.Change {
	change := create(policies.System, id, rules)
	change.Labels = &policies.ListEdit[policies.Label]{Replace: true, Put: labels}
	return change
}

func createStack(id, rules string, selectors ...policies.Selector) policies.Change {
	change := create(policies.Stack, id, rules)
	change.Selectors = &selectors
	return change
}

func setRules(id, rules string) policies.Change {
	return policies.Change{ID: id, Modules: module("rules.rego", rules)}
}

func setData(id, key, json string) policies.Change {
	return policies.Change{ID: id, Data: &policies.DataEdit{Path: []string{key}, Value: value(json)}}
}

func setLabel(id, key, value string) policies.Change {
	return policies.Change{ID: id, Labels: &policies.ListEdit[policies.Label]{Put: []policies.Label{label(key, value)}}}
}

func setSelector(id string, selector policies.Selector) policies.Change {
	return policies.Change{ID: id, Selectors: &[]policies.Selector{selector}}
}

func setEnforcement(id string, enforcement policies.Enforcement) policies.Change {
	return policies.Change{ID: id, Enforcement: &enforcement}
}

func grantException(system, name string, expiry *time.Time) policies.Change {
	grant := policies.Grant{Name: name, Reason: "an audit", ExpiresAt: expiry}
	return policies.Change{ID: system, Grants: &policies.ListEdit[policies.Grant]{Put: []policies.Grant{grant}}}
}

func rename(id, name string) policies.Change { return policies.Change{ID: id, Name: &name} }

func remove(id string) policies.Change { return policies.Change{Op: policies.Delete, ID: id} }

func steps(changes ...policies.Change) []workspace.Step {
	var all []workspace.Step
	for _, change := range changes {
		all = append(all, workspace.Step{Change: change})
	}
	return all
}

func request(changes ...policies.Change) workspace.Request {
	return workspace.Request{Steps: steps(changes...)}
}

func dryRun(changes ...policies.Change) workspace.Request {
	return workspace.Request{Steps: steps(changes...), DryRun: true}
}

func apply(t *testing.T, view *workspace.View, request workspace.Request) *workspace.Result {
	t.Helper()
	result, err := view.Apply(t.Context(), request)
	check(t, err)
	return result
}

func system(t *testing.T, view *workspace.View, id string) *workspace.System {
	t.Helper()
	found, err := view.System(id)
	check(t, err)
	if found == nil {
		t.Fatalf("there is no system %s", id)
	}
	return found
}

func systemIDs(t *testing.T, view *workspace.View) []string {
	t.Helper()
	page, err := view.Systems(workspace.SystemFilter{}, workspace.Paging{})
	check(t, err)
	return ids(page)
}

func ids[T workspace.Node](page *workspace.Page[T]) []string {
	return each(page.Nodes(), func(node T) string { return node.ID() })
}

func each[T, U any](items []T, convert func(T) U) []U {
	var converted []U
	for _, item := range items {
		converted = append(converted, convert(item))
	}
	return converted
}

// describe spells changes as "UPDATED shop".
func describe(changes []*workspace.OwnerChange) []string {
	return each(changes, func(c *workspace.OwnerChange) string { return string(c.Action) + " " + c.ID })
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantList[T comparable](t *testing.T, what string, got []T, want ...T) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func wantTotal[T any](t *testing.T, page *workspace.Page[T], want int) {
	t.Helper()
	total, err := page.TotalCount()
	check(t, err)
	wantEqual(t, "the total count", total, want)
}

func wantCode(t *testing.T, err error, want policies.Code) {
	t.Helper()
	if policies.CodeOf(err) != want {
		t.Errorf("got the error %v, want %s", err, want)
	}
}

func wantAccepted(t *testing.T, result *workspace.Result) {
	t.Helper()
	if len(result.Errors) > 0 {
		t.Fatalf("refused: %v", result.Errors)
	}
}

// wantRefused wants one error for each code, and nothing else in the result.
func wantRefused(t *testing.T, result *workspace.Result, want ...policies.Code) {
	t.Helper()
	got := each(result.Errors, func(err *policies.Error) policies.Code { return err.Code })
	if !slices.Equal(got, want) {
		t.Fatalf("got the errors %v %v, want %v", got, result.Errors, want)
	}
	if result.View != nil || result.Revision != nil || result.Changes != nil {
		t.Errorf("a refusal holds more than errors: %+v", result)
	}
}

// wantAllowed checks what a view decides, without logging it.
func wantAllowed(t *testing.T, view *workspace.View, system, action string, want bool) {
	t.Helper()
	decision, err := view.Suppose(t.Context(), question(system, action), workspace.WhatIf{})
	check(t, err)
	if decision.Allowed() != want {
		t.Errorf("%s on %s: allowed is %t, want %t: %s", action, system, decision.Allowed(), want, decision.Summary())
	}
}
