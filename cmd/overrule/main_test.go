package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"overrule/cmd/internal/apitest"
	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

// testscript puts this very program on the PATH as `overrule`.
func TestMain(m *testing.M) {
	// The race detector otherwise sleeps for a second whenever a process exits.
	os.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	testscript.Main(m, map[string]func(){"overrule": main})
}

// process is a running `overrule serve`.
type process struct {
	apitest.API
	command *exec.Cmd
	log     *bytes.Buffer
	wait    func() error
}

// awaitURL starts a server's process, and returns the URL that it prints.
func awaitURL(command *exec.Cmd) (string, error) {
	stdout, err := command.StdoutPipe()
	if err != nil {
		return "", err
	}
	if err := command.Start(); err != nil {
		return "", err
	}
	lines := bufio.NewScanner(stdout)
	for lines.Scan() {
		if words := strings.Fields(lines.Text()); len(words) == 2 && words[0] == "GraphQL" {
			return strings.TrimSuffix(words[1], "/graphql"), nil
		}
	}
	return "", fmt.Errorf("the server did not start: %w", command.Wait())
}

var serveArgs = []string{"serve", "--listen", "127.0.0.1:0", "--eval-timeout", "30s"}

func serve(t testing.TB, args ...string) *process {
	t.Helper()
	return launch(t, exec.Command("overrule", append(serveArgs, args...)...))
}

func launch(t testing.TB, command *exec.Cmd) *process {
	t.Helper()
	p := &process{command: command, log: &bytes.Buffer{}, wait: sync.OnceValue(command.Wait)}
	command.Stderr = p.log
	url, err := awaitURL(command)
	if err != nil {
		t.Fatalf("%v\n%s", err, p.log)
	}
	p.API = apitest.API{T: t, URL: url}
	t.Cleanup(func() {
		p.kill()
		if strings.Contains(p.log.String(), "DATA RACE") || strings.Contains(p.log.String(), "panic") {
			t.Errorf("the server's log:\n%s", p.log)
		}
	})
	return p
}

func (p *process) kill() {
	_ = p.command.Process.Kill()
	_ = p.wait()
}

func (p *process) terminate() error {
	apitest.CloseIdleConnections()
	_ = p.command.Process.Signal(syscall.SIGTERM)
	return p.wait()
}

func newStore(t testing.TB) string { return filepath.Join(t.TempDir(), "overrule.db") }

func run(t testing.TB, name string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	command := exec.Command(name, args...)
	command.Stderr = &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s %s: %v\n%.3000s%.3000s", name, strings.Join(args, " "), err, output, &stderr)
	}
	return output
}

func write(t testing.TB, path string, content []byte) string {
	t.Helper()
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func needTool(t testing.TB, name string) {
	t.Helper()
	_, err := exec.LookPath(name)
	citest.Need(t, err == nil, name+" on the PATH")
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			env.Setenv("OVERRULE_SERVER", "http://127.0.0.1:"+strconv.Itoa(pgtest.FreePort(t))) // nothing is there
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"serve": serveInScript, "exits": exits, "remember": remember, "capture": capture},
	})
}

// serveInScript starts a server, and points the script's commands at it.
func serveInScript(ts *testscript.TestScript, _ bool, args []string) {
	command := exec.Command("overrule", append(serveArgs, args...)...)
	command.Dir = ts.MkAbs(".")
	command.Stderr = io.Discard
	command.Env = append(os.Environ(), "OVERRULE_ADMIN_TOKEN="+ts.Getenv("OVERRULE_ADMIN_TOKEN"), "TMPDIR="+ts.Getenv("TMPDIR"), "WORK="+ts.Getenv("WORK"))
	url, err := awaitURL(command)
	ts.Check(err)
	ts.Setenv("OVERRULE_SERVER", url)
	ts.Defer(func() {
		_ = command.Process.Kill()
		_ = command.Wait()
	})
}

// exits runs a command that must end with a given code: exits 2 overrule decide nope
func exits(ts *testscript.TestScript, _ bool, args []string) {
	if err := ts.Exec(args[1], args[2:]...); fmt.Sprint(err) != "exit status "+args[0] {
		ts.Fatalf("got %v, want exit status %s", err, args[0])
	}
}

// capture puts a part of the last command's output in a variable: capture ID 'id: (\w+)'
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("the output has no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

// remember puts the last command's output in a variable.
func remember(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

func TestInABrowserAndFromJavaScript(t *testing.T) {
	citest.Slow(t)
	const dir = "../internal/console"
	needTool(t, "node")
	needTool(t, "chromium")
	_, err := os.Stat(dir + "/node_modules")
	citest.Need(t, err == nil, "`npm ci` to have been run in cmd/internal/console")
	tests, _ := fs.Glob(os.DirFS(dir), "webtest/*.test.js")
	node := exec.Command("node", append([]string{"--test", "--test-reporter=spec"}, tests...)...)
	node.Dir = dir
	if output, err := node.CombinedOutput(); err != nil || len(tests) == 0 {
		t.Fatalf("%v\n%s", err, output)
	}
}
