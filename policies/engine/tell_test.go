package engine

import (
	"strings"
	"testing"

	"overrule/policies/engine/enginetest"
	"overrule/policies/engine/explain"
)

func TestTracingEndsOnceALayerHasHadItsTime(t *testing.T) {
	const rule = `enforce contains {"allowed": true} if input.amount > 9` + "\n"
	d := decide(t, next(t, emptyGraph(), enginetest.System(strings.Repeat(rule, 3))))
	l := &d.Layers[0]
	rules, _ := d.Explain(t.Context(), l)
	summaryOf := func(rule *explain.RuleOutcome) string {
		return d.Tell(t.Context(), l, rule, func(string) bool { return true }).Summary
	}
	const traced = "The rule needs input.amount > 9, and it is 5."
	enginetest.Equal(t, summaryOf(rules[0]), traced)

	l.tracing.spent = deadlinesInBudget * d.settings().Limit
	enginetest.Equal(t, summaryOf(rules[1]), traced)

	l.tracing.spent += d.settings().Limit
	enginetest.Equal(t, summaryOf(rules[2]), "It did not fire; "+explain.TookTooLong+".")
}

func TestARuleThatIsNotTracedStillQuotesNoSecret(t *testing.T) {
	library := enginetest.WithData(enginetest.Library("x := 1"), `{"boss": "SECRET"}`)
	d := decide(t, next(t, emptyGraph(), library, enginetest.System(`enforce contains {"allowed": true} if to_number(data.libraries.lib.boss) > input.amount`)))
	l := &d.Layers[0]
	rules, _ := d.Explain(t.Context(), l)
	l.startTracing()
	l.tracing.spent = (deadlinesInBudget + 2) * d.settings().Limit

	told := d.Tell(t.Context(), l, rules[0], func(id string) bool { return id == "app" })

	enginetest.Equal(t, told.Summary, "It failed; "+explain.TookTooLong+".")
}
