package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// certificate is the server's TLS certificate, which follows its files as they are renewed.
type certificate struct {
	certFile, keyFile string
	current           atomic.Pointer[tls.Certificate]

	mu       sync.Mutex
	lastRead []byte // both files
}

// reload reports whether the files have changed. If they are bad, the certificate stays as it is.
func (c *certificate) reload() (hasChanged bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	cert, certErr := os.ReadFile(c.certFile)
	key, keyErr := os.ReadFile(c.keyFile)
	read := bytes.Join([][]byte{cert, key}, []byte{0})
	if bytes.Equal(read, c.lastRead) {
		return false, nil
	}
	c.lastRead = read
	pair, err := tls.X509KeyPair(cert, key)
	if unread := errors.Join(certErr, keyErr); unread != nil {
		err = unread
	}
	if err != nil {
		return true, fmt.Errorf("--tls-cert %s and --tls-key %s: %w", c.certFile, c.keyFile, err)
	}
	c.current.Store(&pair)
	return true, nil
}

func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	return c.current.Load(), nil
}

// Reload reads the TLS certificate again, if there is one.
func (s *Server) Reload() {
	if s.certificate == nil {
		return
	}
	switch hasChanged, err := s.certificate.reload(); {
	case err != nil:
		s.logger.Error("the certificate's files have changed, and cannot be used; going on with the last good ones", "error", err)
	case hasChanged:
		s.logger.Info("loaded a new certificate", "expires", s.certificate.current.Load().Leaf.NotAfter)
	}
}

func (s *Server) keepReloading(ctx context.Context) {
	const interval = 2 * time.Second
	for {
		select {
		case <-time.After(interval):
			s.Reload()
		case <-ctx.Done():
			return
		}
	}
}
