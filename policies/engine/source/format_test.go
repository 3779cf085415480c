package source_test

import (
	"testing"

	"overrule/policies"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

func TestFormattingTheBuiltInLibraryTwiceChangesNoMore(t *testing.T) {
	parser := source.Parser{Nesting: 100}
	for _, file := range library.Files() {
		once, errs := parser.Format("a.rego", file.Source)
		twice, _ := parser.Format("a.rego", once)
		if errs != nil || once == "" || twice != once {
			t.Errorf("%s: %v\n%s\nbecomes\n%s", file.Syntax.Package, errs, once, twice)
		}
	}
}

// Formatting gives a module that can be formatted again, or says why it cannot.
func FuzzFormat(f *testing.F) {
	f.Add("#title: A\nenforce contains d if {  d:={\"a\": [1,\n2]} # why\n}")
	f.Add("package p\nimport future.keywords.in\nx[y] { y = 1 } { y in [2] }\nf(a) = b { b := a } else = 1")
	f.Fuzz(func(t *testing.T, text string) {
		parser := source.Parser{Nesting: 20}
		formatted, errs := parser.Format("a.rego", text)
		if errs != nil {
			return
		}
		if _, errs := parser.Format("a.rego", formatted); errs != nil && errs[0].Code == policies.InvalidRego {
			t.Errorf("%q becomes %q, which does not parse: %v", text, formatted, errs)
		}
	})
}
