package selector_test

import (
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/selector"
)

func selectorOf(t *testing.T, body string) *selector.Selector {
	stack := Stack("package stacks.guard.selectors\nimport data.library.v1.utils.labels.match.v1 as match\nsystems[id] {\n" + body + "\n}")
	stack.Selectors = nil
	return selector.New(t.Context(), stack, Parser.Parse(stack), Linker(stack))
}

const usual = `include := {"tier": {"gold"}}
exclude := {"region": {"us-*"}}
metadata := data.metadata[id]
match.all(metadata.labels.labels, include, exclude)`

func TestTheUsualFormIsReadAsStructured(t *testing.T) {
	s := selectorOf(t, usual)
	Equal(t, s.Custom == nil, "true")
	Equal(t, s.Matches(policies.Labels{"tier": "gold"}), "true")
	Equal(t, s.MatchedLabels(policies.Labels{"tier": "gold", "team": "a"}), "[{tier gold}]")
	why, _ := s.WhyNot(policies.Labels{"tier": "iron", "region": "us-east"})
	Equal(t, why, `The system has no label that matches tier=gold (its tier is "iron") and is excluded by its label region=us-east.`)
}

func TestAnythingMoreIsCustom(t *testing.T) {
	for _, body := range []string{
		`id != "a"` + "\n" + usual,
		"flag := data.metadata[id].features.on\n" + usual,
		strings.Replace(usual, `{"gold"}`, `{lower("GOLD")}`, 1),
		strings.Replace(usual, "match.all", "not match.all", 1),
	} {
		if s := selectorOf(t, body); s.Custom == nil {
			t.Errorf("%s\nis read as %v %v", body, s.Structured, s.Errs)
		}
	}
}

func TestWhatASelectorMayNotRead(t *testing.T) {
	for condition, want := range map[string]string{
		"input.a": "may not depend on the input", "time.now_ns() > 0": "the clock", "data.object.flag": "which the system's owner writes",
		`k := "index"; data.overrule[k].groups.ana`: "which the system's owner writes",
		"data.overrule.index.groups.ana":            "which the system's owner writes",
	} {
		s := selectorOf(t, "data.metadata[id]\n"+condition)
		if !s.IsUnreadable() || !strings.Contains(s.Errs[0].Message, want) {
			t.Errorf("%s gives %v, want %q", condition, s.Errs, want)
		}
	}
}

func TestTheUsualFormIsCustomIfAnotherModuleAddsToIt(t *testing.T) {
	for rule, isCustom := range map[string]string{
		`selectors.systems contains "app"`:                  "true",
		`selectors[key] contains "app" if key := "systems"`: "true",
		`selectors.note := "unread"`:                        "false",
	} {
		stack := Stack("package stacks.guard.selectors\nimport data.library.v1.utils.labels.match.v1 as match\nsystems[id] {\n"+usual+"\n}", "package stacks.guard\n"+rule)
		stack.Selectors = nil
		s := selector.New(t.Context(), stack, Parser.Parse(stack), Linker(stack))
		Equal(t, s.Errs, "[]")
		Equal(t, s.Custom != nil, isCustom)
	}
}
