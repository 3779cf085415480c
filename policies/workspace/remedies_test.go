package workspace_test

import (
	"context"
	"testing"

	"overrule/policies/workspace"
)

func TestASearchThatIsCutShortLeavesTheExplanationWhole(t *testing.T) {
	f := newFixture(t)
	f.commit(setRules("wiki", `enforce contains {"denied": true} if count([n | some n in numbers.range(1, 20000)]) > count(input.action)`))
	decision := f.decide("wiki", "read")
	ended, cancel := context.WithCancel(t.Context())
	cancel()

	workspace.FindRemedies(decision, ended)

	explanation, err := decision.Explanation()
	check(t, err)
	rules, err := explanation.System().Rules(nil)
	check(t, err)
	summary, err := rules[0].Summary()
	check(t, err)
	wantEqual(t, "the summary", summary[:len("It fired because")], "It fired because")
}
