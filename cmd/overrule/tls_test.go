package main

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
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
