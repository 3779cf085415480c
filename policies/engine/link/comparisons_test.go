package link_test

import (
	"runtime/debug"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
)

// A failure here ends the test's process, as it would the server's.
func TestComparingLargeValuesKeepsTheStackShallow(t *testing.T) {
	defer debug.SetMaxStack(debug.SetMaxStack(4 << 20))
	const large = `package c
		a := [{"n": [n]} | some n in numbers.range(1, 20000)]
		b := [item | some item in a]
		same(x, y) if x == y
		id(x) := x
		`
	for condition, want := range map[string]string{
		"a == b":                                        "true",
		"a = b":                                         "true",
		"x := a; y := b; x == y":                        "true",
		"x := a; y := b; [x, 1] == [y, 2]":              "false",
		"x := a; {1: x} == {1: b}":                      "true",
		"not a == b":                                    "false",
		"not a == data.missing":                         "true",
		"not a == b with data.c.b as 1":                 "true",
		"a == b with equal as false":                    "true",
		"same(a, b)":                                    "true",
		"id(a) == id(b)":                                "true",
		"a == [item | some item in b]":                  "true",
		"count({1 | a == b}) == 1":                      "true",
		"false\n} else if {\nx := a; [y] = [x]; y == b": "true",
	} {
		compiled := Compile(t, System(large+"default r := false\nr if {\n"+condition+"\n}"))
		scope := eval.Scope{Compiler: compiled.Compiler, Data: policies.EmptyDocument}
		got, problem := Evaluator(t).Value(scope, eval.NewQuery(paths.Path{"c", "r"}, nil))
		if problem != nil || got.String() != want {
			t.Errorf("%s gives %v (%v), want %s", condition, got, problem, want)
		}
	}
}

func TestComparisonsOfSmallValuesAreLeftAlone(t *testing.T) {
	for _, condition := range []string{`data.a == "a"`, "data.a == input.a", "data.a == [1, 2]", "[_, _] = data.a", "data.a[_] == data.b"} {
		body := Compile(t, System("r if "+condition)).Compiler.GetRulesExact(ast.MustParseRef("data.policy.r"))[0].Body
		if len(body) != 1 || !body[0].IsEquality() {
			t.Errorf("%s became %s", condition, body)
		}
	}
}
