// Package propertytest makes property tests repeatable.
package propertytest

import (
	"flag"
	"strconv"
)

// Seed fixes rapid's seed and its number of cases. Call it from TestMain, before
// flags are parsed, so that -rapid.seed and -rapid.checks can still say otherwise.
func Seed(cases int) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(cases), "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
}
