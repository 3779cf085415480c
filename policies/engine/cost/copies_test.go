package cost_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	. "overrule/policies/engine/enginetest"
)

func TestCopiesAreCountedHoweverAVariableIsBound(t *testing.T) {
	for line, isRefused := range map[string]bool{
		"next := [last, last]":             true,
		"[last, last] = next":              true,
		"[next] := [[last, last]]":         true,
		"some next in [[last, last]]":      true,
		"next := [[last, last]][0]":        true,
		"next := [last[0], last[0]]":       false,
		"pair(last, next)":                 true,
		"next := [last, 1]":                false,
		"next := [count(last), sum(last)]": false,
		"next := [last]; same(next, last)": false,
		"next := [last]; next = [last]":    false,
	} {
		rego := "pair(x) := [x, x]\nsame(x, x) := true\nr if {\nv0 := input.a\n"
		for i := range 20 {
			rego += strings.NewReplacer("last", "v"+strconv.Itoa(i), "next", "v"+strconv.Itoa(i+1)).Replace(line) + "\n"
		}
		linker := Linker()
		linker.Timeout = time.Minute
		errs := linker.Compile(t.Context(), Parser.Parse(System(rego+"v20\n}")).Modules).Errs
		if refused := len(errs) > 0 && strings.Contains(errs[0].Message, "100000 copies"); refused != isRefused {
			t.Errorf("%s gives %v", line, errs)
		}
	}
}

func TestARowOfALongTableCountsAsOneRow(t *testing.T) {
	table := "rows := [" + strings.Repeat(`{"a": input.a, "b": input.b}, `, 2000) + "]\n"
	linker := Linker()
	linker.Timeout = time.Minute
	rego := table + "r contains [" + strings.Repeat("row.a, row, ", 100) + "] if some row in rows"
	if errs := linker.Compile(t.Context(), Parser.Parse(System(rego)).Modules).Errs; len(errs) > 0 {
		t.Error(errs)
	}
}

func TestValuesThatDoubleAreRefusedWhenSaved(t *testing.T) {
	repeat := func(format string, times int) (text string) {
		for i := range times {
			text += fmt.Sprintf(format, i+1, i)
		}
		return text
	}
	linker := Linker()
	linker.Timeout = time.Minute
	for rego, isRefused := range map[string]bool{
		"a0 := 1\n" + repeat("a%d := [a%d, a%[2]d]\n", 40):                                                 true,
		"r if {\nx0 := input\n" + repeat("x%d := {1: x%d, 2: x%[2]d}\n", 40) + "}":                         true,
		"f0(x) := [x, x]\n" + repeat("f%d(x) := f%d(f%[2]d(x))\n", 6):                                      true,
		"d(x) := array.concat([x], [x])\nr := " + strings.Repeat("d(", 24) + "1" + strings.Repeat(")", 24): true,
		"a0 := input\n" + repeat("a%d := [a%d, a%[2]d]\n", 8):                                              false,
		"a0 := input\n" + repeat("a%d := {\"x\": a%d.x, \"y\": a%[2]d.y}\n", 40):                           false,
		"a0 := input.n\n" + repeat("a%d := a%d + a%[2]d\n", 40):                                            false,
		"a0 := input\n" + repeat("a%d := object.union(a%d, a%[2]d)\n", 40):                                 false,
	} {
		errs := linker.Compile(t.Context(), Parser.Parse(System(rego)).Modules).Errs
		if isRefused != (len(errs) > 0) || (isRefused && !strings.Contains(errs[0].Error(), "m0.rego:")) {
			t.Errorf("%.60s…\ngives %v", rego, errs)
		}
	}
}
