package safeguard_test

import (
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
)

// Each that is not true overflows the stack of OPA as it comes, which ends the process.
func TestNoVariableBecomesPartOfItsOwnValue(t *testing.T) {
	const circular = "a variable here has no value, or would be part of its own"
	const rules = `
		id(x) := x
		twins(_) := [a, a] if a := data.xs[_]
		pairs contains [a, a] if { a = data.xs[_]; count([a]) > 0 }
		deep[1][a][[a]] := 1 if { a = data.xs[_]; count([a]) > 0 }
		level[1][a][a] := 1 if { a = data.xs[_]; count([a]) > 0 }`
	data := policies.NewDocument(Value(`{"xs": [1], "pair": [1, {1}], "keyed": ["k", {"k": 2}]}`))
	for condition, want := range map[string]string{
		"x = {x}":             circular,
		"x = {x: 1}":          circular,
		"[x, y] = [{y}, {x}]": circular,
		"[x, y] = [{y}, [x]]": circular,
		"z = data.xs[_]; {x | x = data.xs[_]} == {1 | data.xs[_] = x} with input.a as y; [z] = [x]": circular,
		"id({x}, x)":            circular,
		"pairs[[x, [x]]]":       "false",
		"pairs[[x, {x}]]":       "false",
		"pairs[[{x}, x]]":       "false",
		"twins(1, [x, {x: 1}])": "false",
		"deep[1][x][x]":         "false",
		"level[1][x][[x]]":      "false",
		"k := data.xs[_]; x := [1 | y = [k]; k = [y]; count([y]) > 0; k = data.xs[_]; y = data.xs[_]][0]": "false",
		"level[1][x][x]":           "true",
		"[x, y] = [{y}, 1]":        "true",
		"[x, {x}] = data.pair":     "true",
		"[k, {k: x}] = data.keyed": "true",
	} {
		if got := ask(t, data, rules, condition+"\ncount([x]) > 0"); got != want {
			t.Errorf("%s gives %s, want %s", condition, got, want)
		}
	}
}
