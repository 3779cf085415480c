// Package citest says which tests run only in CI, where none may skip.
package citest

import (
	"os"
	"testing"
)

// Need skips a test that lacks something beyond Go. In CI it fails instead.
func Need(t testing.TB, have bool, what string) {
	t.Helper()
	if have {
		return
	}
	if IsCI() {
		t.Fatalf("this test needs %s, and may not skip in CI", what)
	}
	t.Skipf("this test needs %s", what)
}

// IsCI reports whether every test is to run, however slow.
func IsCI() bool { return os.Getenv("CI") != "" }

// Fewer is how many cases a generated test tries by default: all of them in CI, and otherwise a quarter.
func Fewer(cases int) int {
	if IsCI() {
		return cases
	}
	return cases / 4
}

// Slow skips a test outside CI.
func Slow(t testing.TB) {
	t.Helper()
	if !IsCI() {
		t.Skip("this test is slow: run it with CI=true")
	}
}
