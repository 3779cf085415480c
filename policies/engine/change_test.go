package engine

import (
	"fmt"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

// Package reference holds decisions to OPA's. The tests here are of what a
// change touches, and of what happens when an owner is broken.

func emptyGraph() *Graph {
	limits := policies.DefaultLimits()
	limits.Evaluation = time.Minute
	return NewGraph(&limits)
}

func byID(owners ...*policies.Owner) map[string]*policies.Owner {
	changed := map[string]*policies.Owner{}
	for _, owner := range owners {
		changed[owner.ID] = owner
	}
	return changed
}

func next(t *testing.T, g *Graph, owners ...*policies.Owner) *Graph {
	t.Helper()
	g, failures := g.Next(t.Context(), byID(owners...))
	if len(failures) > 0 {
		t.Fatal(failures[0].Errors)
	}
	return g
}

func decide(t *testing.T, g *Graph) *Decision {
	return g.Decide(t.Context(), g.Systems.Get("app"), enginetest.Value(`{"amount": 5}`), time.Now())
}

const (
	allowAll    = `enforce contains {"allowed": true}`
	denyIfRisky = `enforce contains {"denied": true} if data.metadata[data.self.metadata.system_id].features.risky`
)

func TestAChangeCompilesOnlyWhatItTouches(t *testing.T) {
	system := enginetest.System(allowAll, "package object\ngroups := data.source.groups")
	before := next(t, emptyGraph(), system, enginetest.Stack(denyIfRisky))

	after := next(t, before, enginetest.WithData(new(*system), `{"source": {"groups": {"staff": {"users": ["ana"]}}}}`))
	if after.Systems.Get("app").compiledRego != before.Systems.Get("app").compiledRego || after.Stacks.Get("guard") != before.Stacks.Get("guard") {
		t.Error("a change of data compiled Rego")
	}
	enginetest.Equal(t, after.Systems.Get("app").data.Stored.At("overrule", "index", "groups", "ana").Value(), `["staff"]`)
	if next(t, after, enginetest.Stack("")).Systems.Get("app") != after.Systems.Get("app") {
		t.Error("a stack's change touched its system")
	}
}

func TestAStackIsSharedEvenWhereFeaturesReadTheRequest(t *testing.T) {
	g := next(t, emptyGraph(), enginetest.WithFeatures(enginetest.System(allowAll), "risky if input.amount > 1"), enginetest.Stack(denyIfRisky))
	enginetest.Equal(t, decide(t, g).Reason, "DENIED_BY_RULE")
	enginetest.Equal(t, g.programs.recent.Len(), "0")
}

// Compiled together, OPA would refuse the two. Stored policy of this kind has to go on deciding.
func TestAStacksUnusedRuleCannotClashWithASystem(t *testing.T) {
	const clash = ` if { true with data.c.limits.daily as 1 }`
	g := next(t, emptyGraph(), enginetest.System(allowAll, "package c\nlimits := {}"))
	enginetest.Equal(t, decide(t, next(t, g, enginetest.Stack(denyIfRisky+"\nunused"+clash))).Reason, "ALLOWED_BY_RULE")
	enginetest.Equal(t, decide(t, next(t, g, enginetest.Stack(`enforce contains {}`+clash))).Reason, "ERROR")
}

func TestALibrarysDataReachesTheConstantsThatReadIt(t *testing.T) {
	system := enginetest.WithFeatures(enginetest.System(allowAll), "risky := data.libraries.lib.risky")
	g := next(t, emptyGraph(), system, enginetest.Stack(denyIfRisky), enginetest.WithData(enginetest.Library(), `{"risky": false}`))
	enginetest.Equal(t, decide(t, g).Reason, "ALLOWED_BY_RULE")
	enginetest.Equal(t, decide(t, next(t, g, enginetest.WithData(enginetest.Library(), `{"risky": true}`))).Reason, "DENIED_BY_RULE")
	_, failures := g.Next(t.Context(), byID(enginetest.Library()))
	enginetest.Equal(t, failures[0].Owner, `system "app"`)
}

func TestDeletingLeavesNothingBehind(t *testing.T) {
	g := next(t, emptyGraph(), enginetest.System("r := data.libraries.lib"), enginetest.Stack(), enginetest.Library())
	g, _ = g.Next(t.Context(), map[string]*policies.Owner{"app": nil, "guard": nil, "lib": nil})
	enginetest.Equal(t, g.shared.Data.Value(), "{}")
	enginetest.Equal(t, len(g.IDs())+g.shared.Rego.Len()+g.stacksOf.Len()+g.systemsOf.Len()+g.usersOf.Len()+g.Labelled.Len(), "0")
}

func TestStoredPolicyThatNoLongerCompilesDenies(t *testing.T) {
	for _, broken := range []*policies.Owner{enginetest.Stack("x := ("), enginetest.System("x := y")} {
		g, failures := next(t, emptyGraph(), enginetest.System(allowAll), enginetest.Stack()).Load(t.Context(), byID(broken))
		enginetest.Equal(t, len(failures), "1")
		enginetest.Equal(t, decide(t, g).Reason, "ERROR")
		if _, refusal := g.Export(t.Context(), g.Systems.Get("app")); refusal == "" {
			t.Errorf("with a broken %s, the bundle does not deny", broken)
		}
	}
}

func TestAnOwnerThatLackedALibrarysDataMendsWhenItComes(t *testing.T) {
	g, _ := emptyGraph().Load(t.Context(), byID(enginetest.System(allowAll+" if data.libraries.lib.open"), enginetest.Library()))
	enginetest.Equal(t, decide(t, g).Reason, "ERROR")
	enginetest.Equal(t, decide(t, next(t, g, enginetest.WithData(enginetest.Library(), `{"open": true}`))).Reason, "ALLOWED_BY_RULE")
}

func TestAddingGrantsLeavesTheFeaturesMeaningAlone(t *testing.T) {
	const titled = "# METADATA\n# title: %s\n"
	for _, features := range []string{
		`risky if { exceptions = {"a"}; exceptions.a }`,
		`risky if count(exceptions) == 0`,
		"exceptions := {\"a\"}\n" + fmt.Sprintf(titled, "r") + `risky if rego.metadata.rule().title == "r"`,
		fmt.Sprintf(titled, "e") + "exceptions := {\"a\"}\nrisky if rego.metadata.rule() == {}",
		fmt.Sprintf(titled, "e") + "exceptions := {rego.metadata.rule().title}\nrisky if exceptions.e",
	} {
		g := next(t, emptyGraph(), enginetest.WithFeatures(enginetest.System(allowAll), features), enginetest.Stack(denyIfRisky))
		if reason := decide(t, g).Reason; reason != policies.DeniedByRule {
			t.Errorf("%s\ngives %s", features, reason)
		}
	}
}

func TestWhatIsKnownOfLabelsLastsUntilASelectorChanges(t *testing.T) {
	selecting := func(value, rules string) *policies.Owner {
		stack := enginetest.Stack(rules)
		stack.Selectors = []policies.Selector{{Include: []policies.Requirement{{Key: "tier", Values: []string{value}}}}}
		return stack
	}
	label := policies.Label{Key: "tier", Value: "Gold"}
	before := next(t, emptyGraph(), selecting("gold", allowAll))
	enginetest.Equal(t, before.stacksNear(label), "[guard]")

	if !next(t, before, selecting("gold", denyIfRisky)).nearStacks.Contains(label) {
		t.Error("a change of rules lost what was known of a label")
	}
	enginetest.Equal(t, next(t, before, selecting("Gold", allowAll)).stacksNear(label), "[]")
	deleted, _ := before.Next(t.Context(), map[string]*policies.Owner{"guard": nil})
	enginetest.Equal(t, deleted.stacksNear(label), "[]")
}
