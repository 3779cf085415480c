package link_test

import (
	"context"
	"maps"
	"slices"
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

func TestOnlyThePackagesThatAreReachedAreLinked(t *testing.T) {
	library := Library("package libraries.lib.a\nx := data.libraries.lib.b.x", "package libraries.lib.b\nx := 1", "package libraries.lib.c\nx := 1")
	result := Compile(t, System("r := data.libraries.lib.a.x"), library)
	Equal(t, slices.Sorted(maps.Keys(result.Modules)), "[libraries/lib/m0.rego libraries/lib/m1.rego systems/app/m0.rego]")
	Equal(t, result.Uses, "map[lib:true]")
	Equal(t, Compile(t, System("r := data.libraries[_].c.x"), library).Uses, "map[*:true]")
}

func TestWhatIsNotThereIsRefused(t *testing.T) {
	for reference, want := range map[string]string{
		"data.libraries.lob.admins": `there is no library "lob"; the nearest is "lib"`,
		"data.libraries.lib.admin":  "the nearest is data.libraries.lib.admins",
		`data.global.systemtypes["entitlements:1.0"].library.policy.general.v1.match_request`: "v1.match_requests",
	} {
		errs := Linker(Library("admins := 1")).Compile(t.Context(), Parser.Parse(System("r := "+reference)).Modules).Errs
		if len(errs) != 1 || !strings.Contains(errs[0].Message, want) {
			t.Errorf("%s gives %v, want %q", reference, errs, want)
		}
	}
}

func TestAStackSaysWhatItTakesForGranted(t *testing.T) {
	result := Compile(t, Stack("r if data.c.f(1)\nq if data.c.tier == 1\nq if input.a == 1"))
	Equal(t, result.Borrowed[0].Path, "data.c.f")
	Equal(t, result.Indexed, "[data.c.tier]")
}

func TestTypesAreNotCheckedAcrossOwners(t *testing.T) {
	system := Parser.Parse(System("package c\nlimits := {\"daily\": 5}")).Modules
	stack := Parser.Parse(Stack("r if data.c.limits.weekly")).Modules
	if errs := Linker().Compile(t.Context(), slices.Concat(system, stack)).Errs; len(errs) == 0 {
		t.Fatal("OPA's type checker was expected to object")
	}
	Equal(t, Linker().CompileLeniently(t.Context(), system, stack).Errs, "[]")
}

func TestASystemsRulesRunInAStacksTree(t *testing.T) {
	system := Runtime(Compile(t, System("package c\nx := 7")))
	stack := Runtime(Compile(t, Stack("r := sum([x | x := data.c.x])"))).Compiler
	query := eval.NewQuery(paths.Path{"stacks", "guard", "policy", "r"}, nil)
	with, _ := Evaluator(t).Value(eval.Scope{Compiler: link.WithSystemRules(stack, system.Compiler.RuleTree), Data: policies.EmptyDocument}, query)
	Equal(t, with, "7")
	without, _ := Evaluator(t).Value(eval.Scope{Compiler: stack, Data: policies.EmptyDocument}, query)
	Equal(t, without, "0")
	for want, reads := range map[bool][]paths.Path{
		true:  {{}, {"c"}, {"c", "x", "y"}, {paths.AnyKey, "x"}, {"c", paths.AnyKey}},
		false: {{"d"}, {"c", "y"}, {paths.AnyKey, "y"}, {"stacks"}},
	} {
		for _, read := range reads {
			if system.ReadsSystemRules([]paths.Path{read}) != want || system.Apart(Linker().Library).ReadsSystemRules([]paths.Path{read}) != want {
				t.Errorf("%s reads them: want %t", read, want)
			}
		}
	}
}

func TestCompilingStopsWithItsRequest(t *testing.T) {
	ended, end := context.WithCancel(t.Context())
	end()
	if errs := Linker().Compile(ended, Parser.Parse(System("r := 1")).Modules).Errs; len(errs) == 0 {
		t.Error("it compiled")
	}
}
