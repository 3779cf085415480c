package optimize_test

import (
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/program"
)

func TestWhichStacksCanBeShared(t *testing.T) {
	const plain, usesLibrary = "package c\nx := input.x\nf(a) := a", "package c\nx := data.libraries.lib.x"
	const mocks = "package c\nx := y if { y := data.a[input.x] with data.a as {} }"
	for _, c := range []struct {
		system, condition string
		readsLive, want   bool
	}{
		{plain, "data.c.x", true, true},
		{plain, "data.c.f(1)", false, false},
		{plain, "data.other with data.c.x as 1", false, false},
		{plain, `lower("A") with lower as data.c.f`, false, false},
		{plain, "data.other with data.other as 1", false, true},
		{usesLibrary, "data.c.x", true, true},
		{usesLibrary, "data.other", false, true},
		{mocks, "data.c.x", true, true},
		{mocks, "data.c.x; data.other with data.other as 1", true, false},
	} {
		stack := Stack("enforce contains {} if { " + c.condition + " }")
		compiled := Compile(t, stack)
		p := program.New(stack, compiled, Runtime(compiled), optimize.All)
		shared := optimize.SharedStack{Outline: p.Outline(), Borrows: p.Borrows, Needs: &p.Needs, EvaluatesSystemRules: c.readsLive}
		if optimize.CanShareStack(shared, Runtime(Compile(t, System(c.system), Library("x := input.x"))).Outline) != c.want {
			t.Errorf("%q on %q: want %t", c.condition, c.system, c.want)
		}
	}
}

func TestWhatAStacksIndexMisreads(t *testing.T) {
	indexed := Compile(t, Stack("r if data.c.stored == 1\nr if data.c.rule == 1")).Indexed
	misread := optimize.MisreadByIndex(indexed, Runtime(Compile(t, System("package c\nrule := 1"))).Outline)
	Equal(t, len(misread), "1")
	Equal(t, indexed[misread[0]], "data.c.rule")
}

func TestAStackAndASystemMayUseDifferentPartsOfALibrary(t *testing.T) {
	library := Library(
		"low if input.risk < 5\nparts.names contains \"outer\"",
		"package libraries.lib.parts\nnames contains \"inner\"",
		"package libraries.lib.other\nx := input.risk",
		"package libraries.lib.indexed\nsizes := {k: n | some k in input.keys; n := count([1 | input.keys[_] == k])}",
		"package libraries.lib.nested\nby[k] := 1 if some k in input.keys\nby.z := 2",
	)
	uses := []string{"low", "parts.names", "other.x", "indexed.sizes", "nested.by"}
	for _, ofSystem := range uses {
		for _, ofStack := range uses {
			owners := []*policies.Owner{
				library, WithFeatures(System(), "seen := [input.risk, data.libraries.lib."+ofSystem+"]"),
				Stack(`enforce contains {"entz": [seen, data.libraries.lib.` + ofStack + `]} if some seen in data.metadata.app.features.seen`),
			}
			outcome := checkAgreement(t, graphOf(t, optimize.All, owners...), graphOf(t, optimize.None, owners...), Value(`{"risk": 1, "keys": ["a", "a"]}`))
			if !strings.Contains(outcome, "FIRED") {
				t.Errorf("with %s and %s: %s", ofSystem, ofStack, outcome)
			}
		}
	}
}

func TestLiveExceptionsAreEvaluatedOnceForAllStacks(t *testing.T) {
	owners := []*policies.Owner{Library("low if input.risk < 5"), WithFeatures(System(), `exceptions contains "a" if data.libraries.lib.low`)}
	for _, id := range []string{"a", "b", "c", "d"} {
		owners = append(owners, renamed(Stack(`enforce contains {"denied": true} if not data.metadata.app.features.exceptions.`+id), id))
	}
	checkSaves(t, optimize.LiveDocuments, 0.5, Value(`{"risk": 1}`), owners...)
}
