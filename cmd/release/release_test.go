package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"overrule/cmd/internal/manualtest"
	"overrule/policies/citest"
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

// followsTheTutorial runs the tutorial that came with a binary, and then the demo, in folders outside the checkout.
func followsTheTutorial(t *testing.T, bin, docs string) {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(docs, "tutorial.md"))
	examples := manualtest.Examples(string(page))
	if err != nil || len(examples) == 0 {
		t.Fatalf("the tutorial has %d examples: %v", len(examples), err)
	}
	shell := manualtest.NewShell(t, bin)
	shell.Run(manualtest.Example{Commands: "command -v overrule", Output: filepath.Join(bin, "overrule")})
	for _, example := range examples {
		shell.Run(example)
	}

	demo := manualtest.NewShell(t, bin)
	demo.Must("overrule serve --demo\ncurl --silent --fail http://127.0.0.1:8080/")
	demo.Run(manualtest.Example{Commands: "overrule decide employee-portal --subject bo@acme.test --action export --resource /payslips/ana", Output: "DENIED …"})
}

func TestTheArchiveRunsTheTutorial(t *testing.T) {
	citest.Slow(t)
	_, err := exec.LookPath("tar")
	citest.Need(t, err == nil, "tar on the PATH")
	t.Chdir("../..")
	dir := t.TempDir()
	archive, err := release("9.8.7", "", dir)
	if err != nil {
		t.Fatal(err)
	}
	run(t, dir, "tar", "xzf", archive)
	folder := strings.TrimSuffix(archive, ".tar.gz")
	if version := run(t, dir, filepath.Join(folder, "overrule"), "version"); !strings.Contains(version, "overrule 9.8.7") {
		t.Error(version)
	}
	followsTheTutorial(t, folder, filepath.Join(folder, "docs"))
}

func TestACloneInstallsAndRunsTheTutorial(t *testing.T) {
	citest.Slow(t)
	top, err := exec.Command("git", "rev-parse", "--show-toplevel").Output()
	citest.Need(t, err == nil, "git, and to be in a repository")
	dir := t.TempDir()
	t.Setenv("GOBIN", dir)
	t.Setenv("GOFLAGS", "-trimpath") // as the release does, so that the two share a build cache
	t.Setenv("CGO_ENABLED", "0")
	run(t, dir, "git", "clone", "--quiet", "--depth=1", "file://"+strings.TrimSpace(string(top)), "clone")
	run(t, filepath.Join(dir, "clone"), "go", "install", "./cmd/overrule")
	run(t, dir, "mv", "clone/docs", "docs")
	if err := os.RemoveAll(filepath.Join(dir, "clone")); err != nil {
		t.Fatal(err)
	}
	followsTheTutorial(t, dir, filepath.Join(dir, "docs"))
}
