package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"overrule/cmd/internal/server"
	"overrule/policies/citest"
)

// In stock OPA each of these ends the process or runs for hours, whatever the deadline.

func TestValuesThatOPACouldNotBeStoppedOnDenyAndSayWhere(t *testing.T) {
	citest.Slow(t)
	s := start(t, func(c *server.Config) { c.Limits.Evaluation = time.Minute })
	helpers := "same(x, x) := true\nrow(x) := [x | some _ in numbers.range(1, 1000)]\nf0(x) := x + 1\n"
	for i := range 24 {
		helpers += fmt.Sprintf("f%d(x) := f%d(f%[2]d(x))\n", i+1, i)
	}
	for condition, want := range map[string]string{
		"same(row(row(row(row(input.n)))), row(row(row(row(input.n)))))": "16 million parts",
		"x := row(row([input.n])); some y in [row(row([1]))]; x == y":    "cannot be matched here",
		"f24(input.n) > 0": "went too deep",
	} {
		s.Apply(Files{
			"systems/app/policy/r.rego":      helpers + allowIf(condition),
			"systems/app/policy/r_test.rego": `test_it if count(enforce) >= 0 with input as {"n": 1}`,
		})
		decision := s.Decide("app", `{"n": 1}`, "allowed response explanation { system { rules { status stoppedAt { source } } } }")
		decision.Get("allowed").Is(`false`)
		decision.Get("response.outcome.errors.0").Has(want, "policy/r.rego")
		s.Query(`{ runTests(owner: "app") { tests { status error } } }`).Get("runTests.tests.0").Has("ERROR", want)
	}
}

func TestRegoThatOPACouldNotBeStoppedOnIsRefusedAtItsLine(t *testing.T) {
	s := start(t)
	deep := strings.Repeat("[", 50) + "1" + strings.Repeat("]", 50)
	for condition, want := range map[string]string{"x = {x}; count(x) > 0": "part of its own", deep + " == " + deep: "nested too deeply"} {
		refusal := s.TryApply(Files{"systems/app/policy/r.rego": "package policy\n\n" + allowIf(condition)}).Get("userErrors.0")
		refusal.Get("message").Has(want)
		refusal.Get("location.line").Is(`3`)
	}
}
