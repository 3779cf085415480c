package cost_test

import (
	"strings"
	"testing"
	"time"

	. "overrule/policies/engine/enginetest"
)

// Each that is refused would keep OPA's compiler busy for hours.
func TestDeepValuesAreRefusedOnlyWhereTheirTypesWouldBeCompared(t *testing.T) {
	nested := func(open, inside, end string, depth int) string {
		return strings.Repeat(open, depth) + inside + strings.Repeat(end, depth)
	}
	deep := strings.NewReplacer("ARRAYS", nested("[", "1", "]", 40), "OBJECTS", nested(`{"a": `, "1", "}", 40),
		"HALF", nested("[", "x", "]", 20))
	for rego, isRefused := range map[string]bool{
		"r if ARRAYS == ARRAYS":                                 true,
		"d := OBJECTS\nr if d.a == d.a":                         true,
		"d := OBJECTS\nr if [x, x] = [d, d]":                    true,
		"d := {ARRAYS}\nr if d[ARRAYS]":                         true,
		"d contains ARRAYS\nr if { some x in d; x == ARRAYS }":  true,
		"f(ARRAYS) := 1\nr := f(ARRAYS)":                        true,
		"f(_) := ARRAYS\nr if f(1) == f(2)":                     true,
		"r if every x in [ARRAYS] { x == ARRAYS }":              true,
		"r := [1 | x := [y | y := ARRAYS]; x == x]":             true,
		"x := h\nh := HALF if x := 1\nd := HALF\nr if d == d":   true,
		"d := OBJECTS\nr if d == input":                         false,
		"r if ARRAYS in [ARRAYS]":                               true,
		"d := OBJECTS\nr if input in [d]":                       false,
		"d := OBJECTS\nr if d != d":                             false,
		"f(x) := x\nr := f(ARRAYS)":                             false,
		"d := {\"a\": OBJECTS, \"b\": [1]}\nr if d.b == d.b":    false,
		"r if count(input) > 0 with input as [ARRAYS, OBJECTS]": false,
		"x := 1\nd := HALF\nr if d == d":                        false,
	} {
		linker := Linker()
		linker.Timeout = time.Minute
		errs := linker.Compile(t.Context(), Parser.Parse(System(deep.Replace(rego))).Modules).Errs
		if (len(errs) > 0) != isRefused || (isRefused && !strings.Contains(errs[0].Message, "nested too deeply")) {
			t.Errorf("%s gives %v", rego, errs)
		}
	}
}
