package paths

import (
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
)

func of(ref string) Path { return Of(ast.MustParseRef(ref)) }

func TestOverlaps(t *testing.T) {
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{"data.a", "data.a.b", true},
		{"data.a.b", "data.a.c", false},
		{"data.a[x].c", "data.a.b.c", true},
		{"data.a[x].c", "data.a.b.d", false},
		{`data.a[1]`, `data.a["1"]`, true},
		{"data.ab", "data.a", false},
	} {
		if of(c.a).Overlaps(of(c.b)) != c.want || of(c.b).Overlaps(of(c.a)) != c.want {
			t.Errorf("%s and %s: want %t", c.a, c.b, c.want)
		}
	}
}

func TestARuleAddsToWhatItsHeadSpellsOut(t *testing.T) {
	for rule, want := range map[string]string{
		"a := 1": "data.p.a", "a.b := 1": "data.p.a.b", "a[x].c := 1 if x := 1": "data.p.a", "a contains 1": "data.p.a", "a[1] := 1": "data.p.a",
	} {
		module := ast.MustParseModule("package p\n" + rule)
		if got := OfRule(module.Rules[0]).String(); got != want {
			t.Errorf("%s adds to %s, want %s", rule, got, want)
		}
	}
}

func TestWhoMayWriteWhere(t *testing.T) {
	for ref, want := range map[string][2]bool{
		"data.object.users":         {true, true},
		"data[x]":                   {true, true},
		"data.system.log.mask":      {true, true},
		"data.system.authz":         {false, false},
		"data.metadata.app":         {false, true},
		"data.overrule.declared":    {false, true},
		"data.overrule.index.roles": {false, false},
		"data.stacks.guard":         {false, false},
	} {
		if got := [2]bool{of(ref).IsSystemOwned(), of(ref).MayHoldSystemRules()}; got != want {
			t.Errorf("%s: the system's, and may hold its rules: %v, want %v", ref, got, want)
		}
	}
}

func TestChildLeavesItsParentAlone(t *testing.T) {
	parent := append(make(Path, 0, 4), "a")
	first := parent.Child("b")
	parent.Child("c")
	if first.Last() != "b" {
		t.Errorf("one child overwrote another: %s", first)
	}
}
