package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"overrule/cmd/internal/apitest"
)

func TestTLS(t *testing.T) {
	// httptest has a certificate for 127.0.0.1, and a client that trusts it.
	donor := httptest.NewTLSServer(nil)
	defer donor.Close()
	key, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	server := serve(t, "--store", newStore(t),
		"--tls-cert", write(t, filepath.Join(dir, "cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})),
		"--tls-key", write(t, filepath.Join(dir, "key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	response, err := donor.Client().Get(server.URL + "/healthz")
	if err != nil || response.StatusCode != http.StatusOK || !strings.HasPrefix(server.URL, "https://") {
		t.Fatalf("%s: %v, %v", server.URL, response, err)
	}
	response.Body.Close()
}

// writeCertificate writes one for 127.0.0.1, and returns a pool that trusts it.
func writeCertificate(t *testing.T, certFile, keyFile string) *x509.CertPool {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := x509.MarshalPKCS8PrivateKey(private)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	write(t, certFile, text)
	write(t, keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(text)
	return pool
}

func TestARenewedCertificateIsPickedUpAndSIGHUPEndsNothing(t *testing.T) {
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	first := writeCertificate(t, certFile, keyFile)
	server := serve(t, "--store", newStore(t), "--tls-cert", certFile, "--tls-key", keyFile)
	shows := func(trusted *x509.CertPool) bool {
		conn, err := tls.Dial("tcp", strings.TrimPrefix(server.URL, "https://"), &tls.Config{RootCAs: trusted})
		return err == nil && conn.Close() == nil
	}

	write(t, keyFile, []byte("half written"))
	if err := server.command.Process.Signal(syscall.SIGHUP); err != nil || !shows(first) {
		t.Fatalf("after SIGHUP, it does not show its last good certificate: %v", err)
	}
	second := writeCertificate(t, certFile, keyFile)
	apitest.Eventually(t, "it shows the new one", func() bool { return shows(second) })
	if err := server.terminate(); err != nil {
		t.Errorf("%v\n%s", err, server.log)
	}
}
