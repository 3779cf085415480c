package plaintext_test

import (
	"fmt"
	"strings"
	"testing"

	"overrule/policies/plaintext"
)

func TestRepeatedKeys(t *testing.T) {
	for text, want := range map[string]string{
		`{"a": 1, "b": {"a": 2}, "c": [{"a": 1}, {"a": 2}]}`: "",
		`{"a": "a", "b": "\"a\": ", "c": ["a", "a"]}`:        "",
		"{\"a\": {\"x\": 1},\n  \"a\": 2}":                   `2:3 "a" 1`,
		`{"é": 1, "\u00e9": 2}`:                              `1:10 "é" 1`,
		"x := {\"a\": 1, # \"a\": 2,\n\"b\": `\"a\":`}":      "",
		`x := {"a": f(1, 2), "a": 1}`:                        `1:21 "a" 1`,
	} {
		got := ""
		for _, found := range plaintext.RepeatedKeys(text, plaintext.Rego) {
			words := strings.Fields(found.Message)
			got += fmt.Sprintf("%d:%d %s %s", found.Location.Line, found.Location.Column, words[2], words[11])
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func TestStray(t *testing.T) {
	for _, c := range []struct {
		syntax            plaintext.Syntax
		text, place, says string
	}{
		{plaintext.Rego, "# café\nx := \"“a”\"\ny :=\u00a01", "3:5", "no-break space (U+00A0)"},
		{plaintext.Rego, "x := `\n'`\ny := “a”", "3:6", "curly quote “"},
		{plaintext.Rego, "y := \"a”\n", "1:8", "curly quote ”"},
		{plaintext.Rego, "```rego\nx := 1\n```", "1:1", "Markdown fence"},
		{plaintext.Rego, "x := 1\n\x1b[0m", "2:1", "colour code"},
		{plaintext.Rego, "x := 1 // one", "1:8", "starts with #"},
		{plaintext.Rego, "x\u200b := [1,]", "1:2", "U+200B"},
		{plaintext.JSON, "{\n\t\"a\": \"b\tc\"}", "2:9", "a tab"},
		{plaintext.JSON, "{\"a\": [1],\n\n}", "1:10", "trailing comma"},
		{plaintext.JSON, "{'a': 1}", "1:2", "single quote"},
		{plaintext.JSON, "{\"a\": 1 // one\n}", "1:9", "no comments"},
	} {
		found := plaintext.Stray(c.text, c.syntax)
		if found == nil || found.Location.String() != ":"+c.place || !strings.Contains(found.Message, c.says) {
			t.Errorf("%q: got %v, want %s %s", c.text, found, c.place, c.says)
		}
	}
	for _, text := range []string{"x := [1,] if {", "x := `", `"\`} {
		if found := plaintext.Stray(text, plaintext.Rego); found != nil {
			t.Errorf("%q: found %v", text, found)
		}
	}
}

func TestACommentSilencesItsOwnLineOrTheNext(t *testing.T) {
	s := plaintext.NewSilencer("a # overrule:ignore A_B, C since it is so\nb\n  # overrule:ignore D\n# overrule:ignore E\nc\nd")
	var silenced []string
	for line := 1; line <= 6; line++ {
		for _, code := range []string{"A", "A_B", "C", "D", "E"} {
			if s.Silences(line, code) && line != 3 && line != 4 {
				silenced = append(silenced, fmt.Sprint(line, code))
			}
		}
	}
	if got := fmt.Sprint(silenced); got != "[1A_B 1C 5D 5E]" {
		t.Errorf("got %s", got)
	}
}
