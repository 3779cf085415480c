package storage

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"overrule/policies"
)

// Given several hosts, pgx tries them in order. The first may hang, or be an old primary
// that has come back and still takes writes. So all of them are asked, again and again,
// and the one that takes writes on the newest timeline is used. Each promotion starts a timeline.

// host is one of those in a store's location.
type host struct {
	config *pgx.ConnConfig // which reaches no other
	conn   *pgx.Conn       // for asking it; nil while there is none
	// started is when its server did, which shows two names for one server to be that.
	started time.Time
}

// hostChooser keeps track of the primary.
type hostChooser struct {
	hosts    []*host
	chosen   atomic.Pointer[host]
	timeline int64       // the chosen host's, when it last answered
	isTied   atomic.Bool // two servers take writes on the newest timeline
}

func newHostChooser(config *pgx.ConnConfig) *hostChooser {
	// One host is listed twice if it may be reached with TLS or without.
	ways := append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
	c := &hostChooser{}
	for _, way := range ways {
		known := slices.IndexFunc(c.hosts, func(h *host) bool { return h.config.Host == way.Host && h.config.Port == way.Port })
		if known >= 0 {
			c.hosts[known].config.Fallbacks = append(c.hosts[known].config.Fallbacks, way)
			continue
		}
		one := config.Copy()
		one.Host, one.Port, one.TLSConfig, one.Fallbacks = way.Host, way.Port, way.TLSConfig, nil
		c.hosts = append(c.hosts, &host{config: one})
	}
	return c
}

// direct points a new connection at the chosen host, if there is one.
func (c *hostChooser) direct(config *pgx.ConnConfig) {
	if chosen := c.chosen.Load(); chosen != nil {
		*config = *chosen.config.Copy()
	}
}

const takesNoWrites = -1

// askTimeline gives 0 for a database that takes writes and does not tell.
func (h *host) askTimeline(ctx context.Context) int64 {
	ctx, cancel := context.WithTimeout(ctx, max(quickTimeout, h.config.ConnectTimeout))
	defer cancel()
	var err error
	if h.conn == nil {
		h.conn, err = pgx.ConnectConfig(ctx, h.config)
	}
	isReadOnly := true
	if err == nil {
		err = h.conn.QueryRow(ctx, `SELECT current_setting('transaction_read_only') = 'on'`).Scan(&isReadOnly)
	}
	if err != nil || isReadOnly {
		h.close(ctx)
		return takesNoWrites
	}
	var digits string
	err = h.conn.QueryRow(ctx, `SELECT left(pg_walfile_name(pg_current_wal_lsn()), 8), pg_postmaster_start_time()`).Scan(&digits, &h.started)
	if err != nil && h.conn.IsClosed() {
		return takesNoWrites
	}
	timeline, _ := strconv.ParseInt(digits, 16, 64)
	return timeline
}

func (h *host) close(ctx context.Context) {
	if h.conn != nil {
		_ = h.conn.Close(ctx) // it is of no more use either way
		h.conn = nil
	}
}

// choose reports whether it has moved to another host. It never moves to an older timeline.
func (c *hostChooser) choose(ctx context.Context) (hasMoved bool) {
	timelines := make([]int64, len(c.hosts))
	var asking sync.WaitGroup
	for i, h := range c.hosts {
		asking.Go(func() { timelines[i] = h.askTimeline(ctx) })
	}
	asking.Wait()
	newest := slices.Max(timelines)
	first := c.hosts[slices.Index(timelines, newest)]
	isTied := false
	for i, h := range c.hosts {
		isTied = isTied || (newest > 0 && timelines[i] == newest && !h.started.Equal(first.started))
	}
	c.isTied.Store(isTied)
	current := slices.Index(c.hosts, c.chosen.Load())
	switch {
	case newest == takesNoWrites:
		return false
	case current >= 0 && timelines[current] == newest:
		c.timeline = newest
		return false
	case newest < c.timeline:
		return false
	}
	c.timeline = newest
	c.chosen.Store(first)
	return true
}

// checkOnePrimary refuses to go on while other replicas may have chosen otherwise.
func (c *hostChooser) checkOnePrimary() error {
	if c.isTied.Load() {
		return policies.Errorf(policies.Unavailable, "two of the database's hosts take writes, and neither was promoted after the other: stop one of them")
	}
	return nil
}

// keepChoosing runs until the context ends.
func (c *hostChooser) keepChoosing(ctx context.Context, moved func()) {
	for {
		select {
		case <-time.After(time.Second):
		case <-ctx.Done():
			for _, h := range c.hosts {
				h.close(ctx)
			}
			return
		}
		hasMoved := c.choose(ctx)
		if hasMoved {
			moved()
		}
	}
}
