package analysis_test

import (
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
