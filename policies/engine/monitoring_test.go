package engine

import (
	"strings"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine/enginetest"
)

func TestMonitoredRulesThatRanOutOfTimeGetLittleOfItForAWhile(t *testing.T) {
	const endless = `{ some i in numbers.range(1, 9000); some j in numbers.range(1, 9000); i + j == input.n }`
	for name, rule := range map[string]string{
		"a monitored rule": `enforce contains {"denied": true} if ` + endless,
		"a notification":   "package stacks.guard.notifications\nnotify contains 1 if " + endless,
	} {
		t.Run(name, func(t *testing.T) {
			limits := policies.DefaultLimits()
			limits.Evaluation = 500 * time.Millisecond
			stack := enginetest.Stack(rule)
			stack.Enforcement = policies.Monitor
			g := next(t, NewGraph(&limits), enginetest.System(allowAll), stack, policies.NewOwner(policies.System, "other"))
			deadlineFor := func(system string) string {
				d := g.Decide(t.Context(), g.Systems.Get(system), enginetest.Value(`{"n": 0}`), time.Now())
				enginetest.Equal(t, d.Allowed(), map[string]string{"app": "true", "other": "false"}[system])
				_, after, _ := strings.Cut(d.Layers[1].Problems[0].Message, "deadline of ")
				return strings.Fields(after)[0]
			}
			enginetest.Equal(t, deadlineFor("app"), "500ms")
			enginetest.Equal(t, deadlineFor("app"), "5ms")
			enginetest.Equal(t, deadlineFor("other"), "500ms")
		})
	}
}

func TestOneRequestAtATimeTriesTheWholeDeadlineAgain(t *testing.T) {
	var slow slowMonitors
	now := time.Now()
	enginetest.Equal(t, slow.isHeldBack("guard", now, time.Second), "false")
	slow.holdBack("guard", now, time.Second)
	enginetest.Equal(t, slow.isHeldBack("other", now, time.Second), "false")
	enginetest.Equal(t, slow.isHeldBack("guard", now.Add(29*time.Second), time.Second), "true")

	later := now.Add(31 * time.Second)
	enginetest.Equal(t, slow.isHeldBack("guard", later, time.Second), "false")
	enginetest.Equal(t, slow.isHeldBack("guard", later, time.Second), "true")
	// That one ended in time, since it did not hold the rules back again.
	for range 2 {
		enginetest.Equal(t, slow.isHeldBack("guard", later.Add(3*time.Second), time.Second), "false")
	}
}
