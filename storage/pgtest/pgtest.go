// Package pgtest gives tests PostgreSQL servers of their own, on loopback.
package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"overrule/policies/citest"
)

// Cluster is a private PostgreSQL server.
type Cluster struct {
	t         testing.TB
	bin, dir  string
	port      int
	databases int
}

// Start makes a cluster that lasts as long as the test.
func Start(t testing.TB) *Cluster {
	t.Helper()
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // where Debian hides it
	if path, err := exec.LookPath("initdb"); err == nil {
		path, _ = filepath.EvalSymlinks(path) // its companions lie beside the real one
		found = append(found, path)
	}
	citest.Need(t, len(found) > 0, "PostgreSQL's initdb")
	c := newCluster(t, filepath.Dir(found[len(found)-1]))
	c.run("initdb", "-D", c.dir, "-U", "overrule", "-A", "trust", "--no-sync", "--no-locale", "-E", "UTF8")
	c.Resume()
	return c
}

// newFolder is not t.TempDir: under root the servers run as another user, who must get in.
func newFolder(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "overrule-pg-") //nolint:usetesting // see above
	if err == nil && os.Geteuid() == 0 {
		err = exec.Command("chown", "postgres", dir).Run()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

func newCluster(t testing.TB, bin string) *Cluster {
	c := &Cluster{t: t, bin: bin, dir: newFolder(t), port: FreePort(t)}
	t.Cleanup(func() { _ = c.command("pg_ctl", "stop", "-D", c.dir, "-m", "immediate").Run() }) // it may be stopped already
	return c
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort(t testing.TB) int {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port
}

func (c *Cluster) command(name string, args ...string) *exec.Cmd {
	args = append([]string{filepath.Join(c.bin, name)}, args...)
	if os.Geteuid() == 0 {
		args = append([]string{"runuser", "-u", "postgres", "--"}, args...)
	}
	command := exec.Command(args[0], args[1:]...)
	command.Dir = c.dir
	return command
}

func (c *Cluster) run(name string, args ...string) string {
	c.t.Helper()
	output, err := c.command(name, args...).CombinedOutput()
	if err != nil {
		c.t.Fatalf("%s: %v\n%s", name, err, output)
	}
	return strings.TrimSpace(string(output))
}

// Crash stops the server without letting it tidy up.
func (c *Cluster) Crash() { c.run("pg_ctl", "stop", "-D", c.dir, "-m", "immediate") }

// Resume starts the server, and waits until it answers.
func (c *Cluster) Resume() {
	options := fmt.Sprintf("-p %d -c listen_addresses=127.0.0.1 -c unix_socket_directories=", c.port)
	c.run("pg_ctl", "start", "-w", "-D", c.dir, "-l", filepath.Join(c.dir, "log"), "-o", options)
}

// NewDatabase returns the URL of an empty database.
func (c *Cluster) NewDatabase() string {
	c.databases++
	name := "db" + strconv.Itoa(c.databases)
	c.run("createdb", "-h", "127.0.0.1", "-p", strconv.Itoa(c.port), "-U", "overrule", name)
	return fmt.Sprintf("postgres://overrule@127.0.0.1:%d/%s?sslmode=disable", c.port, name)
}
