package sourcetest

import (
	"fmt"
	"net/http"
	"net/http/cgi"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"overrule/storage/pgtest"
)

// Repository is a bare one, and a clone that pushes to it. Both are git's own work.
type Repository struct {
	Bare, Clone string
	// Downloads counts the packs that have been asked for over HTTP.
	Downloads atomic.Int64
	t         testing.TB
}

// NewRepository returns an empty one, whose default branch is main.
func NewRepository(t testing.TB) *Repository {
	need(t, "git")
	r := &Repository{Bare: filepath.Join(t.TempDir(), "policy.git"), Clone: t.TempDir(), t: t}
	r.Git("init", "--bare", "--initial-branch=main", r.Bare)
	r.Git("init", "--initial-branch=main")
	r.Git("remote", "add", "origin", r.Bare)
	return r
}

// Git runs a command in the clone, and returns what it printed.
func (r *Repository) Git(args ...string) string {
	r.t.Helper()
	command := exec.Command("git", append([]string{"-c", "user.name=Ana", "-c", "user.email=ana@acme.test"}, args...)...)
	command.Dir = r.Clone
	command.Env = append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull, "GIT_CONFIG_NOSYSTEM=1")
	return run(r.t, command)
}

// Push commits some files, of which those that are "" are removed, and returns the commit's id.
func (r *Repository) Push(message string, files map[string]string) string {
	r.t.Helper()
	for name, content := range files {
		if content == "" {
			must(r.t, os.RemoveAll(filepath.Join(r.Clone, name)))
		} else {
			Write(r.t, filepath.Join(r.Clone, name), content)
		}
	}
	r.Git("add", "--all")
	r.Git("commit", "--allow-empty", "-m", message)
	r.Git("push", "--force", "origin", "HEAD")
	return r.Git("rev-parse", "HEAD")
}

// Handler serves it as /policy.git, through git http-backend, to those whose password is a token.
func (r *Repository) Handler(token string) http.HandlerFunc {
	backend := &cgi.Handler{Path: need(r.t, "git"), Args: []string{"http-backend"}, Env: []string{"GIT_PROJECT_ROOT=" + filepath.Dir(r.Bare), "GIT_HTTP_EXPORT_ALL=1"}}
	return func(w http.ResponseWriter, request *http.Request) {
		if _, password, _ := request.BasicAuth(); password != token {
			http.Error(w, "who is "+password+"?", http.StatusUnauthorized)
			return
		}
		if request.Method == http.MethodPost {
			r.Downloads.Add(1)
		}
		backend.ServeHTTP(w, request)
	}
}

// SSH is how to reach a repository through OpenSSH's server.
type SSH struct{ URL, KeyFile, KnownHostsFile string }

// NewKey returns the file of a new private key. Its public half is beside it.
func NewKey(t testing.TB, kind, passphrase string) string {
	path := filepath.Join(t.TempDir(), "key")
	run(t, exec.Command(need(t, "ssh-keygen"), "-q", "-t", kind, "-N", passphrase, "-f", path))
	return path
}

// ServeSSH starts a server that has two host keys, of which only the one that Go likes less is known.
func (r *Repository) ServeSSH(passphrase string) SSH {
	t := r.t
	sshd := need(t, "sshd")
	if os.Geteuid() == 0 {
		must(t, os.MkdirAll("/run/sshd", 0o755)) // root's sshd will not start without it
	}
	port := strconv.Itoa(pgtest.FreePort(t))
	key := NewKey(t, "ed25519", passphrase)
	hostKey := NewKey(t, "ed25519", "")
	config := Write(t, filepath.Join(t.TempDir(), "sshd_config"), fmt.Sprintf(
		"ListenAddress 127.0.0.1:%s\nHostKey %s\nHostKey %s\nAuthorizedKeysFile %s.pub\nStrictModes no\nPidFile none\nPasswordAuthentication no\n",
		port, NewKey(t, "ecdsa", ""), hostKey, key))
	daemon(t, exec.Command(sshd, "-D", "-e", "-f", config), "127.0.0.1:"+port)
	public, err := os.ReadFile(hostKey + ".pub")
	must(t, err)
	me, err := user.Current()
	must(t, err)
	return SSH{
		URL: fmt.Sprintf("ssh://%s@127.0.0.1:%s%s", me.Username, port, r.Bare), KeyFile: key,
		KnownHostsFile: Write(t, filepath.Join(t.TempDir(), "known_hosts"), fmt.Sprintf("[127.0.0.1]:%s %s", port, public)),
	}
}
