package optimize_test

import (
	"testing"

	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/program"
)

func TestWhichStacksCanBeShared(t *testing.T) {
	const plain, usesLibrary = "package c\nx := input.x\nf(a) := a", "package c\nx := data.libraries.lib.x"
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
