package safeguard_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/sandbox"
)

// chain writes a line for each number from 1 to n. In it # is that number, and @ the one before.
func chain(n int, line string) string {
	var lines strings.Builder
	for i := 1; i <= n; i++ {
		fmt.Fprintln(&lines, strings.NewReplacer("#", fmt.Sprint(i), "@", fmt.Sprint(i-1)).Replace(line))
	}
	return lines.String()
}

// Without the checks, each of these compares two values of billions of parts, or of millions of levels.
func TestNoValueIsMadeThatCouldNotBeGoneThrough(t *testing.T) {
	const twoRows = "count({row(row(row(row(1)))), row(row(row(row(1.0))))}) > 0"
	const twoChains = "count({f40(data.a), f40(data.b)}) > 0"
	data := twoHeavyValues()
	const thousand = "some i in numbers.range(1, 1000)"
	for _, c := range []struct{ rules, condition string }{
		{"row(x) := [x | " + thousand + "]", twoRows},
		{"row(x) := [x | " + thousand + "]\nsame(x, x) := true", "same(row(row(row(row(1)))), row(row(row(row(1.0)))))"},
		{"row(x) := {[i, x] | " + thousand + "}", twoRows},
		{"row(x) := {i: x | " + thousand + "}", twoRows},
		{"row(x) := [y | some y in [x]; " + thousand + "]", twoRows},
		{"row(x) := [y | " + thousand + "; some y in [x]]", twoRows},
		{"row(x) := [y | xs := [x]; " + thousand + "; y := xs[i - i]]", twoRows},
		{"row(x) := [k | m := {x: numbers.range(1, 1000)}; m[k][_]]", twoRows},
		{"row(x) := [y | some y in [{1: x, 2: numbers.range(1, 1000)}]; y[2][_] > 0]", twoRows},
		{"n := numbers.range(1, 1000)\nones[i] := 1 if some i in n\nrow(x) := y if { k := 1; y := [x | ones[_] == k] }", twoRows},
		{"row(x) := [x | walk(numbers.range(1, 1000), _)]", twoRows},
		{"row(x) := y if y := items with data.x as x\nitems[i] := data.x if " + thousand, twoRows},
		{"row(x) := y if y := items with data.x as x\nitems contains [i, data.x] if " + thousand, twoRows},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@([x, x])"), twoChains},
		{"f0(x) := x\npair(x) := [x, x]\n" + chain(40, "f#(x) := f@(pair(x))"), twoChains},
		{"f0(x) := x\n" + chain(40, `f#(x) := f@(y) if [y] = [{"a": x, "b": x}]`), twoChains},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@(array.slice([x, x], 0, 2))"), twoChains},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@(array.concat([x], [x]))"), twoChains},
		{"f0(x) := x\n" + chain(40, `f#(x) := f@(object.union({"a": x}, {"b": x}))`), twoChains},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@(y) if y := data.v with data.v.a as x with data.v.b as x"), twoChains},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@(y) if y := data.c.v with data.x as x") + "v.a := data.x\nv.b := data.x", twoChains},
		{"f0(x) := x\n" + chain(40, "f#(x) := f@([type_name(x), type_name(x)])") + "id(x) := x", twoChains + " with type_name as id"},
		{"f0(x) := x\n" + chain(60, "f#(x) := f@({x: 1})"), `json.marshal(f60("a")) != ""`},
		{"f0(x) := [y | y := " + strings.Repeat("[", 90) + "x, 1" + strings.Repeat("]", 90) + "]\n" + chain(20, "f#(x) := f@(f@(x))"), "f20(1) != f20(1.0)"},
	} {
		got := ask(t, data, c.rules, c.condition)
		if !strings.Contains(got, "more than 16 million parts") {
			t.Errorf("%.150s\ngives %s", c.rules, got)
		}
	}
}

func TestHeavyValuesMayBeHeldAndHandedOn(t *testing.T) {
	data := twoHeavyValues()
	for _, condition := range []string{
		`count({"a": a, "b": b}) == 2`,
		"some source in [a, b]; count(source) > 0",
		"count([x | some _ in numbers.range(1, 20); x := id(a)]) == 20",
		"every i in numbers.range(1, 2000) { count(id([i, a])) == 2 }",
		"every i in numbers.range(1, 200) { count([a | some _ in [i, i]]) == 2 }",
		"count(data.x) > 0 with data.x as a",
		`count(object.union({"a": a}, {"b": b})) == 2`,
		"a in both",
	} {
		Equal(t, ask(t, data, heavyRules, condition), "true")
	}
}

func TestAComprehensionThatPicksPartsHasNoCheck(t *testing.T) {
	for comprehension, isChecked := range map[string]bool{
		"[u | some u in data.a]":                            false,
		"{u.id: u | some u in data.a; u.active}":            false,
		"{k | data.a[k]; not data.b[k]}":                    false,
		"{m.id | some g in data.a; some m in g.members}":    false,
		"[data.a[_].b[_].id | true]":                        false,
		"[g | some g in data.a; some m in g.members]":       true,
		"[data.roles[u.role] | some u in data.a]":           true,
		"[m | some g in data.a; some m in data.b; m.g = g]": true,
	} {
		body := Compile(t, System("r if count("+comprehension+") > 0")).Compiler.GetRulesExact(ast.MustParseRef("data.policy.r"))[0].Body
		if strings.Contains(body.String(), sandbox.CheckItem.Name) != isChecked {
			t.Errorf("%s became %s", comprehension, body)
		}
	}
}
