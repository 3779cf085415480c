package source_test

import (
	"testing"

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
