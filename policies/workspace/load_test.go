package workspace

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/access"
)

// The tests here make the machine seem busy: while isBusy is set, a call of
// trace("busy") uses up its query's time.
var isBusy atomic.Bool

func init() {
	trace := topdown.GetBuiltin(ast.Trace.Name)
	topdown.RegisterBuiltinFunc(ast.Trace.Name, func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		if operands[0].Value == ast.String("busy") && isBusy.Load() {
			call.Cancel.Cancel()
		}
		return trace(call, operands, yield)
	})
}

// loadedStore is a store that holds some owners.
type loadedStore struct {
	Store
	owners []*policies.Owner
}

func (s loadedStore) Load(context.Context) (head Head, state []policies.Edit, _ error) {
	for _, owner := range s.owners {
		state = append(state, policies.Edits(nil, owner)...)
	}
	return Head{Number: 1, ID: "one"}, state, nil
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUp := time.Now().Add(time.Minute); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(giveUp) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestWhatRanOutOfTimeAtTheStartIsTriedAgain(t *testing.T) {
	owner := func(kind policies.Kind, id string, modules ...policies.Module) *policies.Owner {
		owner := policies.NewOwner(kind, id)
		owner.Modules = modules
		return owner
	}
	allowAll := policies.Module{Path: "policy/r.rego", Source: `enforce contains {"allowed": true}`}
	store := loadedStore{owners: []*policies.Owner{
		owner(policies.System, "a", allowAll),
		owner(policies.System, "b", policies.Module{Path: "c/c.rego", Source: `x if { trace("busy"); data.self }`}, allowAll),
		owner(policies.Stack, "none", policies.Module{Path: "selectors/s.rego", Source: `systems contains id if { trace("busy"); data.metadata[id].features.pci }`}),
	}}
	isBusy.Store(true)
	w, err := Open(t.Context(), store, Options{Limits: new(policies.DefaultLimits()), Logger: slog.New(slog.DiscardHandler), Now: time.Now})
	isBusy.Store(false)
	allows := func() bool {
		decision, err := w.ViewAs(access.Unrestricted("root")).Decide(t.Context(), Question{System: "a"})
		return err == nil && decision.Allowed()
	}
	if err != nil || w.Health().UnsureSystems != 2 || allows() {
		t.Fatalf("it starts with %v, %+v", err, w.Health())
	}

	go w.Run(t.Context())

	await(t, "all is settled", func() bool { return len(w.current.Load().graph.Unsettled()) == 0 })
	if !allows() || w.Revision() != 1 {
		t.Errorf("it ends with %+v", w.Health())
	}
}

func TestACallerWithManyRequestsDelaysAnotherByOne(t *testing.T) {
	g := newGate("changes", 1)
	release := make(chan struct{})
	var order []string
	var callers sync.WaitGroup
	for i, caller := range []string{"busy", "busy", "busy", "busy", "other"} {
		callers.Go(func() {
			_ = g.pass(t.Context(), caller, func() error {
				<-release
				order = append(order, caller)
				return nil
			})
		})
		await(t, "it is in line", func() bool {
			g.mu.Lock()
			defer g.mu.Unlock()
			return g.lines[caller] != nil && g.lines[caller].length > i%4 && len(g.lines[caller].front)+len(g.slots) == 2
		})
	}
	close(release)
	callers.Wait()
	if slices.Index(order, "other") > 2 {
		t.Errorf("they went in the order %v", order)
	}
}
