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
