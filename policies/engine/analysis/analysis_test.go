package analysis_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/paths"
)

func needsOf(t *testing.T, rego string) analysis.Facts {
	compiled := Compile(t, System(rego))
	return compiled.Rules.Needs(compiled.RulesOf(paths.Path{"policy", "r"})...)
}

func TestWhatARuleReadsOfTheInput(t *testing.T) {
	const filters = `data.global.systemtypes["entitlements:1.0"].library.utils.v1.input_includes_requirements`
	for rego, want := range map[string]string{
		"r if input.a.b":                                 `[["a" "b"]]`,
		"r if other\nother if input.a":                   `[["a"]]`,
		"r := 1 if false\nelse := input.a":               `[["a"]]`,
		"r[input.a].b := 1":                              `[["a"]]`,
		"import input.a\nr if a":                         `[["a"]]`,
		`r := object.get(input, "a", 1)`:                 `[["a"]]`,
		"r := count(input)":                              `[[]]`,
		"r if { data.x with data.y as input.a }":         `[["a"]]`,
		"r if " + filters + `({"actions": [], "t": []})`: `[["action"] ["actions"] ["t"]]`,
		"r if " + filters + "(data.filters)":             `[[]]`,
		"r if data.a\nother if input.a":                  `[]`,
	} {
		var inputs [][]string
		for _, path := range needsOf(t, rego).Inputs {
			inputs = append(inputs, path)
		}
		if got := fmt.Sprintf("%q", inputs); got != want {
			t.Errorf("%s\nreads %s, want %s", rego, got, want)
		}
	}
}

func TestWhichRulesAreDeferred(t *testing.T) {
	for rego, want := range map[string]bool{
		"r := data.a":                                  false,
		"r := input.a":                                 false,
		"r := q\nq := data.library.parameters.a":       true,
		`r := data.overrule.directory.roles_of("ana")`: true,
	} {
		compiled := Compile(t, System(rego))
		if got := compiled.Rules.Timing().Deferred[compiled.RulesOf(paths.Path{"policy", "r"})[0]]; got != want {
			t.Errorf("%s\nis deferred: %t", rego, got)
		}
	}
}

func TestWhichRulesVary(t *testing.T) {
	for rego, want := range map[string]bool{
		"r := data.a":                            false,
		"r := f(1)\nf(x) := x":                   false,
		"r := f(1)\nf(_) := input.a":             true,
		"r := time.now_ns()":                     true,
		`r := rand.intn("a", 9)`:                 true,
		`r := io.jwt.decode_verify("", {})`:      true,
		"r := data.metadata[_].features":         true,
		"r := data.library.parameters.a":         false,
		"r if { count([]) with count as input }": true,
		"r := data.transform.newinput.newinput":  true,

		"r if print(input.a, time.now_ns())":                                   false,
		"r if { print(1); input.a }":                                           true,
		"r if { input.a; print(input.b) }":                                     true,
		`r := json.match_schema(data.a, {})`:                                   false,
		"r if h with input.a as 1\nh if input.a.b":                             false,
		"r if h with input.a as 1 with input.b as 1\nh if input.a == input.b":  false,
		"r if h with input.a as 1\nh if g\ng if input.b":                       true,
		"r if h with input.a.b as 1\nh if input.a":                             true,
		"r if h with input.a as 1\nh if input[_]":                              true,
		"r if h with input.a as input.b\nh if input.a":                         true,
		"r if { h with input.a as 1; h with input.b as 1 }\nh if input.a":      true,
		"r if { h with input.a as 1; h }\nh if input.a":                        true,
		"r if { [1 | h with input.a as 1] with input.b as 1 }\nh if input.a.x": false,
		"r if data.transform.newinput.newinput with input.a as 1":              true,
	} {
		compiled := Compile(t, System(rego, "package transform.newinput\nnewinput := object.union(input, {})"))
		if got := compiled.Rules.Timing().Varying[compiled.RulesOf(paths.Path{"policy", "r"})[0]]; got != want {
			t.Errorf("%s\nvaries: %t", rego, got)
		}
	}
}

func TestWhatAWithReplaces(t *testing.T) {
	for replacement, want := range map[string]string{
		"input.a as 1": "[]", "data.library.parameters as {}": "[]", "time.now_ns as 1": "[]", "data.a.b as 1": "[data.a.b]", "count as 1": "[data]",
	} {
		Equal(t, needsOf(t, "r if { data.x with "+replacement+" }").Replaced, want)
	}
}

