package policies_test

import (
	"math/big"
	"regexp"
	"testing"
	"time"

	"overrule/policies"
)

// A size or a period that is accepted is never less than the number that it starts with.
func FuzzUnits(f *testing.F) {
	for _, text := range []string{"64MiB", "999999999999999 g", "30d", "1h30m", "9999w", "0"} {
		f.Add(text)
	}
	leading := regexp.MustCompile(`^\d+`)
	f.Fuzz(func(t *testing.T, text string) {
		least, isNumber := new(big.Int).SetString(leading.FindString(text), 10)
		if !isNumber {
			least = big.NewInt(1)
		}
		if size, err := policies.ParseSize(text); err == nil && big.NewInt(size).Cmp(least) < 0 {
			t.Errorf("%q is %d bytes", text, size)
		}
		if period, err := policies.ParsePeriod(text); err == nil && (period < time.Nanosecond || big.NewInt(int64(period)).Cmp(least) < 0) {
			t.Errorf("%q is %v", text, period)
		}
	})
}
