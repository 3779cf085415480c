package policies_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"pgregory.net/rapid"

	"overrule/policies"
	"overrule/policies/propertytest"
)

func TestMain(m *testing.M) {
	propertytest.Seed(300)
	os.Exit(m.Run())
}

func TestSelectors(t *testing.T) {
	need := func(key string, values ...string) []policies.Requirement {
		return []policies.Requirement{{Key: key, Values: values}}
	}
	labels := policies.Labels{"region": "us-east-1", "acme.test/team": "iam", "acme.test/tier": "gold", "pci": ""}
	for _, c := range []struct {
		selector policies.Selector
		want     bool
	}{
		{policies.Selector{}, false},
		{policies.Selector{AllSystems: true}, true},
		{policies.Selector{AllSystems: true, Exclude: need("pci")}, false},
		{policies.Selector{Include: need("pci")}, true},
		{policies.Selector{Include: need("region", "us-*")}, false},
		{policies.Selector{Include: need("region", "eu", "us-**")}, true},
		{policies.Selector{Include: need("Region")}, false},
		{policies.Selector{Include: need("*", "iam")}, false},
		{policies.Selector{Include: need("acme.test/*")}, true},
		{policies.Selector{Include: append(need("acme.test/*"), need("missing")...)}, false},
		{policies.Selector{Include: need("pci"), Exclude: append(need("missing"), need("**", "gold")...)}, false},
	} {
		if matcher, err := c.selector.Compile(); err != nil || matcher.Matches(labels) != c.want {
			t.Errorf("%+v: want %v, error %v", c.selector, c.want, err)
		}
	}
}

func TestASelectorWithinAnotherMatchesNothingMore(t *testing.T) {
	words := rapid.SampledFrom([]string{"a", "b", "*"})
	values := rapid.SampledFrom([]string{"a", "b", "*", "**", "a*", "a-b", "?", `\*`, "[*]", "{a,*}"})
	requirements := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) policies.Requirement {
		return policies.Requirement{Key: words.Draw(t, "key"), Values: rapid.SliceOfN(values, 0, 2).Draw(t, "values")}
	}), 0, 2)
	selectors := rapid.Custom(func(t *rapid.T) policies.Selector {
		return policies.Selector{AllSystems: rapid.Bool().Draw(t, "all"), Include: requirements.Draw(t, "include"), Exclude: requirements.Draw(t, "exclude")}
	})
	rapid.Check(t, func(t *rapid.T) {
		inner := selectors.Draw(t, "inner")
		outer := selectors.Draw(t, "outer")
		second := selectors.Draw(t, "second")
		a, _ := inner.Compile()
		b, _ := outer.Compile()
		c, _ := second.Compile()
		for _, labels := range rapid.SliceOfN(rapid.MapOf(words, values), 10, 10).Draw(t, "labels") {
			if !inner.Within(inner) || (inner.WithinAny([]policies.Selector{outer, second}) && a.Matches(labels) && !b.Matches(labels) && !c.Matches(labels)) {
				t.Fatalf("wrong for %v", labels)
			}
		}
	})
}

// put is Document.Put on plain maps.
func put(value any, path []string, item any) any {
	if len(path) == 0 {
		return item
	}
	object, isObject := value.(map[string]any)
	if _, found := object[path[0]]; item == nil && (!isObject || !found) {
		return value
	}
	edited := map[string]any{}
	maps.Copy(edited, object)
	edited[path[0]] = put(object[path[0]], path[1:], item)
	if edited[path[0]] == nil {
		delete(edited, path[0])
	}
	return edited
}

func TestDocumentsAndTheirEditsAgreeWithPlainMaps(t *testing.T) {
	paths := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "a/b", "", "\x00"}), 1, 3)
	values := rapid.SampledFrom([]any{nil, nil, json.Number("1"), json.Number("1.0"), "x", []any{"y"}, map[string]any{}, map[string]any{"a": "z"},
		map[string]any{"a": map[string]any{"b": json.Number("1")}, "a/b": map[string]any{"": map[string]any{}}},
	})
	rapid.Check(t, func(t *rapid.T) {
		owner := policies.NewOwner(policies.Library, "x")
		plain := any(map[string]any{})
		for range 15 {
			next := *owner
			for range rapid.IntRange(1, 3).Draw(t, "edits") {
				path := paths.Draw(t, "path")
				value := values.Draw(t, "value")
				plain = put(plain, path, value)
				switch {
				case value == nil:
					next.Data = next.Data.With(path, nil)
				case rapid.Bool().Draw(t, "cold"):
					next.Data = next.Data.With(path, policies.DocumentToKeep(ast.MustInterfaceToValue(value), len(path)))
				default:
					next.Data = next.Data.Put(ast.MustInterfaceToValue(value), path...)
				}
			}
			if !policies.Identical(next.Data.Value(), ast.MustInterfaceToValue(plain)) {
				t.Fatalf("got %s, want %v", next.Data.Value(), plain)
			}
			edits := policies.Edits(owner, &next)
			forward, err := policies.Patch("x", owner, edits)
			for i := range edits {
				edits[i] = edits[i].Reversed()
			}
			backward, _ := policies.Patch("x", &next, edits)
			if err != nil || !policies.Identical(forward.Data.Value(), next.Data.Value()) || !policies.Identical(backward.Data.Value(), owner.Data.Value()) {
				t.Fatalf("the edits %s do not lead between %s and %s: %v", policies.Encode(edits), owner.Data.Value(), next.Data.Value(), err)
			}
			owner = &next
		}
	})
}

