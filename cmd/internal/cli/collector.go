package cli

import (
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"
)

// paceCollector sets how much the heap may grow between collections, until stop
// is called. A decision leaves only garbage, and Go's default would collect a
// small workspace's heap hundreds of times a second. So the heap may grow
// sevenfold while the process stays within 1 GiB, and beyond that by half.
// Until loaded is set it grows less, since what is then kept would otherwise lie
// scattered among garbage. GOGC or GOMEMLIMIT, if set, has the last word.
func paceCollector(loaded *atomic.Bool) (stop func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	const (
		leastRoom    = 64 << 20
		usualHeap    = 720 << 20
		usualPercent = 600
	)
	sample := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	done := make(chan struct{})
	var pacing sync.WaitGroup
	pacing.Go(func() {
		last := 0
		for {
			metrics.Read(sample)
			live := max(int(sample[0].Value.Uint64()), 4<<20)
			room := max(leastRoom, min(live/100*usualPercent, usualHeap-live), live/2)
			if !loaded.Load() {
				room = max(leastRoom/2, live/2)
			}
			if percent := room / (live / 100); percent < last*9/10 || percent > last*11/10 {
				debug.SetGCPercent(percent)
				last = percent
			}
			select {
			case <-time.After(50 * time.Millisecond):
			case <-done:
				debug.SetGCPercent(100)
				return
			}
		}
	})
	return func() {
		close(done)
		pacing.Wait()
	}
}
