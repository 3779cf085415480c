package workload

import (
	"context"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/optimize"
)

// These benchmarks show what each of the engine's shortcuts buys: each runs with
// all of them, and then without each of those that are meant for its kind of workspace.

func withoutEach(b *testing.B, which []optimize.Shortcuts, run func(b *testing.B, shortcuts optimize.Shortcuts)) {
	b.Run("all", func(b *testing.B) { run(b, optimize.All) })
	for _, shortcut := range which {
		b.Run("without "+optimize.Names[shortcut], func(b *testing.B) { run(b, optimize.All.Without(shortcut)) })
	}
}

func parse(b testing.TB, text string) ast.Value {
	value, err := policies.ParseJSON([]byte(text))
	if err != nil {
		b.Fatal(err)
	}
	return value
}

// owners returns the systems of a shape with five stacks. With modelInRego, rules make each object model out of other data.
func (s Shape) owners(b *testing.B, modelInRego bool) map[string]*policies.Owner {
	owners, err := s.Owners()
	if err != nil {
		b.Fatal(err)
	}
	for _, owner := range owners {
		if modelInRego && owner.Kind == policies.System {
			owner.Modules = append(owner.Modules, policies.Module{Path: "object/model.rego", Source: regoModel})
			owner.Data = policies.EmptyDocument.With([]string{"source"}, owner.Data.At("object"))
		}
	}
	return owners
}

const regoModel = `package object

users[id] := user if some id, user in data.source.users

groups := data.source.groups

roles := data.source.roles

role_bindings := data.source.role_bindings
`

func load(b testing.TB, owners map[string]*policies.Owner, shortcuts optimize.Shortcuts) *engine.Graph {
	graph, failures := engine.NewGraphWith(new(policies.DefaultLimits()), shortcuts).Load(b.Context(), owners)
	if len(failures) > 0 {
		b.Fatal(failures[0].Errors)
	}
	return graph
}

func decideEach(b *testing.B, shape Shape, owners map[string]*policies.Owner, which ...optimize.Shortcuts) {
	requests := shape.Requests(1000, false)
	var inputs []ast.Value
	for _, request := range requests {
		inputs = append(inputs, parse(b, request.Input))
	}
	withoutEach(b, which, func(b *testing.B, shortcuts optimize.Shortcuts) {
		graph := load(b, owners, shortcuts)
		for i := 0; b.Loop(); i = (i + 1) % len(requests) {
			decision := graph.Decide(context.Background(), graph.Systems.Get(requests[i].System), inputs[i], time.Now())
			if decision.Allowed() != strings.Contains(requests[i].Answer, "true") {
				b.Fatalf("%+v: %s", requests[i], decision.Reason)
			}
		}
	})
}

var oneSystem = Shape{Systems: 1, Stacks: tiers, Users: 1000}

func BenchmarkShortcutsOnStraightLines(b *testing.B) {
	decideEach(b, oneSystem, oneSystem.owners(b, false), optimize.DirectRules, optimize.ModelIndex, optimize.RoleMatching)
}

func BenchmarkShortcutsOnAModelInRego(b *testing.B) {
	owners := oneSystem.owners(b, true)
	owners[SystemID(0)].Modules[0].Source += "enforce[{\"denied\": true}] { count(data.object.users) == 0; data.object.users[_] }\n"
	decideEach(b, oneSystem, owners, optimize.Constants)
}

func BenchmarkShortcutsOnOneLiners(b *testing.B) {
	shape := oneSystem
	shape.Style = OneLiners
	decideEach(b, shape, shape.owners(b, false), optimize.RuleIndex)
}

func BenchmarkShortcutsOnSnippets(b *testing.B) {
	shape := oneSystem
	shape.Style = Snippets
	shape.Resources = 10
	decideEach(b, shape, shape.owners(b, false), optimize.LibraryLoops)
}

func BenchmarkShortcutsOnSnippetsBesideALoop(b *testing.B) {
	shape := oneSystem
	shape.Style = Snippets
	shape.Resources = 10
	owners := shape.owners(b, false)
	for tier := range tiers {
		owners[fmt.Sprint("stack-", tier)].Modules[0].Source += "enforce[{\"denied\": true}] { some key; input.context[key] < 0 }\n"
	}
	decideEach(b, shape, owners, optimize.MixedSets)
}

func BenchmarkShortcutsOnHandWrittenRules(b *testing.B) {
	shape := oneSystem
	shape.Style = HandWritten
	decideEach(b, shape, shape.owners(b, false), optimize.CostlyCalls)
}

func BenchmarkShortcutsOnExceptionsByRequest(b *testing.B) {
	shape := oneSystem
	shape.Exceptions = ByLibrary
	decideEach(b, shape, shape.owners(b, false), optimize.LiveDocuments)
}

// BenchmarkShortcutsSweeping decides one request before and after a change to the system.
func BenchmarkShortcutsSweeping(b *testing.B) {
	shape := Shape{Systems: 1, Stacks: tiers, Users: 1000, Resources: 100, Actions: 10, Style: Snippets}
	owners := shape.owners(b, false)
	changed := *owners[SystemID(0)]
	changed.Modules = append(changed.Modules, policies.Module{Path: "policy/sweep.rego", Source: OpeningRule})
	input := parse(b, shape.Requests(1, false)[0].Input)
	withoutEach(b, []optimize.Shortcuts{optimize.UnchangedStacks}, func(b *testing.B, shortcuts optimize.Shortcuts) {
		before := load(b, owners, shortcuts)
		after, failures := before.Next(b.Context(), map[string]*policies.Owner{changed.ID: &changed})
		if len(failures) > 0 {
			b.Fatal(failures[0].Errors)
		}
		comparer := engine.NewComparer(b.Context(), before, after, changed.ID, time.Now())
		for b.Loop() {
			comparer.Compare(b.Context(), input)
		}
	})
}

// BenchmarkShortcutsStarting loads 100 systems, and decides once for each.
func BenchmarkShortcutsStarting(b *testing.B) {
	owners := Shape{Systems: 100, Stacks: tiers, Users: 10}.owners(b, false)
	which := []optimize.Shortcuts{optimize.SharedStacks, optimize.SharedLibrary, optimize.NamedBuiltins}
	withoutEach(b, which, func(b *testing.B, shortcuts optimize.Shortcuts) {
		for b.Loop() {
			decideOnceForEach(load(b, owners, shortcuts))
		}
	})
}

func decideOnceForEach(graph *engine.Graph) {
	input := ast.MustParseTerm(`{"subject": "nobody", "action": "read", "resource": "/docs"}`).Value
	for _, system := range graph.Systems.All() {
		graph.Decide(context.Background(), system, input, time.Now())
	}
}

// BenchmarkShortcutsCollecting times Go's collector while it holds 2,000 systems.
func BenchmarkShortcutsCollecting(b *testing.B) {
	owners := Shape{Systems: 2000, Stacks: tiers, Users: 10}.owners(b, false)
	withoutEach(b, []optimize.Shortcuts{optimize.SleepingPrograms}, func(b *testing.B, shortcuts optimize.Shortcuts) {
		graph := load(b, owners, shortcuts)
		decideOnceForEach(graph)
		for b.Loop() {
			runtime.GC()
		}
		runtime.KeepAlive(graph)
	})
}
