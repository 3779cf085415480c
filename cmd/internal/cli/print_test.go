package cli

import (
	"strings"
	"testing"
)

func TestATableLinesUpWideAndCombiningCharacters(t *testing.T) {
	var out strings.Builder
	newPrinter(&out).table([]string{"WHO", "DOES"}, [][]string{{"山田太", "read"}, {"Jose\u0301", "write"}})
	const want = "WHO     DOES\n山田太  read\nJose\u0301    write\n"
	if out.String() != want {
		t.Errorf("got\n%swant\n%s", out.String(), want)
	}
}
