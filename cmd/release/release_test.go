package main

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"overrule/cmd/internal/apitest"
	"overrule/storage/pgtest"
)

func run(t *testing.T, dir, name string, args ...string) string {
	t.Helper()
	command := exec.Command(name, args...)
	command.Dir = dir
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, args, err, output)
	}
	return string(output)
}

func runsTheDemo(t *testing.T, binary string) {
	t.Helper()
	server := exec.CommandContext(t.Context(), binary, "serve", "--demo", "--json", "--listen", "127.0.0.1:0")
	server.Dir = t.TempDir()
	server.Env = []string{"TMPDIR=" + server.Dir}
	stdout, err := server.StdoutPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() })
	urls, _ := bufio.NewReader(stdout).ReadBytes('}')
	api := apitest.API{T: t, URL: apitest.Parse(t, urls).Get("url").String()}
	api.Decide("employee-portal", `{"subject": "bo@acme.test", "action": "export", "resource": "/payslips/ana"}`, "reason").Is(`{"reason": "DENIED_BY_RULE"}`)
	api.Get("/").Expect(200)
}

func TestTheArchiveRunsTheDemo(t *testing.T) {
	_, err := exec.LookPath("tar")
	pgtest.Need(t, err == nil, "tar on the PATH")
	t.Chdir("../..")
	dir := t.TempDir()
	archive, err := release("9.8.7", "", dir)
	if err != nil {
		t.Fatal(err)
	}
	run(t, dir, "tar", "xzf", archive)
	folder := strings.TrimSuffix(archive, ".tar.gz")
	if _, err := os.Stat(filepath.Join(folder, "docs", "concepts.md")); err != nil {
		t.Error(err)
	}
	if version := run(t, dir, filepath.Join(folder, "overrule"), "version"); !strings.Contains(version, "overrule 9.8.7") {
		t.Error(version)
	}
	runsTheDemo(t, filepath.Join(folder, "overrule"))
}

func TestACloneInstallsAndRunsTheDemo(t *testing.T) {
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	pgtest.Need(t, err == nil, "git, and to be in a repository")
	dir := t.TempDir()
	t.Setenv("GOBIN", dir)
	t.Setenv("GOFLAGS", "-trimpath") // as the release does, so that the two share a build cache
	t.Setenv("CGO_ENABLED", "0")
	run(t, dir, "git", "clone", "--quiet", "--depth=1", "file://"+strings.TrimSpace(string(top)), "clone")
	run(t, filepath.Join(dir, "clone"), "go", "install", "./cmd/overrule")
	if err := os.RemoveAll(filepath.Join(dir, "clone")); err != nil {
		t.Fatal(err)
	}
	runsTheDemo(t, filepath.Join(dir, "overrule"))
}
