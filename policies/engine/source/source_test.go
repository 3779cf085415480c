package source_test

import (
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/source"
)

func packagesOf(modules []*source.Module) (packages []string) {
	for _, module := range modules {
		packages = append(packages, module.Package().String())
	}
	return packages
}

func TestPackages(t *testing.T) {
	inFolder := System("a := 1")
	inFolder.Modules[0].Path = "object/users/a.rego"
	for want, owner := range map[string]*policies.Owner{
		"[data.policy]":                            System("a := 1"),
		"[data.object.users]":                      inFolder,
		"[data.c]":                                 System("# a comment\n\npackage c\na := 1"),
		"[data.stacks.guard.policy]":               Stack("package policy\na := 1"),
		"[data.libraries.lib data.global.lib]":     Library("a := 1"),
		"[data.global.lib.x data.libraries.lib.x]": Library("package global.lib.x\na := 1"),
	} {
		Equal(t, packagesOf(Parser.Parse(owner).Linkable()), want)
	}
}

func TestEitherVersionIsRead(t *testing.T) {
	for _, text := range []string{"a { true }", "a if true", "a := 1 if { true }", "import future.keywords.if\na if true", "a := any([true])"} {
		rego := Parser.Parse(System(text))
		if len(rego.Errs) > 0 || len(rego.Modules[0].Syntax.Rules) != 1 {
			t.Errorf("%q gives %v", text, rego.Errs)
		}
	}
}

func TestRefusalsNameTheirPlace(t *testing.T) {
	for _, c := range []struct {
		owner *policies.Owner
		want  string
	}{
		{System("a := 1\nb := ("), "systems/app/m0.rego:2"},
		{System("package stacks.guard.policy"), "data.stacks is reserved"},
		{Stack("package stacks.other"), "its packages lie under data.stacks.guard"},
		{System("a := 1\nb := http.send({})"), "m0.rego:2:6: http.send is not available"},
		{System("a := " + strings.Repeat("[", 101)), "nested deeper than the limit of 100"},
		{System("a := $`C:\\`\nb := " + strings.Repeat("[", 101)), "nested deeper than the limit of 100"},
		{System("a := 1" + strings.Repeat("+1", 101)), "nested deeper than the limit of 100"},
		{System("a if {\n" + strings.Repeat("true\n", 301) + "}"), "at most 300 expressions"},
		{WithFeatures(System(), "package metadata.other.features"), "use the package metadata.app.features"},
	} {
		errs := Parser.Parse(c.owner).Errs
		if len(errs) == 0 || !strings.Contains(errs[0].Error(), c.want) {
			t.Errorf("got %v, want %q", errs, c.want)
		}
	}
}

func TestBracketsInTextDoNotCount(t *testing.T) {
	open := strings.Repeat("[", 101)
	Equal(t, Parser.Parse(System("# "+open+"\na := \"\\\""+open+"\"\nb := `"+open+"`")).Errs, "[]")
}

func TestOnlyTestsOfTheWholeDecisionAreLeftOut(t *testing.T) {
	rego := Parser.Parse(System("test_account if input.qa\ntest_main if data.main.main.allowed"))
	Equal(t, len(rego.Modules[0].Syntax.Rules), "1")
	Equal(t, source.RuleName(rego.Modules[0].Syntax.Rules[0]), "test_account")
	Equal(t, len(rego.WithTests[0].Syntax.Rules), "2")
}

func TestDeclaredExceptionsMoveAside(t *testing.T) {
	rego := Parser.Parse(WithFeatures(System(), `exceptions := {"a"}`))
	Equal(t, packagesOf(rego.Modules), "[data.metadata.app.features data.overrule.declared data.metadata.app.features]")
}

func TestTitles(t *testing.T) {
	module := Parser.Parse(System("package p\n# METADATA\n# title: First\na := 1\nb if {\n  #title: Second\n  true\n}\nc := 1")).Modules[0]
	Equal(t, module.Titles(), "map[4:First 5:Second]")
}
