package review

import (
	"strings"
	"testing"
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
		examples := Sorted(examplesFor(Sorted(strings.Fields(change[0])), Sorted(strings.Fields(change[1]))))
		if got := strings.Join(examples, " "); got != want {
			t.Errorf("%q: got %q, want %q", change, got, want)
		}
	}
}
