package access

import (
	"context"
	"crypto"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"

	"overrule/policies"
)

// go-oidc's own key set is fetched again only for a key that it lacks, so one that the issuer withdraws would stay trusted.

const (
	// keysFreshFor is the longest that a withdrawn key is trusted, while the issuer answers.
	keysFreshFor = time.Minute
	// keysKeptFor is how long the last keys are trusted while it does not.
	keysKeptFor = time.Hour
	// fetchPause is the least time between two fetches, however many bad tokens come.
	fetchPause   = time.Second
	fetchTimeout = 5 * time.Second
)

// keySet is what an issuer was found to publish. It is immutable.
type keySet struct {
	keys       []jose.JSONWebKey
	algorithms []string
	url        string
	fetchedAt  time.Time
	freshUntil time.Time

	triedAt time.Time
	failure error // of that last try
}

// keyCache keeps an issuer's keys up to date.
type keyCache struct {
	latest   atomic.Pointer[keySet]
	fetching sync.Mutex
}

// current returns the keys to trust now.
func (c *keyCache) current(issuer string, now time.Time) (*keySet, error) {
	set := c.latest.Load()
	switch {
	case set == nil:
		set = c.refresh(issuer, nil, now)
	case now.Before(set.freshUntil) || (set.failure != nil && now.Before(set.triedAt.Add(fetchPause))):
	case set.failure != nil && set.isTrusted(now) && now.Before(set.triedAt.Add(keysFreshFor)):
		// No caller need wait for an issuer that was down a moment ago.
		c.refreshAside(issuer, set, now)
	default:
		set = c.refresh(issuer, set, now)
	}
	if !set.isTrusted(now) {
		return nil, set.failure
	}
	return set, nil
}

func (c *keyCache) refreshAside(issuer string, since *keySet, now time.Time) {
	isIdle := c.fetching.TryLock()
	if isIdle {
		c.fetching.Unlock()
		go c.refresh(issuer, since, now)
	}
}

func (s *keySet) isTrusted(now time.Time) bool {
	return s.failure == nil || now.Before(s.fetchedAt.Add(keysKeptFor))
}

// refetch is for a token that none of a set's keys has signed, since the issuer may have a new one.
func (c *keyCache) refetch(ctx context.Context, issuer string, set *keySet, now time.Time) (*keySet, error) {
	if wait := min(set.triedAt.Add(fetchPause).Sub(now), fetchPause); wait > 0 {
		select {
		case <-time.After(wait):
			now = now.Add(wait)
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	set = c.refresh(issuer, set, now)
	return set, set.failure
}

// refresh fetches the keys, unless another caller has already replaced since.
func (c *keyCache) refresh(issuer string, since *keySet, now time.Time) *keySet {
	c.fetching.Lock()
	defer c.fetching.Unlock()
	if latest := c.latest.Load(); latest != since {
		return latest
	}
	next := &keySet{}
	if since != nil {
		*next = *since
	}
	// Other callers may be waiting for this, so no one's leaving ends it.
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	next.triedAt = now
	next.failure = next.fetch(ctx, issuer)
	c.latest.Store(next)
	return next
}

func unreachable(format string, args ...any) error {
	return policies.Errorf(policies.Unavailable, format, args...)
}

func (s *keySet) discover(ctx context.Context, issuer string) error {
	var found struct {
		Issuer     string   `json:"issuer"`
		Keys       string   `json:"jwks_uri"`
		Algorithms []string `json:"id_token_signing_alg_values_supported"`
	}
	_, err := getJSON(ctx, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration", &found)
	switch {
	case err != nil:
		return fmt.Errorf("%w: %w", unreachable("the OIDC issuer cannot be reached, or is not one"), err)
	case found.Issuer != issuer:
		return unreachable("the OIDC issuer calls itself %q, and the server was given %q: --oidc-issuer must be exactly the same, down to a trailing slash", found.Issuer, issuer)
	}
	s.url = found.Keys
	s.algorithms = slices.Concat(found.Algorithms, []string{oidc.RS256}) // which every issuer must offer
	return nil
}

var maxAge = regexp.MustCompile(`\bmax-age=(\d{1,9})`)

func (s *keySet) fetch(ctx context.Context, issuer string) error {
	// The keys may have moved, if they could not be fetched.
	if s.url == "" || s.failure != nil {
		if err := s.discover(ctx, issuer); err != nil {
			return err
		}
	}
	var found struct{ Keys []json.RawMessage }
	header, err := getJSON(ctx, s.url, &found)
	if err == nil && found.Keys == nil {
		err = fmt.Errorf("%s has no keys", s.url)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", unreachable("the OIDC issuer's keys cannot be fetched"), err)
	}
	s.keys = nil
	for _, text := range found.Keys {
		// A key of a kind that is not known here must not cost the others.
		if key, err := policies.Decode[jose.JSONWebKey](text); err == nil && key.IsPublic() && key.Use != "enc" {
			s.keys = append(s.keys, key)
		}
	}
	fresh := keysFreshFor
	if match := maxAge.FindStringSubmatch(header.Get("Cache-Control")); match != nil {
		seconds, _ := strconv.Atoi(match[1]) // it is all digits
		fresh = min(fresh, max(fetchPause, time.Duration(seconds)*time.Second))
	}
	s.fetchedAt = s.triedAt
	s.freshUntil = s.triedAt.Add(fresh)
	return nil
}

func getJSON[T any](ctx context.Context, url string, target *T) (http.Header, error) {
	const largest = 1 << 20
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", url, response.Status)
	}
	return response.Header, json.NewDecoder(io.LimitReader(response.Body, largest)).Decode(target)
}

// candidates returns the keys that may have signed a token whose header names one, or "".
func (s *keySet) candidates(id string) (keys []crypto.PublicKey) {
	for _, key := range s.keys {
		if id == "" || key.KeyID == "" || key.KeyID == id {
			keys = append(keys, key.Key)
		}
	}
	return keys
}
