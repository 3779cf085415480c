package server

import (
	"context"
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"overrule/policies"
)

var errTooManyBadTokens = policies.Errorf(policies.Overloaded, "too many bad tokens have come from this address; wait before trying again")

// throttle slows an address that keeps sending bad tokens. Good tokens from the
// same address are not slowed, since a proxy may stand for many callers.
type throttle struct {
	addresses *lru.Cache[netip.Prefix, *rate.Limiter]
	waiting   *slots
}

const (
	badTokenBurst = 10
	badTokenDelay = time.Second
)

func newThrottle() *throttle {
	const (
		remembered  = 10_000
		keptWaiting = 256
	)
	addresses, _ := lru.New[netip.Prefix, *rate.Limiter](remembered) // it fails only for a size below 1
	return &throttle{addresses: addresses, waiting: newSlots(keptWaiting, "bad tokens", false)}
}

// slowDown notes a bad token. If the address has sent too many, it waits and reports true.
func (t *throttle) slowDown(ctx context.Context, remote string) bool {
	addressPort, _ := netip.ParseAddrPort(remote) // all that fail to parse share one allowance
	address := addressPort.Addr().Unmap()
	// One host can have a whole IPv6 /64.
	network, _ := address.Prefix(min(64, address.BitLen()))
	allowance, found := t.addresses.Get(network)
	if !found {
		allowance = rate.NewLimiter(rate.Every(5*badTokenDelay), badTokenBurst)
		t.addresses.Add(network, allowance)
	}
	if allowance.Allow() {
		return false
	}
	if t.waiting.take(ctx, noTeam) == nil {
		defer t.waiting.release(noTeam)
		select {
		case <-time.After(badTokenDelay):
		case <-ctx.Done():
		}
	}
	return true
}
