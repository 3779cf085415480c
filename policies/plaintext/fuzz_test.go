package plaintext_test

import (
	"strings"
	"testing"

	"overrule/policies"
	"overrule/policies/plaintext"
)

// Whatever is found in a text has a place within it.
func FuzzFindings(f *testing.F) {
	f.Add("{\"a\": [1, {\"b\": 2,}], \"a\": \u201cx\u201d}", "a/1/b")
	f.Add("x := {\"k\": `a\nb`, \"k\": 1} # overrule:ignore A, B\n```", "k")
	f.Fuzz(func(t *testing.T, text, path string) {
		places := plaintext.FindInJSON(text, [][]string{strings.Split(path, "/")})
		for _, syntax := range []plaintext.Syntax{plaintext.JSON, plaintext.Rego} {
			if stray := plaintext.Stray(text, syntax); stray != nil {
				places = append(places, stray.Location)
			}
			for _, repeated := range plaintext.RepeatedKeys(text, syntax) {
				places = append(places, repeated.Location)
			}
		}
		for line := range plaintext.NewSilencer(text) {
			places = append(places, &policies.Location{Line: max(1, line-1), Column: 1})
		}
		lines := strings.Split(text, "\n")
		for _, place := range places {
			if place != nil && (place.Line < 1 || place.Line > len(lines) || place.Column < 1 || place.Column > len(lines[place.Line-1])+1) {
				t.Errorf("%v is not in %q", place, text)
			}
		}
	})
}
