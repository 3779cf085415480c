package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"overrule/policies"
)

// Client makes the HTTP requests of one attempt. The caller must Close it.
type Client struct {
	HTTP *http.Client

	endpoint    Endpoint
	credentials http.Header
	transport   *http.Transport
	budget      *Budget
	hasProgress bool // some request has been answered
}

// NewClient returns a client that sends some headers to the endpoint's own host, and to no other.
func (e Endpoint) NewClient(credentials http.Header) (*Client, error) {
	config, err := e.TLS()
	if err != nil {
		return nil, err
	}
	c := &Client{endpoint: e, credentials: credentials, budget: e.NewBudget()}
	const maxHeaderBytes = 1 << 20
	c.transport = &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, ForceAttemptHTTP2: true, MaxResponseHeaderBytes: maxHeaderBytes}
	c.HTTP = &http.Client{Transport: c, CheckRedirect: checkRedirect}
	return c, nil
}

// Close ends its connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

func checkRedirect(next *http.Request, earlier []*http.Request) error {
	const most = 10
	switch {
	case len(earlier) >= most:
		return fmt.Errorf("there were more than %d redirects", most)
	case earlier[len(earlier)-1].URL.Scheme == "https" && next.URL.Scheme != "https":
		return errors.New("a redirect leads from https to plain http, and is not followed")
	}
	return nil
}

// isHome reports whether a URL has the endpoint's scheme, host and port, or is its usual upgrade to https.
func (c *Client) isHome(other *url.URL) bool {
	home := c.endpoint.URL
	port := func(of *url.URL) string {
		return cmp.Or(of.Port(), map[string]string{"http": "80", "https": "443"}[of.Scheme])
	}
	isUpgrade := home.Scheme == "http" && port(home) == "80" && other.Scheme == "https" && port(other) == "443"
	return strings.EqualFold(home.Hostname(), other.Hostname()) && (isUpgrade || (home.Scheme == other.Scheme && port(home) == port(other)))
}

// RoundTrip adds the credentials to each request by itself. Were they on the
// first, Go would copy all but a few kinds to wherever a redirect leads.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Del("Referer") // it would carry the query along
	request.Header.Set("User-Agent", cmp.Or(request.Header.Get("User-Agent"), "overrule"))
	isHome := c.isHome(request.URL)
	if isHome {
		for name, values := range c.credentials {
			request.Header[name] = values
		}
		request.Header.Del("Accept-Encoding") // Go unpacks only what it has asked for itself
		request.Host = cmp.Or(c.credentials.Get("Host"), request.Host)
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	response.Body = struct {
		io.Reader
		io.Closer
	}{c.budget.Reader(response.Body), response.Body}
	if response.StatusCode < http.StatusBadRequest {
		return response, nil
	}
	defer response.Body.Close()
	const enoughForAReason = 4 << 10
	refusal := &StatusError{Status: response.StatusCode, RetryAfter: retryAfter(response.Header)}
	refusal.Body, _ = io.ReadAll(io.LimitReader(response.Body, enoughForAReason)) // the status alone will do
	if !isHome {
		refusal.elsewhere = request.URL.Host
	}
	return nil, refusal
}

// StatusError is an answer that refuses a request.
type StatusError struct {
	Status     int
	RetryAfter time.Duration // 0 if the server did not say
	Body       []byte        // its start, which may repeat a secret
	elsewhere  string
}

func (e *StatusError) Error() string {
	text := strings.TrimSpace(fmt.Sprintf("the server answered %d %s", e.Status, http.StatusText(e.Status)))
	if e.elsewhere != "" {
		text += ", after a redirect to " + e.elsewhere + ", where no credentials are sent"
	}
	if e.RetryAfter > 0 {
		text += fmt.Sprintf(", and asked for a wait of %s", e.RetryAfter)
	}
	return text
}

// LongestWait is the most of a Retry-After that is honoured, so that a slip of the server's cannot stop a source for good.
const LongestWait = time.Hour

func retryAfter(header http.Header) time.Duration {
	text := strings.TrimSpace(header.Get("Retry-After"))
	seconds, err := strconv.ParseFloat(text, 64)
	if until, notATime := http.ParseTime(text); err != nil && notATime == nil {
		// The server's clock may differ from ours.
		now, hasNoClock := http.ParseTime(header.Get("Date"))
		if hasNoClock != nil {
			now = time.Now()
		}
		seconds = until.Sub(now).Seconds()
	}
	if seconds > 0 {
		return time.Duration(min(seconds, LongestWait.Seconds()) * float64(time.Second))
	}
	return 0
}

// Reply is an answer, read whole.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
	// MayBeCut is true if only the end of the connection marked its end.
	MayBeCut bool
}

// Get asks again, for a while, if the server says that it is being asked too much.
func (c *Client) Get(ctx context.Context, address *url.URL, header http.Header) (*Reply, error) {
	// Failing costs little until there are pages to lose, and lets the status say what is wrong.
	retries, patience := 2, 5*time.Second
	if c.hasProgress {
		retries, patience = 6, 5*time.Minute
	}
	for tried := 0; ; tried++ {
		reply, err := c.getOnce(ctx, address, header)
		refusal, isRefused := errors.AsType[*StatusError](err)
		isBusy := isRefused && (refusal.Status == http.StatusTooManyRequests || (refusal.Status == http.StatusServiceUnavailable && refusal.RetryAfter > 0))
		if !isBusy || tried == retries || refusal.RetryAfter > patience {
			c.hasProgress = true
			return reply, err
		}
		if err := policies.Pause(ctx, cmp.Or(refusal.RetryAfter, time.Second<<tried)); err != nil {
			return nil, err
		}
	}
}

func (c *Client) getOnce(ctx context.Context, address *url.URL, header http.Header) (*Reply, error) {
	ctx, cancel := c.endpoint.InTime(ctx)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, Explain(ctx, err)
	}
	request.Header = header
	response, err := c.HTTP.Do(request)
	if err != nil {
		return nil, Explain(ctx, err)
	}
	defer response.Body.Close()
	if response.ContentLength > int64(c.endpoint.MaxBytes) && response.StatusCode != http.StatusNotModified {
		return nil, c.budget.Spend(response.ContentLength)
	}
	isFramed := response.ContentLength >= 0 || len(response.TransferEncoding) > 0 || response.ProtoMajor > 1 || response.Uncompressed
	reply := &Reply{Status: response.StatusCode, Header: response.Header, MayBeCut: !isFramed}
	reply.Body, err = io.ReadAll(response.Body)
	return reply, Explain(ctx, err)
}

// Unexpected is the error for a reply that is neither a refusal nor of any use.
func (r *Reply) Unexpected() error { return &StatusError{Status: r.Status} }
