package globs

import (
	"math/rand/v2"
	"strings"
	"testing"
	"unicode/utf8"
)

func TestTheRegularExpressionMatchesWhatOPAWould(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	join := func(most int, parts ...string) (text string) {
		for range random.IntN(most + 1) {
			text += parts[random.IntN(len(parts))]
		}
		return text
	}
	matched := 0
	for range 30_000 {
		pattern := join(7, "a", "b", ".", "é", "*", "*", "**", "?", "{", ",", "}", "{a,b*}", "{,a}", "[ab]", "[!a]", "[a-c]", "[!a-b]", "[", "]", "!", "-", "^", `\*`, `\`, "[.-]", "[b-a]", "\n")
		separators := []rune(join(2, ".", "-", "^", "é"))
		g, err := Compile(pattern, separators...)
		if err != nil {
			continue
		}
		for range 20 {
			text := join(5, "a", "a", "b", ".", "é", "-", "^", "*", ",", "\n")
			want := g.backtracking.Match(text)
			if g.regex() == nil || g.MatchReader(strings.NewReader(text)) != want {
				t.Fatalf("%q with separators %q should give %v on %q, as %v", pattern, string(separators), want, text, g.regex())
			}
			if want {
				matched++
			}
		}
	}
	if matched < 10_000 {
		t.Errorf("only %d texts matched", matched)
	}
}

// OPA's matcher would fill the memory on each of these.
func TestPatternsThatBacktrackEnd(t *testing.T) {
	for _, pattern := range []string{strings.Repeat("*a", 10) + "*b*c", strings.Repeat("{a,a}", 100) + "*b*c", strings.Repeat("{*,a}", 30) + "b*c"} {
		g, err := Compile(pattern, '.')
		if err != nil {
			t.Fatal(err)
		}
		if g.Match(strings.Repeat("a", 200)+"c") || !g.Match(strings.Repeat("a", 200)+"bc") {
			t.Errorf("%s is matched wrongly", pattern)
		}
	}
}

func FuzzBothMatchersAgree(f *testing.F) {
	f.Add("{a,b*}[!a-c]?**\\*.é", "bd.x*.é", ".-")
	f.Fuzz(func(t *testing.T, pattern, text, separators string) {
		g, err := Compile(pattern, []rune(separators)...)
		// JSON and Rego hold only UTF-8.
		if err != nil || !IsQuick(pattern, text) || g.regex() == nil || !utf8.ValidString(pattern+" "+text+" "+separators) {
			return
		}
		if want := g.backtracking.Match(text); g.MatchReader(strings.NewReader(text)) != want {
			t.Fatalf("%q with separators %q should give %v on %q, as %v", pattern, separators, want, text, g.regex())
		}
	})
}
