package cli

import (
	"errors"
	"log/slog"
	"math"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

func TestTheContainersMemoryLimitIsKeptTo(t *testing.T) {
	const none = math.MaxInt64
	failing := func(err error) memlimit.Provider { return func() (uint64, error) { return 0, err } }
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(none))
	for name, c := range map[string]struct {
		cgroup     memlimit.Provider
		gomemlimit string
		want       int64
		logged     string
	}{
		"a limit":         {memlimit.Limit(1000 << 20), "", 900 << 20, `limit="900 MiB"`},
		"no limit":        {failing(memlimit.ErrNoLimit), "", none, ""},
		"another system":  {failing(memlimit.ErrCgroupsNotSupported), "", none, ""},
		"an unread limit": {failing(errors.New("permission denied")), "", none, "set GOMEMLIMIT"},
		"GOMEMLIMIT":      {memlimit.Limit(1000 << 20), "off", none, ""},
	} {
		t.Setenv("GOMEMLIMIT", c.gomemlimit)
		var log strings.Builder
		stop := limitMemory(c.cgroup, slog.New(slog.NewTextHandler(&log, nil)))
		got := debug.SetMemoryLimit(-1)
		stop()
		if got != c.want || !strings.Contains(log.String(), c.logged) || (c.logged == "") != (log.Len() == 0) {
			t.Errorf("with %s, the limit is %d and the log has %q", name, got, &log)
		}
	}
}

func TestWhoeverSetsGosOwnVariablesTakesOver(t *testing.T) {
	const chosen = 77
	defer debug.SetGCPercent(debug.SetGCPercent(chosen))
	for variable, isKept := range map[string]bool{"GOGC": true, "GOMEMLIMIT": true, "ANOTHER": false} {
		t.Setenv("GOGC", "")
		t.Setenv("GOMEMLIMIT", "")
		t.Setenv(variable, "1")
		paceCollector(&atomic.Bool{})()
		if percent := debug.SetGCPercent(chosen); (percent == chosen) != isKept {
			t.Errorf("with %s set, the collector is at %d%%", variable, percent)
		}
	}
}

func TestALargerHeapIsNeverCollectedAtASmallerSize(t *testing.T) {
	for _, isLoading := range []bool{false, true} {
		previous := 0
		for live := 4 << 20; live < 8<<30; live += live / 10 {
			size := live + roomToGrow(live, isLoading)
			if size < previous || size > max(512<<20, live+live/2) {
				t.Errorf("%d MiB may grow to %d, after %d", live>>20, size>>20, previous>>20)
			}
			previous = size
		}
	}
}
