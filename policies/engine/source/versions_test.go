package source

import (
	"fmt"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
)

func describe(module *ast.Module, err error) string {
	if module == nil {
		return err.Error()
	}
	return fmt.Sprint(module.RegoVersionSpan().Min(), module, err)
}

func TestTryingV0FirstChangesNothing(t *testing.T) {
	pieces := []string{
		"", "import future.keywords", "import future.keywords.if", "import rego.v1",
		"a { true }", "b[x] { x := 1 }", "f(x) { x }", "c := 1", "default d := 1", "e := any([true])",
		"g if { true }", "h := 1 if { true }", "i := 1\nif { true }", "j contains 1", "k := 1\nin {1}",
		"l if every x in\nc { x }", "m := `\nn {\n`", "o if { false }\nelse { true }", "contains(x) { x }", "p {",
	}
	for _, first := range pieces {
		for _, second := range pieces {
			for _, third := range pieces {
				text := "package p\n" + first + "\n" + second + "\n" + third
				got := describe(parseEitherVersion("p.rego", text))
				if want := describe(parsePreferringV1("p.rego", text)); got != want {
					t.Fatalf("%s\nis read as\n%s\nand not as\n%s", text, got, want)
				}
			}
		}
	}
}
