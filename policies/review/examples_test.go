package review

import (
	"strings"
	"testing"

	"overrule/policies/library"
)

func TestExamplesOfGlobs(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"/a/* /b", "/a/* /b /c"}:            "",
		{"/{x,y}/?", "/{x,y}/?"}:             "/x/x /y/x",
		{"", "/{a,b{1,2,3}}"}:                "/a /b2 /b3",
		{"", "/p/[0-9]* [!x] \\*"}:           "* /p/0any /p/9any 0 _",
		{"/f/*", "/f/**"}:                    "/f/any /f/any.any/any",
		{"*/secret /docs/*", "/docs/*"}:      "/docs/any/secret any/secret",
		{"", "{ [ a} [] {a,[b} /{,}* [z-a]"}: "/any a}",
	} {
		examples := library.SortedNames(examplesFor(library.SortedNames(strings.Fields(change[0])), library.SortedNames(strings.Fields(change[1]))))
		if got := strings.Join(examples, " "); got != want {
			t.Errorf("%q: got %q, want %q", change, got, want)
		}
	}
}

func TestEachOfManyAlternativesAndAChangedResourceGetAnExample(t *testing.T) {
	if examples := examplesOf("/{" + strings.Repeat("a,", 300) + "z}"); examples[len(examples)-1] != "/z" {
		t.Errorf("the last is %s", examples[len(examples)-1])
	}
	beyond := RangesBeyond(modelOf(`{"resources": {"/d/*": {}, "/e/*": {}}}`), modelOf(`{"resources": {"/d/**": {}, "/e/*": {}}}`))
	if got := strings.Join(beyond[1].Resources, " "); got != "/d/any /d/any.any/any" {
		t.Errorf("got %s", got)
	}
}
