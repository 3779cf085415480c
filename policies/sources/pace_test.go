package sources

import (
	"testing"
	"time"
)

func TestAnAttemptRestsOnlyForDecisionsAndNotForEver(t *testing.T) {
	var made int64
	p := newPacer(func() int64 { return made })
	for _, c := range []struct {
		made         int64
		worked, want time.Duration
	}{
		{0, time.Second, 0},
		{5, time.Second, 0},
		{5000, time.Second, 4 * time.Second},
		{5000, 10 * time.Second, 16 * time.Second},
		{5000, time.Second, 0},
	} {
		made = c.made
		if got := p.owed(c.worked); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