func TestChangingOneUserStoresOneUser(t *testing.T) {
	users := ast.NewObject()
	for i := range 2000 {
		users.Insert(ast.StringTerm(strconv.Itoa(i)), ast.ObjectTerm(policies.Item("level", ast.Number("1"))))
	}
	owner := policies.NewOwner(policies.System, "app")
	owner.Data = owner.Data.Put(users, "object", "users")
	// Enough edits to pass the point at which they are merged.
	for i := range 1000 {
		next := *owner
		next.Data = owner.Data.Put(ast.Number("2"), "object", "users", strconv.Itoa(i), "level")
		if i%250 == 0 {
			whole, _ := policies.ParseJSON(policies.AppendJSON(nil, next.Data.Value())) // as a folder would bring it
			next.Data = policies.NewDocument(whole)
		}
		want := fmt.Sprintf(`[{"key":"app/data/object/users/%d/level","before":1,"after":2}]`, i)
		if got := string(policies.Encode(policies.Edits(owner, &next))); got != want {
			t.Fatalf("got %.200s, want %s", got, want)
		}
		owner = &next
	}
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{`{"a": [1, 2.50, -0, 1e3, null, true]}`, `"\u2028\u0000\ud800é"`, `[[[]]]`, `{"\"[": "]\\"}`, `{`, `1 2`, `{"é\n\u007f": "😀<"}`, strings.Repeat("[", 400) + strings.Repeat("]", 400)} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		value, err := policies.ParseJSON(text)
		if err != nil {
			return
		}
		written := policies.AppendJSON(nil, value)
		if again, err := policies.ParseJSON(written); err != nil || !policies.Identical(value, again) {
			t.Fatalf("%s was written as %s: %v", text, written, err)
		}
		nested := policies.Nest(value, "a", "b", "c")
		kept, err := policies.Patch("x", policies.NewOwner(policies.Library, "x"), []policies.Edit{{Key: policies.NewKey("x", policies.DataPart), After: policies.AppendJSON(nil, nested)}})
		if err != nil || !policies.Identical(kept.Data.Value(), nested) || !policies.Identical(policies.DocumentToKeep(nested, 0).Value(), nested) {
			t.Fatalf("%s is not the same once it has been held cold: %v", text, err)
		}
		limits := policies.Limits{InputBytes: 1 << 30, Nesting: 2}
		if _, err := limits.CheckInput(value); policies.LongestNumber(value) <= policies.MaxDigits && (err != nil) != policies.JSONDeeperThan(written, 2) {
			t.Fatalf("the two measures of depth disagree on %s", written)
		}
	})
}

func FuzzPaths(f *testing.F) {
	f.Add("a/b", "~1%2F\x00")
	f.Fuzz(func(t *testing.T, a, b string) {
		want := []string{a, b}
		if _, _, got := policies.NewKey("id", policies.DataPart, a, b).Split(); !slices.Equal(got, want) {
			t.Fatalf("a key gave back %q", got)
		}
		if got := policies.ParseDataPath(policies.FormatDataPath(want)); a != "" && b != "" && !slices.Equal(got, want) {
			t.Fatalf("a data path gave back %q", got)
		}
	})
}

func TestSharingChangesNoValue(t *testing.T) {
	parse := func(text string) ast.Value { return ast.MustParseTerm(text).Value }
	for _, text := range []string{`[1]`, `[1.0]`, `["1"]`, `{1}`, `{"a": [], "b": {}}`, `{"a": {}, "b": []}`, `{"a": "b"}`, `["a", "b"]`, `null`} {
		if got := policies.Share(parse(text)); !policies.Identical(got, parse(text)) {
			t.Errorf("%s became %s", text, got)
		}
	}
	first := policies.Share(parse(`[]`))
	second := policies.Share(parse(`[]`))
	if first != second {
		t.Error("equal values are held twice")
	}
}
