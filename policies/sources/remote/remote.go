// Package remote is what all kinds of source share in reaching a server: whom to
// trust, how long to wait, how much to read, and where credentials may go.
package remote

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// Endpoint is a server, and the terms on which it is read.
type Endpoint struct {
	URL      *url.URL // with no password in it
	CAFile   string   // trusted besides the system's authorities
	Timeout  time.Duration
	MaxBytes int // for all the replies of one attempt
}

// ErrUnchanged says that what is there is still the version that the caller has.
var ErrUnchanged = errors.New("nothing has changed")

// DigestPrefix starts a version that is made from the content, for want of one from the server.
const DigestPrefix = "sha256:"

// Digest returns such a version.
func Digest(content []byte) string {
	sum := sha256.Sum256(content)
	return DigestPrefix + hex.EncodeToString(sum[:16])
}

// TLS reads the CA file afresh, so that a new certificate needs no restart.
func (e Endpoint) TLS() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if e.CAFile == "" {
		return config, nil
	}
	certificates, err := os.ReadFile(e.CAFile)
	if err != nil {
		return nil, err
	}
	config.RootCAs, err = x509.SystemCertPool()
	if err != nil {
		config.RootCAs = x509.NewCertPool()
	}
	if !config.RootCAs.AppendCertsFromPEM(certificates) {
		return nil, fmt.Errorf("%s holds no PEM certificate", e.CAFile)
	}
	return config, nil
}

// InTime returns a context that ends at the time-out, and then says so.
func (e Endpoint) InTime(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, e.Timeout, fmt.Errorf("there was no whole answer within %s (timeout)", e.Timeout))
}

// Explain returns the real cause of an error that came while a context was in use, with what may mend it.
func Explain(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	// This kind quotes the whole URL, whose query may hold a key.
	if failed, isOfURL := errors.AsType[*url.Error](err); isOfURL {
		err = failed.Err
	}
	if _, isUntrusted := errors.AsType[x509.UnknownAuthorityError](err); isUntrusted {
		return fmt.Errorf("%w: if a private CA signed it, name that in caFile", err)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		return errors.New("the reply was cut short")
	}
	return err
}

// Budget counts the bytes of one attempt.
type Budget struct {
	limit int
	spent atomic.Int64
}

// NewBudget returns one of MaxBytes.
func (e Endpoint) NewBudget() *Budget { return &Budget{limit: e.MaxBytes} }

// Spend fails once the budget is overdrawn.
func (b *Budget) Spend(bytes int64) error {
	if b.spent.Add(min(bytes, int64(b.limit)+1)) > int64(b.limit) {
		return fmt.Errorf("what the server sends is larger than the limit of %s (maxBytes)", policies.Bytes(b.limit))
	}
	return nil
}

// Reader spends all that is read through it.
func (b *Budget) Reader(from io.Reader) io.Reader { return spender{from, b} }

type spender struct {
	from   io.Reader
	budget *Budget
}

func (s spender) Read(into []byte) (int, error) {
	n, err := s.from.Read(into)
	if overdrawn := s.budget.Spend(int64(n)); overdrawn != nil {
		return 0, overdrawn
	}
	return n, err
}
