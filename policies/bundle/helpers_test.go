package bundle_test

import (
	"bytes"
	"context"
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opabundle "github.com/open-policy-agent/opa/v1/bundle"
	"github.com/open-policy-agent/opa/v1/rego"

	"overrule/policies"
	"overrule/policies/bundle"
	"overrule/policies/engine"
)

// shop is the system whose bundle every test builds.
const shop = "shop"

const (
	allowAll    = `enforce contains {"allowed": true}`
	denyExports = `enforce contains {"denied": true, "message": "no exports"} if input.action == "export"`
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func value(text string) ast.Value { return ast.MustParseTerm(text).Value }

func newOwner(kind policies.Kind, id, rules string) *policies.Owner {
	owner := policies.NewOwner(kind, id)
	owner.Modules = []policies.Module{{Path: "rules.rego", Source: rules}}
	return owner
}

func system(rules string) *policies.Owner { return newOwner(policies.System, shop, rules) }

func library(id, rules string) *policies.Owner { return newOwner(policies.Library, id, rules) }

// stack applies to every system.
func stack(id, rules string) *policies.Owner {
	owner := newOwner(policies.Stack, id, rules)
	owner.Selectors = []policies.Selector{{AllSystems: true}}
	return owner
}

// stackElsewhere applies to no system in these tests.
func stackElsewhere(id, rules string) *policies.Owner {
	owner := newOwner(policies.Stack, id, rules)
	owner.Selectors = []policies.Selector{{Include: []policies.Requirement{{Key: "elsewhere"}}}}
	return owner
}

func monitored(stack *policies.Owner) *policies.Owner {
	stack.Enforcement = policies.Monitor
	return stack
}

func withData(owner *policies.Owner, data string) *policies.Owner {
	owner.Data = policies.NewDocument(value(data))
	return owner
}

// withModule keeps the modules sorted only if the path sorts after those before it.
func withModule(owner *policies.Owner, path, source string) *policies.Owner {
	owner.Modules = append(owner.Modules, policies.Module{Path: path, Source: source})
	return owner
}

func withMetadata(owner *policies.Owner, path, source string) *policies.Owner {
	owner.Metadata = append(owner.Metadata, policies.Module{Path: path, Source: source})
	return owner
}

func withGrant(owner *policies.Owner, name string, expiry *time.Time) *policies.Owner {
	owner.Grants = append(owner.Grants, policies.Grant{Name: name, Reason: "a test", ExpiresAt: expiry})
	return owner
}

// compiled is a set of owners, and what the tests ask of it.
type compiled struct {
	engine *engine.Graph
	broken bool
	// build returns the shop's bundle, and decide the server's own response for the shop.
	build  func(context.Context, *bundle.Builder) (*bundle.Bundle, error)
	decide func(input ast.Value, now time.Time) []byte
}

// compile puts owners on top of a base, which may be nil. It is the only function here that calls the engine.
func compile(t *testing.T, base *compiled, owners ...*policies.Owner) *compiled {
	limits := policies.DefaultLimits()
	limits.Evaluation = 30 * time.Second
	graph := engine.NewGraph(&limits)
	if base != nil {
		graph = base.engine
	}
	byID := map[string]*policies.Owner{}
	for _, owner := range owners {
		byID[owner.ID] = owner
	}
	graph, failures := graph.Next(t.Context(), byID)
	if len(failures) > 0 {
		t.Logf("the policy does not compile: %v", failures)
	}
	return &compiled{
		engine: graph,
		broken: len(failures) > 0,
		build: func(ctx context.Context, builder *bundle.Builder) (*bundle.Bundle, error) {
			return builder.Build(ctx, graph, graph.Systems.Get(shop), bundle.Whole)
		},
		decide: func(input ast.Value, now time.Time) []byte {
			decision := graph.Decide(t.Context(), graph.Systems.Get(shop), input, now)
			return decision.AppendResponse(nil, func(string) bool { return true })
		},
	}
}

func graphOf(t *testing.T, owners ...*policies.Owner) *compiled {
	t.Helper()
	return changed(t, nil, owners...)
}

func changed(t *testing.T, graph *compiled, owners ...*policies.Owner) *compiled {
	t.Helper()
	next := compile(t, graph, owners...)
	if next.broken {
		t.FailNow()
	}
	return next
}

// withBroken adds an owner that does not compile, as a store from another release might hold.
func withBroken(t *testing.T, graph *compiled, owner *policies.Owner) *compiled {
	t.Helper()
	next := compile(t, graph, owner)
	if !next.broken {
		t.Fatalf("%s compiles", owner)
	}
	return next
}

func buildWith(t *testing.T, builder *bundle.Builder, graph *compiled) *bundle.Bundle {
	t.Helper()
	built, err := graph.build(t.Context(), builder)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func build(t *testing.T, graph *compiled) *bundle.Bundle {
	t.Helper()
	return buildWith(t, bundle.NewBuilder(nil), graph)
}

func read(t *testing.T, built *bundle.Bundle) *opabundle.Bundle {
	t.Helper()
	loaded, err := opabundle.NewReader(bytes.NewReader(built.Archive)).WithProcessAnnotations(true).Read()
	if err != nil {
		t.Fatalf("OPA cannot read the bundle: %v", err)
	}
	return &loaded
}

// response is what data.main.main holds.
type response map[string]any

func (r response) allowed() bool { return r["allowed"] == true }

func decode(t *testing.T, text []byte) response {
	t.Helper()
	var decoded response
	if err := json.Unmarshal(text, &decoded); err != nil {
		t.Fatal(err)
	}
	return decoded
}

// askOPA evaluates a bundle as an agent would. An input of "" is no input at all.
func askOPA(t *testing.T, built *bundle.Bundle, input string, now time.Time) response {
	t.Helper()
	options := []func(*rego.Rego){rego.Query("data.main.main"), rego.ParsedBundle(shop, read(t, built)), rego.Time(now)}
	if input != "" {
		options = append(options, rego.ParsedInput(value(input)))
	}
	results, err := rego.New(options...).Eval(t.Context())
	if err != nil {
		t.Fatalf("OPA fails on %s: %v", input, err)
	}
	if len(results) != 1 {
		t.Fatalf("OPA has %d answers to %s", len(results), input)
	}
	return decode(t, policies.Encode(results[0].Expressions[0].Value))
}

func askServer(t *testing.T, graph *compiled, input string, now time.Time) response {
	t.Helper()
	var request ast.Value
	if input != "" {
		request = value(input)
	}
	return decode(t, graph.decide(request, now))
}

// wantSameAnswer checks the verdict as well, or two sides that denied everything would agree.
func wantSameAnswer(t *testing.T, graph *compiled, built *bundle.Bundle, input string, now time.Time, allowed bool) {
	t.Helper()
	fromOPA := askOPA(t, built, input, now)
	fromServer := askServer(t, graph, input, now)
	if !reflect.DeepEqual(fromOPA, fromServer) {
		t.Errorf("for %s\n   OPA: %s\nserver: %s", input, policies.Encode(fromOPA), policies.Encode(fromServer))
	}
	if fromOPA.allowed() != allowed {
		t.Errorf("for %s at %s, allowed is %t, want %t", input, now, fromOPA.allowed(), allowed)
	}
}
