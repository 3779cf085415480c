package optimize_test

import (
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
)

func constantsOf(t *testing.T, rego, data string) *optimize.ConstantValues {
	system := WithData(System("package c\n"+rego), data)
	compiled := Compile(t, system)
	return optimize.FindConstants(compiled).Evaluate(Evaluators(t), compiled.Compiler, system.Data)
}

func TestConstantsAreFoldedAndTheRestIsLeft(t *testing.T) {
	constants := constantsOf(t, "a := data.x\nb := input.x\nusers.bob := 1 if data.missing\nf(x) := x\nnone if false", `{"x": 1}`)
	Equal(t, constants.Live(), "[data.c.b]")
	Equal(t, constants.Known(), "[data.c.a data.c.none data.c.users.bob]")
	Equal(t, constants.Fold(policies.EmptyDocument).Value(), `{"c": {"a": 1, "users": {}}}`)
}

func TestAConflictFailsAllThatReadIt(t *testing.T) {
	constants := constantsOf(t, "a := x if some x in [1, 2]\nb if a == 1\nc := 1", "{}")
	Equal(t, constants.Live(), "[data.c.a data.c.b]")
	Equal(t, len(constants.Failures), "2")
}

func TestAFailedBuiltinIsRemembered(t *testing.T) {
	Equal(t, constantsOf(t, `n := to_number("abc")`, "{}").HadBuiltinErrors, "true")
	Equal(t, constantsOf(t, `n := to_number("1")`, "{}").HadBuiltinErrors, "false")
}

func TestWhichConstantsAreLoose(t *testing.T) {
	for _, c := range []struct{ rego, data, want string }{
		{"s contains id if data.m[id]", `{"m": {"17": true}}`, "[data.c.s]"},
		{"s contains id if data.m[id]", `{"m": {"007": true}}`, "[data.c.s]"},
		{"s contains id if data.m[id]", `{"m": ["a"]}`, "[data.c.s]"},
		{"s[k] := v if { some key, v in data.m; k := key }", `{"m": {"17": true}}`, "[data.c.s]"},
		{"s contains id if data.m[_].ids[id]", `{"m": {"a": {"ids": {"-1.5": true}}}}`, "[data.c.s]"},
		{"s contains id if data.m[id]", `{"m": {"ana": true, "17a": true}}`, "[]"},
		{"s contains id if some id in data.m", `{"m": ["17"]}`, "[]"},
		{"s := {id | data.m[id]}", `{"m": {"17": true}}`, "[]"},
	} {
		t.Run(c.rego, func(t *testing.T) { Equal(t, constantsOf(t, c.rego, c.data).Loose, c.want) })
	}
}
