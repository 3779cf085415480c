// Release builds dist/overrule-VERSION-OS-ARCH.tar.gz. Run it at the top of a
// clone: go run ./cmd/release 1.0.0 linux/arm64
package main

import (
	"archive/tar"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
)

var versionPattern = regexp.MustCompile(`^v?\d[\w.+-]*$`)

func main() {
	if len(os.Args) < 2 || len(os.Args) > 3 || !versionPattern.MatchString(os.Args[1]) {
		fmt.Fprintln(os.Stderr, "usage: go run ./cmd/release VERSION [OS/ARCH], such as 1.0.0 linux/arm64")
		os.Exit(2)
	}
	archive, err := release(os.Args[1], strings.Join(os.Args[2:], ""), "dist")
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
	fmt.Println(archive)
}

// release builds for a target such as linux/arm64, or for this machine if that is "".
func release(version, target, into string) (archive string, err error) {
	goos, goarch, _ := strings.Cut(cmp.Or(target, runtime.GOOS+"/"+runtime.GOARCH), "/")
	scratch, err := os.MkdirTemp("", "overrule-release-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	name := fmt.Sprintf("overrule-%s-%s-%s", version, goos, goarch)
	folder := filepath.Join(scratch, name)
	readme, err := os.ReadFile("README.md")
	if err != nil {
		return "", fmt.Errorf("this is not the top of a clone: %w", err)
	}
	if err := os.CopyFS(filepath.Join(folder, "docs"), os.DirFS("docs")); err != nil {
		return "", err
	}
	if err := os.WriteFile(filepath.Join(folder, "README.md"), readme, 0o644); err != nil {
		return "", err
	}
	build := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X overrule/cmd/internal/cli.release="+version, "-o", folder, "./cmd/overrule")
	// Without cgo the binary needs no system library. GOFLAGS could ask for what does.
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=", "GOOS="+goos, "GOARCH="+goarch)
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building: %w\n%s", err, output)
	}
	archive = filepath.Join(into, name+".tar.gz")
	return archive, pack(scratch, archive)
}

func pack(folder, archive string) error {
	var packed bytes.Buffer
	zipped := gzip.NewWriter(&packed)
	files := tar.NewWriter(zipped)
	if err := files.AddFS(os.DirFS(folder)); err != nil {
		return err
	}
	if err := errors.Join(files.Close(), zipped.Close()); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(archive), 0o755); err != nil {
		return err
	}
	return os.WriteFile(archive, packed.Bytes(), 0o644)
}