func TestWhichExceptionsARuleLooksFor(t *testing.T) {
	const features = "features := data.metadata[data.self.metadata.system_id].features\n"
	for rego, want := range map[string]string{
		`r if features.exceptions.a`:                                           "{[a] false}",
		`r if "a" in features.exceptions`:                                      "{[a] false}",
		"r if has(\"a\")\nhas(n) if features.exceptions[n]":                    "{[a] false}",
		`r if features.exceptions[input.a]`:                                    "{[] true}",
		`r := count(features)`:                                                 "{[] true}",
		`r if features.tier`:                                                   "{[] false}",
		`r if { some n in ["a", "b"]; n in features.exceptions }`:              "{[a b] true}",
		"ok := {\"a\"}\nr if { some n in ok; features.exceptions[n] }":         "{[a] true}",
		`r if { some n in ["z"]; input[n]; features.exceptions[_] }`:           "{[] true}",
		`r if count(features.exceptions & {"a"}) == 0`:                         "{[a] true}",
		`r if {"a"} - features.exceptions == set()`:                            "{[a] true}",
		`r if object.subset(features.exceptions, {"a"})`:                       "{[a] true}",
		`r if features.exceptions[_] == "a"`:                                   "{[a] true}",
		`r if { some e in features.exceptions; e == "a"; input.x == "z" }`:     "{[a] true}",
		`r if { some e, _ in features.exceptions; "a" = e }`:                   "{[a] true}",
		`r if { features.exceptions[e]; e in {"a", "b"} }`:                     "{[a b] true}",
		`r if { e := features.exceptions[_]; e == "a" }`:                       "{[a] true}",
		`r if every e in features.exceptions { e != "a" }`:                     "{[a] true}",
		`r if { some e in input.list; e == "z"; features.exceptions.a }`:       "{[a] false}",
		"r if has(\"a\")\nhas(n) if { some e in features.exceptions; e == n }": "{[a] true}",
		`r if role = data.roles[role]`:                                         "{[] false}",

		`r if { a := features.exceptions; b := a; c := b; d := c; e := d; f := e; g := f; h := g; i := h; i.a }`: "{[] true}",
		"r if no(\"a\") with no as has\nhas(n) if features.exceptions[n]\nno(_) := false":                        "{[] true}",
		`r if count(data.overrule.granted) > 0`:                                                                  "{[] true}",
		`r if data.overrule.exceptions.granted.a`:                                                                "{[] true}",

		`r if object.get(data.metadata.app, ["features", "exceptions"], set()).a`:                          "{[a] false}",
		"p := [\"features\", \"exceptions\"]\nr if object.get(data.metadata.app, p, set()).a":              "{[a] false}",
		"r if mine().exceptions.a\nmine() := input":                                                        "{[a] false}",
		`r if object.get(features, "waivers", features.exceptions).a`:                                      "{[] true}",
		`r if object.get(features.exceptions, "a", features.exceptions.b)`:                                 "{[a b] false}",
		`r if { [n | n := "z"]; every n in ["a"] { features.exceptions[n] } }`:                             "{[z] true}",
		`r := 1 if { n := "a"; features.exceptions[n] } else := 2 if { n := "b"; features.exceptions[n] }`: "{[b] true}",
		`r := 1 if { e := features; e.tier } else := 2 if { e := features.exceptions; e.a }`:               "{[] true}",
		`r := 1 if { e := features.exceptions; e.a } else := 2 if { e := features.exceptions; e.b }`:       "{[a b] false}",
	} {
		if got := fmt.Sprint(needsOf(t, features+rego).Lookups); got != want {
			t.Errorf("%s\nlooks for %s, want %s", rego, got, want)
		}
	}
}

func TestALongReferenceTakesMemoryInProportionToItsLength(t *testing.T) {
	long := strings.Repeat(".a", 5000)
	for _, rego := range []string{`r if { input.x == "exceptions"; data.a` + long + " }", "r[input.x] := 1\ns" + long + " := 1"} {
		module := ast.MustParseModule("package policy\n" + rego)
		rules := map[*ast.Rule]*analysis.Facts{module.Rules[0]: {}}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		analysis.FindLookups(rules)
		analysis.ValuesAddedTo([]*ast.Module{module})
		runtime.ReadMemStats(&after)
		if times := int(after.TotalAlloc-before.TotalAlloc) / len(rego); times > 1000 {
			t.Errorf("%.30s took %d times its size", rego, times)
		}
	}
}
