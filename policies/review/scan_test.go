package review

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func idle() *Processors {
	return &Processors{places: make(chan struct{}, 4), decisions: func() int64 { return 0 }}
}

// everyThird finds the multiples of three. Trying a position takes as long as cost says, on synctest's clock.
func everyThird(size int, limit time.Duration, cost func(position int) time.Duration, taken *[]int) *scan[int] {
	return &scan[int]{
		size: size, until: time.Now().Add(limit),
		try: func(position int) (int, bool) {
			time.Sleep(cost(position))
			return position, position%3 == 0
		},
		take: func(_, found int) bool {
			*taken = append(*taken, found)
			return true
		},
	}
}

func wantAllUpTo(t *testing.T, reached int, taken []int) {
	t.Helper()
	var want []int
	for position := 0; position < reached; position += 3 {
		want = append(want, position)
	}
	if !slices.Equal(taken, want) {
		t.Errorf("up to %d it took %v", reached, taken)
	}
}

func uneven(position int) time.Duration {
	return time.Duration(position*7919%13) * 10 * time.Microsecond
}

func TestAScanGivesAllBeforeWhereItStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, size := range []int{0, 1, 63, 64, 65, 1000} {
			for _, limit := range []time.Duration{-time.Second, 0, time.Millisecond, 9 * time.Millisecond, time.Hour} {
				var taken []int
				reached, err := everyThird(size, limit, uneven, &taken).run(t.Context(), idle())
				if err != nil || reached < min(size, 1) || (limit == time.Hour && reached != size) || (limit < time.Hour && reached == 1000) {
					t.Errorf("%d within %s: reached %d, and %v", size, limit, reached, err)
				}
				wantAllUpTo(t, reached, taken)
			}
		}
	})
}

func TestWhatIsCutShortIsNotTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3500*time.Microsecond)
		defer cancel()
		var taken []int
		reached, _ := everyThird(10, time.Hour, func(int) time.Duration { return time.Millisecond }, &taken).run(ctx, idle())
		if reached != 3 {
			t.Errorf("it reached %d", reached)
		}
		wantAllUpTo(t, reached, taken)
	})
}

func TestAPanicIsTheScansError(t *testing.T) {
	var taken []int
	s := everyThird(1000, time.Hour, func(position int) time.Duration { return time.Duration(0 / (position - 500)) }, &taken)
	if _, err := s.run(t.Context(), idle()); err == nil || !strings.Contains(err.Error(), "divide by zero") {
		t.Errorf("got %v", err)
	}
}

func TestReviewsTogetherTakeAQuarterOfABusyServer(t *testing.T) {
	for liveEvery, want := range map[time.Duration]float64{time.Millisecond: 0.25, time.Second: 1} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			processors := idle()
			processors.decisions = func() int64 { return int64(time.Since(began) / liveEvery) }
			const each, length = 100 * time.Microsecond, 3 * time.Second
			var worked atomic.Int64
			cost := func(int) time.Duration {
				worked.Add(int64(each))
				return each
			}
			for range 3 {
				go func() { _, _ = everyThird(1<<30, length, cost, new([]int)).run(t.Context(), processors) }()
			}
			time.Sleep(2 * length)
			if share := float64(worked.Load()) / float64(4*length); share < want-0.05 || share > want+0.05 {
				t.Errorf("with a decision every %s, they took %.2f", liveEvery, share)
			}
		})
	}
}
