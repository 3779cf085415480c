package cli

import (
	"context"
	"errors"
	"log/slog"
	"math"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"overrule/policies"
)

// limitMemory has the collector keep the process within nine tenths of its container's memory, until stop is called.
// It looks again now and then, since a container can be resized. GOMEMLIMIT, if set, has the last word.
func limitMemory(containerLimit memlimit.Provider, logger *slog.Logger) (stop func()) {
	const lookEvery = time.Minute
	before := debug.SetMemoryLimit(-1)
	ctx, cancel := context.WithCancel(context.Background())
	limit, err := memlimit.Set(memlimit.WithProvider(containerLimit), memlimit.WithRefreshInterval(ctx, lookEvery))
	switch {
	case errors.Is(err, memlimit.ErrCgroupsNotSupported) || errors.Is(err, memlimit.ErrNoCgroup):
	case err != nil:
		logger.Warn("the container's memory limit cannot be used: set GOMEMLIMIT to stay within it", "error", err)
	case limit != math.MaxInt64:
		logger.Info("keeping within a memory limit", "limit", policies.Bytes(int(limit>>20<<20)))
	}
	return func() {
		cancel()
		debug.SetMemoryLimit(before)
	}
}

// roomToGrow is how much garbage may gather between collections. A decision leaves only garbage, and Go's default, as much as
// is live, would collect a small heap hundreds of times a second. So memory is spent freely up to a modest size, and sparingly beyond.
// Loading gets the least, since what it keeps lies scattered among its garbage, and holds on to as much memory as that took.
func roomToGrow(live int, isLoading bool) int {
	const whileLoading, least, modestHeap = 112 << 20, 128 << 20, 480 << 20
	freely := min(max(least, 4*live), modestHeap-live)
	if isLoading {
		freely = whileLoading
	}
	return max(freely, live/2)
}

// paceCollector keeps to roomToGrow, until stop is called. A container's limit comes before that.
// Whoever sets GOGC or GOMEMLIMIT takes over.
func paceCollector(loaded *atomic.Bool) (stop func()) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	// Go takes the percentage of the heap, the stacks and the globals together.
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}, {Name: "/gc/scan/globals:bytes"}}
	done := make(chan struct{})
	var pacing sync.WaitGroup
	pacing.Go(func() {
		last := 0
		for {
			metrics.Read(sizes)
			live := max(int(sizes[0].Value.Uint64()+sizes[1].Value.Uint64()+sizes[2].Value.Uint64()), 4<<20)
			if percent := roomToGrow(live, !loaded.Load()) / (live / 100); percent < last*19/20 || percent > last*21/20 {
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
