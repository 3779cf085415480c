package analysis_test

import (
	"slices"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	. "overrule/policies/engine/enginetest"
)

func TestOnlyAValueThatMayBeAddedToIsCopied(t *testing.T) {
	for rules, want := range map[string]string{
		"p[k] := data.s if k := 1\np.a contains 1":       "[2]",
		"p[input.k] := data.s\np.a contains 1":           "[2]",
		"p[input.k] contains 1\np.a := data.s":           "[3]",
		"p[input.k].b := data.s\np.a.b contains 1":       "[2]",
		"p[input.k] := data.s\np.a.b contains 1":         "[]",
		"p[input.k] := data.s\nq.a contains 1":           "[]",
		"p[input.k] := true\np.a contains 1":             "[]",
		"p.b := data.s\np.a contains 1":                  "[]",
		"p[input.k] contains 1\ndefault p.a := {\"x\"}":  "[]",
		"p[input.k] := data.s\np[input.other] := data.t": "[]",
	} {
		var rows []int
		for rule := range analysis.ValuesAddedTo([]*ast.Module{ast.MustParseModule("package c\n" + rules)}) {
			rows = append(rows, rule.Location.Row)
		}
		slices.Sort(rows)
		t.Run(rules, func(t *testing.T) { Equal(t, rows, want) })
	}
}
