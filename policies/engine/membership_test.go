package engine

import (
	"fmt"
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

func selectingIf(condition string, others ...string) *policies.Owner {
	stack := enginetest.Stack(append(others, "package stacks.guard.selectors\nsystems contains id if { data.metadata[id].labels; "+condition+" }")...)
	stack.Selectors = nil
	return stack
}

func TestASelectorReadsFeaturesAsOPAWould(t *testing.T) {
	library := enginetest.Library("v := 1\ng(x) if x == 1")
	other := policies.NewOwner(policies.System, "other")
	enginetest.WithFeatures(other, "tier := 2")
	for condition, features := range map[string]string{
		"data.metadata[id].features.tier == 1":                             "tier := data.libraries.lib.v",
		"data.metadata[id].features.tier; data.metadata.app.features.f(1)": "tier := 1\nf(x) if x == data.libraries.lib.v",
		"data.metadata.app.features.f(1)":                                  "f(x) if data.libraries.lib.g(x)",
		"data.metadata[id].features.f with data.libraries.lib.v as 2":      "f if data.libraries.lib.v == 2",
		"data.metadata[id].features.ids[17]":                               "ids contains id if data.blocked[id]",
		"data.metadata[id].features.exceptions[17]":                        "exceptions contains id if { data.blocked[id]; false }\nexceptions contains 17",
	} {
		system := enginetest.WithData(enginetest.WithFeatures(enginetest.System(), features), `{"blocked": {"17": true}}`)
		g := next(t, emptyGraph(), library, system, other, selectingIf(condition))
		if len(g.StacksOf("app")) != 1 || len(g.StacksOf("other")) != 0 {
			t.Errorf("%s selects %v and %v", condition, g.StacksOf("app"), g.StacksOf("other"))
		}
	}
}

func TestASelectorSeesAFeatureThatTheBuiltInLibraryWorksOut(t *testing.T) {
	const imports = "import data.global.systemtypes[\"entitlements:1.0\"].library.policy\n"
	const isAdmin = `"admin" in policy.rbac.v1.roles_bound_to_subject("ana")`
	const model = `{"object": {"users": {"ana": {"level": %d}}, "role_bindings": {"admin": {"subjects": {"membership-attributes": {"level": 1}}}}}}`
	for _, c := range []struct{ condition, features string }{
		{"data.metadata[id].features.f", "f if " + isAdmin},
		{"data.metadata[id].features.f", "f if data.c.is_admin"},
		{"data.metadata[id].features.f", "f if { data.policy.is_strict; " + isAdmin + " }"},
		{"features := data.metadata[id].features; features.f", "f if " + isAdmin + "\nlive := input.x"},
		{"data.metadata[id].features.exceptions.e", "exceptions contains \"e\" if " + isAdmin},
		{"data.metadata.app.features.f(1)", "f(_) if " + isAdmin},
		{"data.metadata[id].features.f", `f if policy.abac.v1.user_has_attributes[_] with input as {"subject": "ana"} with data.library.parameters as {"attributes": {"level": 1}}`},
		{"data.metadata.app.features.f(1)", "f(x) if { data.policy.is_strict; data.object.users.ana.level == x }"},
		{"data.metadata[id].features.f", "live if input.x\nf if { live with input as {\"x\": true}; " + isAdmin + " }"},
		{"data.metadata[id].features.f", `f if policy.abac.v1.user_has_attributes[_] with input.subject as "ana" with data.library.parameters as {"attributes": {"level": 1}}`},
		{"data.metadata[id].features.f", "f if { print(input.subject); " + isAdmin + " }"},
		{"data.metadata[id].features.f", "may[k].seen := input.x if k := \"a\"\nmay[k].on := true if { k := \"a\"; data.object.users.ana.level == 1 }\nf if may[_].on"},
		{"data.metadata[id].features.f; not data.metadata[id].features.live", "live if not input.x\nf if " + isAdmin},
	} {
		t.Run(c.features, func(t *testing.T) {
			system := enginetest.WithFeatures(enginetest.System("is_strict := true", "package c\n"+imports+"is_admin if "+isAdmin), imports+c.features)
			other := *system
			g := next(t, emptyGraph(), enginetest.WithData(system, fmt.Sprintf(model, 1)), selectingIf(c.condition))
			enginetest.Equal(t, g.StacksOf("app"), "[guard]")
			enginetest.Equal(t, next(t, g, enginetest.WithData(&other, fmt.Sprintf(model, 2))).StacksOf("app"), "[]")
		})
	}
}

func TestWhatCannotBeToldTakesNoSystemOutOfAStack(t *testing.T) {
	for condition, features := range map[string]string{
		"data.metadata[id].features.tier == 1": "tier := x if some x in [1, 2]",
		"data.metadata.app.features.f(1)":      "f(x) if input.level == x",
		"data.metadata[id].features.f":         `f := x if { data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.roles_bound_to_subject("a"); some x in [1, 2] }`,
	} {
		g, failures := emptyGraph().Load(t.Context(), byID(enginetest.WithFeatures(enginetest.System(allowAll), features), selectingIf(condition)))
		enginetest.Equal(t, len(failures), "1")
		enginetest.Equal(t, g.StacksOf("app"), "[guard]")
		enginetest.Equal(t, decide(t, g).Reason, "ERROR")
	}
}

func TestAStoredSelectorThatCannotBeReadTakesNoSystemOutOfAStack(t *testing.T) {
	const usual = `package stacks.guard.selectors
systems contains id if data.library.v1.utils.labels.match.v1.all(data.metadata[id].labels.labels, {"tier": {"a"}}, {})`
	escaped := enginetest.Stack(`package stacks.guard["\u0073electors"]` + "\n((")
	escaped.Selectors = nil
	besideAnother := selectingIf("((", usual)
	badGlob := enginetest.Stack()
	badGlob.Selectors = []policies.Selector{{Include: []policies.Requirement{{Key: "tier", Values: []string{"["}}}}}
	for name, stack := range map[string]*policies.Owner{
		"bad syntax": selectingIf("(("), "beside a selector that can be read": besideAnother, "a bad glob": badGlob,
		"a package with an escape":  escaped,
		"past the limit of nesting": selectingIf(strings.Repeat("[", 500) + strings.Repeat("]", 500)),
	} {
		t.Run(name, func(t *testing.T) {
			g, _ := emptyGraph().Load(t.Context(), byID(enginetest.System(allowAll), stack))
			enginetest.Equal(t, g.StacksOf("app"), "[guard]")
			enginetest.Equal(t, decide(t, g).Reason, "ERROR")
		})
	}
	// A broken rule says nothing of which systems are selected.
	brokenRule := enginetest.Stack(usual, "(( # see the selectors")
	brokenRule.Selectors = nil
	g, _ := emptyGraph().Load(t.Context(), byID(enginetest.System(allowAll), brokenRule))
	enginetest.Equal(t, g.StacksOf("app"), "[]")
}

func TestAFeatureThatVariesStaysHiddenThoughAnotherUsesIt(t *testing.T) {
	const features = "live if not input.trusted\nyes(_) := true\n"
	const unlessLive = "data.metadata.app.features.yes(1); not data.metadata[id].features.live"
	for _, other := range []string{"f if print(live)", "f if live with input as {}"} {
		system := enginetest.WithFeatures(enginetest.System(allowAll), features+other)
		enginetest.Equal(t, next(t, emptyGraph(), system, selectingIf(unlessLive)).StacksOf("app"), "[guard]")
		g, _ := emptyGraph().Load(t.Context(), byID(system, selectingIf(unlessLive+"; data.metadata[id].features.f")))
		enginetest.Equal(t, g.StacksOf("app"), "[guard]")
	}
}

func TestSystemsInGroupsAreRefusedWhenSavedAndKeptWhenStored(t *testing.T) {
	stack := enginetest.Stack(`package stacks.guard.selectors
systems.prod contains id if data.library.v1.utils.labels.match.v1.all(data.metadata[id].labels.labels, {"tier": {"a"}}, {})`)
	stack.Selectors = nil
	system := enginetest.System(allowAll)
	system.Labels = policies.Labels{"tier": "a"}
	_, failures := emptyGraph().Next(t.Context(), byID(system, stack))
	if len(failures) != 1 || !strings.Contains(failures[0].Errors[0].Message, "a set of system ids") {
		t.Errorf("saving it gives %v", failures)
	}
	g, _ := emptyGraph().Load(t.Context(), byID(system, stack))
	enginetest.Equal(t, []any{g.StacksOf("app"), decide(t, g).Reason}, "[[guard] ALLOWED_BY_RULE]")
}

func TestRegoThatReadsAStoredFileThatDoesNotParseFails(t *testing.T) {
	const deny = `enforce contains {"denied": true} if `
	library := func() *policies.Owner {
		return enginetest.Library("package libraries.lib.lost\nids contains \"app\"\n((", "package libraries.lib.whole\nids := {\"other\"}")
	}
	for reference, want := range map[string]string{
		"data.libraries.lib.lost.ids": "ERROR", "data.global.lib.lost.ids": "ERROR", "data.libraries[_].lost.ids": "ERROR", "data.libraries.lib[_].ids": "ERROR",
		"data.libraries.lib.whole.ids": "ALLOWED_BY_RULE",
	} {
		for reader, owners := range map[string][]*policies.Owner{
			"a system":   {enginetest.System(allowAll, deny+`"app" in `+reference)},
			"a stack":    {enginetest.System(allowAll), enginetest.Stack(deny + `"app" in ` + reference)},
			"a selector": {enginetest.System(allowAll), selectingIf("id in "+reference, deny+"true")},
		} {
			g, _ := emptyGraph().Load(t.Context(), byID(append(owners, library())...))
			if got := decide(t, g).Reason; string(got) != want {
				t.Errorf("%s that reads %s gives %s, want %s", reader, reference, got, want)
			}
		}
	}
}

func TestASelectorsFileIsKnownThoughItDoesNotParse(t *testing.T) {
	enginetest.Equal(t, len(SelectorModules(selectingIf("((", "(( # selectors"), new(policies.DefaultLimits()))), "1")
}

func TestAllThatASelectorReadsMovesItsSystems(t *testing.T) {
	const listed = "id in data.stacks.guard.selectors.ids"
	for _, versions := range [][2]*policies.Owner{
		{selectingIf(listed, "package stacks.guard\nselectors.ids := [\"other\"]"), selectingIf(listed, "package stacks.guard\nselectors.ids := [\"app\"]")},
		{selectingIf("not "+listed, "package stacks.guard\nselectors.ids := [\"app\"]"), enginetest.WithData(selectingIf("not "+listed, "package stacks.guard"), `{"selectors": {"ids": []}}`)},
		{selectingIf(listed), enginetest.WithData(selectingIf(listed), `{"selectors": {"ids": ["app"]}}`)},
	} {
		g := next(t, emptyGraph(), enginetest.System(), versions[0])
		enginetest.Equal(t, g.StacksOf("app"), "[]")
		enginetest.Equal(t, next(t, g, versions[1]).StacksOf("app"), "[guard]")
	}
}

func TestAStackCanReadItsSelectorsPackage(t *testing.T) {
	stack := selectingIf("true", `enforce contains {"denied": true} if data.stacks.guard.selectors.strict`, "package stacks.guard.selectors\nstrict := true")
	enginetest.Equal(t, decide(t, next(t, emptyGraph(), enginetest.System(allowAll), stack)).Reason, "DENIED_BY_RULE")
}

func TestARuleThatAddsToASelectorCountsWhenItIsCompiledWithTheSystem(t *testing.T) {
	system := enginetest.WithFeatures(enginetest.System(), "f(x) if x == 1")
	stack := selectingIf("data.metadata.app.features.f(2)", "package stacks.guard\nselectors.systems contains \"app\"")
	enginetest.Equal(t, next(t, emptyGraph(), system, stack).StacksOf("app"), "[guard]")
}

func TestAnImportIsNoSystemsIDInASelectorOfTheUsualForm(t *testing.T) {
	stack := enginetest.WithData(enginetest.Stack(`package stacks.guard.selectors
import data.stacks.guard.only as id
systems contains id if data.library.v1.utils.labels.match.v1.all(data.metadata[id].labels.labels, {"tier": {"a"}}, {})`), `{"only": "other"}`)
	system := enginetest.System()
	system.Labels = policies.Labels{"tier": "a"}
	enginetest.Equal(t, next(t, emptyGraph(), system, stack).StacksOf("app"), "[]")
}
