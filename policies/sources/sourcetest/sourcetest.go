// Package sourcetest gives tests real servers to follow, on loopback: git over HTTP and SSH, OpenLDAP and SCIM.
package sourcetest

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"overrule/policies/citest"
)

// Write makes a file, and the folders above it, and returns its path.
func Write(t testing.TB, path, content string) string {
	t.Helper()
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// need returns the path of a program, which may lie where only root's PATH has it.
func need(t testing.TB, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil {
		path, err = exec.LookPath("/usr/sbin/" + program)
	}
	citest.Need(t, err == nil, program)
	return path
}

func run(t testing.TB, command *exec.Cmd) string {
	t.Helper()
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(bytes.TrimSpace(output))
}

// daemon starts a server that lasts as long as the test, and waits until it listens.
func daemon(t testing.TB, command *exec.Cmd, address string) {
	t.Helper()
	var log bytes.Buffer
	command.Stderr = &log
	command.WaitDelay = time.Second // its children may keep the pipe open
	must(t, command.Start())
	ended := make(chan struct{})
	go func() {
		_ = command.Wait()
		close(ended)
	}()
	t.Cleanup(func() {
		_ = command.Process.Kill()
		<-ended
	})
	for {
		if connection, err := net.Dial("tcp", address); err == nil {
			connection.Close()
			return
		}
		select {
		case <-ended:
			t.Fatalf("%s ended: %s", command, &log)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// Serve returns the URL of a plain HTTP server.
func Serve(t testing.TB, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	return server.URL
}

// ServeTLS returns the URL of an HTTPS server, and the file of the private CA that vouches for it.
func ServeTLS(t testing.TB, handler http.HandlerFunc) (url, caFile string) {
	server := httptest.NewTLSServer(handler)
	t.Cleanup(server.Close)
	caFile, _ = certificateOf(t, server)
	return server.URL, caFile
}

// certificateOf writes out one for 127.0.0.1, which signs itself.
func certificateOf(t testing.TB, server *httptest.Server) (certFile, keyFile string) {
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	must(t, err)
	write := func(name, kind string, content []byte) string {
		return Write(t, filepath.Join(t.TempDir(), name), string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: content})))
	}
	return write("ca.pem", "CERTIFICATE", server.Certificate().Raw), write("key.pem", "PRIVATE KEY", key)
}

// Silent returns the address of a server that accepts connections, and never says anything.
func Silent(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().String() // the kernel accepts for it
}
