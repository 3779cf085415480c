package phrase_test

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/phrase"
)

func TestAnyValueIsWrittenShortAndOnOneLine(t *testing.T) {
	wide := ast.NewArray(slices.Repeat([]*ast.Term{ast.StringTerm("é\n")}, 100_000)...)
	deep := ast.Value(ast.Null{})
	for range 500 {
		deep = policies.Nest(deep, "k")
	}
	for name, value := range map[string]ast.Value{
		"a text": ast.String(strings.Repeat("é\n", 100_000)), "a number": ast.Number(strings.Repeat("9", 5000)),
		"wide": wide, "deep": deep, "a long key": policies.Nest(wide, strings.Repeat("k", 100_000)),
	} {
		text, short := phrase.Value(value), policies.AppendJSON(nil, phrase.Short(value))
		if len(text) > 250 || strings.Contains(text, "\n") || !utf8.ValidString(text) || len(short) > 2000 || !strings.Contains(string(short), "…") {
			t.Errorf("%s is written in %d bytes, and shortened to %d: %.300s", name, len(text), len(short), text)
		}
	}
	Equal(t, phrase.Value(Value(`{"a": [1, {2}]}`)), `{"a": [1, {2}]}`)
}

func TestOnlyWhatIsNearIsCalledSo(t *testing.T) {
	for pair, want := range map[[2]string]string{
		{`"read"`, `"write"`}:  "",
		{`"v1"`, `"v2"`}:       "",
		{`1`, `2`}:             "",
		{`null`, `2`}:          "",
		{`"read "`, `"read"`}:  `"read " and "read" differ only by a space`,
		{`"/a/"`, `"/a"`}:      `"/a/" and "/a" differ only by a slash`,
		{`"raed"`, `"read"`}:   `"raed" and "read" are spelt almost alike`,
		{`7`, `"7"`}:           `7 is a number, not a string`,
		{`{"id": "a"}`, `"a"`}: `an object never equals a string`,
	} {
		Equal(t, phrase.Near(Value(pair[0]), Value(pair[1])), want)
	}
	names := slices.Values([]string{"id", "user_id", "ana@acme.test", "cost_centre"})
	for name, want := range map[string]string{"userId": "user_id", "ana": "ana@acme.test", "cost_cnetre": "cost_centre", "ip": "", "team": ""} {
		Equal(t, phrase.Alike(name, names), want)
	}
}

func TestALongListIsCut(t *testing.T) {
	Equal(t, phrase.Named("role", strings.Fields("a b c d e f g h i j")), `the roles "a", "b", "c", "d", "e", "f", "g" and 3 more`)
}
