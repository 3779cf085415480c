package cost_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"overrule/policies/citest"
	. "overrule/policies/engine/enginetest"
)

// lines writes a line for each number from 1 to n. In it ~ is that number, and @ the one before.
func lines(n int, line string) string {
	var all strings.Builder
	for i := 1; i <= n; i++ {
		fmt.Fprintln(&all, strings.NewReplacer("~", fmt.Sprint(i), "@", fmt.Sprint(i-1)).Replace(line))
	}
	return all.String()
}

func TestRegoThatWouldCompileOnLongAfterItsDeadlineIsRefusedFirst(t *testing.T) {
	citest.Slow(t)
	nested := func(open, end string, depth int) string {
		return "r := " + strings.Repeat(open, depth) + "input.x" + strings.Repeat(end, depth)
	}
	for rego, want := range map[string]string{
		nested("[1 | ", "]", 30):                                                                         "nested too deeply",
		nested("{", " | true}", 30):                                                                      "nested too deeply",
		nested(`$"{`, `}"`, 30):                                                                          "nested too deeply",
		"r if input.x = [" + strings.Repeat("1, ", 100_000) + "_]":                                       "too long to compare",
		"r if { x = [" + strings.Repeat("1, ", 100_000) + "1]; x[0] }":                                   "",
		"f(" + strings.Repeat(`{"a": `, 40) + "x" + strings.Repeat("}", 40) + ") := x":                   "parameter is nested",
		"f(" + strings.Repeat(`{"a": `, 12) + "x" + strings.Repeat("}", 12) + ") := x":                   "",
		"n := 3\nrole := {" + lines(400, `"r~": n,`) + "}\nusers := {" + lines(400, `"u~": role,`) + "}": "",
		"s := {\"a\": [1]}\nrole := [" + lines(40, "s,") + "]\nall := [" + lines(20, "role,") + "]\nr := [" + lines(100, "all,") + "]": "",
		nested("{", ": 1}", 45): "keys of keys",
		nested("{", ": 1}", 3):  "",
		nested("[1 | ", "]", 8): "",
		"f(x) := 0 if x == 0\n" + lines(25_000, "else := ~ if x == ~"):              "`else` branches",
		"f(x) := 0 if x == 0\n" + lines(200, "else := ~ if x == ~"):                 "",
		"r0 := input.x\n" + lines(25_000, "r~ := r@"):                               "use each other",
		lines(10_000, "a contains ~ if input.x\nb contains ~ if a[input.y]"):        "use each other",
		"ok if input.x\n" + lines(3000, "a contains ~ if ok") + "b := count(a)":     "",
		"r0.a := input.x\n" + lines(40, "r~.a := r@\nr~.b := r@"):                   "copies of others",
		"r0 := [input.x]\n" + lines(40, "r~ contains r@\nr~ contains {\"a\": r@}"):  "copies of others",
		"r0 := [input.x]\n" + lines(40, "r~ := r@ if input.a\nr~ := r@ if input.b"): "",
		"r0.a := input.x\n" + lines(8, "r~.a := r@\nr~.b := r@"):                    "",
	} {
		linker := Linker()
		linker.Timeout = 15 * time.Second
		modules := Parser.Parse(System(rego)).Modules
		// The clock stands still in here, so only the estimate can refuse, however slow the machine is.
		synctest.Test(t, func(t *testing.T) {
			errs := linker.Compile(t.Context(), modules).Errs
			if (len(errs) > 0) != (want != "") || !strings.Contains(fmt.Sprint(errs), want) {
				t.Errorf("%.80s gives %v", rego, errs)
			}
		})
	}
}
