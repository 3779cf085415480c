package pgtest

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"overrule/policies/citest"
)

// Address is the cluster's host and port, as they stand in its databases' URLs.
func (c *Cluster) Address() string { return "127.0.0.1:" + strconv.Itoa(c.port) }

// SQL runs statements in the database at a URL, and returns what psql prints.
func (c *Cluster) SQL(url, statements string) string {
	c.t.Helper()
	return c.run("psql", "--no-psqlrc", "--tuples-only", "--no-align", "--set", "ON_ERROR_STOP=1", "--command", statements, url)
}

// Standby starts a copy of the cluster that follows it, without the cluster waiting for it.
func (c *Cluster) Standby() *Cluster {
	c.t.Helper()
	standby := newCluster(c.t, c.bin)
	standby.run("pg_basebackup", "-D", standby.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(c.port), "-U", "overrule",
		"--write-recovery-conf", "--checkpoint", "fast", "--no-sync")
	standby.Resume()
	return standby
}

// Promote makes a standby a primary.
func (c *Cluster) Promote() { c.run("pg_ctl", "promote", "-w", "-D", c.dir) }

// Signal sends STOP or CONT to all of the cluster's processes.
func (c *Cluster) Signal(name string) {
	c.t.Helper()
	const script = `main=$(head -1 "$1/postmaster.pid"); kill -"$2" "$main"
		for child in $(grep -l "^PPid:.$main$" /proc/[0-9]*/status | cut -d/ -f3); do kill -"$2" "$child" || true; done`
	if output, err := exec.Command("sh", "-c", script, "sh", c.dir, name).CombinedOutput(); err != nil {
		c.t.Fatalf("%v: %s", err, output)
	}
}

const poolerSettings = `[databases]
* = host=127.0.0.1 port=%d user=overrule

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = %d
server_round_robin = 1
`

// BehindPgBouncer returns a URL that reaches the same database through PgBouncer, in transaction mode.
func (c *Cluster) BehindPgBouncer(url string, poolSize int) string {
	c.t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	citest.Need(c.t, err == nil, "PgBouncer")
	port := FreePort(c.t)
	settings := filepath.Join(newFolder(c.t), "pgbouncer.ini")
	if err := os.WriteFile(settings, fmt.Appendf(nil, poolerSettings, c.port, port, poolSize), 0o644); err != nil {
		c.t.Fatal(err)
	}
	pooler := exec.Command(program, settings)
	if os.Geteuid() == 0 {
		pooler.Args = append(pooler.Args, "--user", "postgres")
	}
	if err := pooler.Start(); err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() {
		_ = pooler.Process.Kill()
		_ = pooler.Wait()
	})
	address := "127.0.0.1:" + strconv.Itoa(port)
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if conn, err := net.Dial("tcp", address); err == nil {
			_ = conn.Close()
			return strings.Replace(url, c.Address(), address, 1)
		}
	}
	c.t.Fatal("PgBouncer did not start")
	return ""
}
