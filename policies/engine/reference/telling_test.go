package reference_test

import (
	"fmt"
	"slices"
	"strings"

	"overrule/policies/engine"
	"overrule/policies/engine/explain"
	"overrule/policies/engine/steps"
)

// checkTellings holds each rule's summary and steps to its status, and to the form that the API promises.
func checkTellings(got *engine.Decision) error {
	for i := range got.Layers {
		layer := &got.Layers[i]
		rules, _ := got.Explain(ctx, layer)
		for _, rule := range rules {
			told := got.Tell(ctx, layer, rule, readsAll)
			if fault := faultIn(rule, told); fault != "" {
				return fmt.Errorf("the rule at %s is %s, and %s: %s %+v", rule.Location, rule.Status, fault, told.Summary, told.Steps)
			}
		}
	}
	return nil
}

func faultIn(rule *explain.RuleOutcome, told *explain.Telling) string {
	texts := []string{told.Summary}
	depth := -1
	for _, step := range told.Steps {
		if step.Depth > depth+1 {
			return "a step skips a depth"
		}
		depth = step.Depth
		texts = append(texts, step.Summary)
		for _, value := range step.Values {
			texts = append(texts, value.Name)
		}
	}
	isUnfit := func(text string) bool {
		return text == "" || text == "." || len(text) > 1300 || strings.Contains(text, "\n") || strings.Contains(text, "__localcompared")
	}
	hasFailedStep := slices.ContainsFunc(told.Steps, func(step steps.Step) bool { return !step.Held && step.Depth == 0 })
	switch {
	case slices.ContainsFunc(texts, isUnfit):
		return "a text is not fit to read"
	case strings.Contains(told.Summary, "traced") || strings.Contains(told.Summary, "tracing"):
		return "its trace is of no use"
	case (rule.Status == explain.Fired) != strings.HasPrefix(told.Summary, "It fired") && rule.Status != explain.Errored:
		return "its summary says otherwise"
	case rule.Status == explain.NotFired && !hasFailedStep && !strings.HasPrefix(told.Summary, "Its conditions hold") && !strings.Contains(told.Summary, "by itself, it fails"):
		return "no step of its own failed"
	}
	return ""
}
