package safeguard_test

import (
	"runtime/debug"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
)

// ask returns what a condition comes to, or the message of its problem.
func ask(t *testing.T, data *policies.Document, helpers, condition string) string {
	t.Helper()
	compiled := Compile(t, System("package c\n"+helpers+"\ndefault r := false\nr if {\n"+condition+"\n}"))
	scope := eval.Scope{Compiler: compiled.Compiler, Data: data, Input: ast.MustParseTerm(`{"one": 1}`)}
	got, problem := Evaluator(t).Value(scope, eval.NewQuery(paths.Path{"c", "r"}, nil))
	if problem != nil {
		return problem.Message
	}
	return got.String()
}

// twoHeavyValues are data.a and data.b, which are equal but share nothing.
func twoHeavyValues() *policies.Document {
	heavy := func() *ast.Term {
		items := make([]*ast.Term, 270_000)
		for i := range items {
			items[i] = ast.ArrayTerm(ast.InternedTerm(1))
		}
		return ast.ArrayTerm(items...)
	}
	return policies.NewDocument(ast.NewObject(ast.Item(ast.StringTerm("a"), heavy()), ast.Item(ast.StringTerm("b"), heavy())))
}

const heavyRules = `
	a := data.a
	b := data.b
	both := [a, b]
	by_name := {"a": a, "b": b}
	pairs contains [a, b]
	just_a contains x if x := a
	keyed[x] := 1 if some x in [a]
	id(x) := x
	equal_to(x, y) if x == y
	same(x, x) := true
	same_pair([x, {"k": x}]) := true
	pair(_) := [a, b]
	one_of(x) := 1 if x == 0 else := 2 if x == b`

// A failure here ends the test's process, as it would the server's.
func TestHeavyValuesAreNeverUnified(t *testing.T) {
	defer debug.SetMaxStack(debug.SetMaxStack(4 << 20))
	data := twoHeavyValues()
	const refused = "cannot be matched here"
	for condition, want := range map[string]string{
		"a == b":                                         "true",
		"a = b":                                          "true",
		"x := a; y := b; x == y":                         "true",
		"x := a; y := b; not x == y":                     "false",
		"x := a; y := b; [x, 1] == [y, 2]":               "false",
		"x := a; {1: x} == {1: b}":                       "true",
		"not a == b":                                     "false",
		"not a == data.missing":                          "true",
		"not a == b with data.c.b as 1":                  "true",
		"a == b with equal as false":                     "true",
		"equal_to(a, b)":                                 "true",
		"one_of(a) == 2":                                 "true",
		"id(a) == id(b)":                                 "true",
		"a == [item | some item in b]":                   "true",
		"count({1 | a == b}) == 1":                       "true",
		"x := a; [y] = [x]; y == b":                      "true",
		"some x in both; x == data.b":                    "true",
		"both[_] == by_name[_]":                          refused,
		"every x in both { x == a }":                     "true",
		"some i; both[i] == both[1]; i == 0":             "true",
		"just_a[x] == x":                                 "true",
		"same(a, b)":                                     "true",
		"same(a, [b])":                                   "false",
		`same_pair([a, {"k": b}])`:                       "true",
		"[x, x] = both":                                  "true",
		`by_name = {"a": x, "b": x}`:                     "true",
		"pairs[[x, x]]":                                  "true",
		"pair(1, [x, x])":                                "true",
		"x := a; x == input.one":                         "false",
		"x := b; some y in both; x == y":                 refused,
		"x := by_name; some y in both; x.b == y":         refused,
		"x := id(1); some y in both; not x.c == y":       "true",
		"x := [a, [1]]; some y in [[[1]]]; x[1] == y[0]": "true",
		"x := b; both[_] == x":                           refused,
		"x := b; [x, _] = both":                          refused,
		"x := b; pairs[[x, _]]":                          refused,
		"x := b; id(a, x)":                               refused,
		"x := b; walk(both, [_, x])":                     refused,
		"x := a; y := b; [z, x] = [y, z]":                "true",
		"just_a[b]":                                      refused,
		"keyed[b]":                                       refused,
		"input == a with input as b":                     "would make an input",
		"input.x == a with input.x as b":                 "would make an input",
		"k := b; count([i | both[i] == k])":              "true",
		`lower("") == a with lower as data.b`:            "true",
		"false\n} else if {\nx := a; x == b":             "true",
		"x := a; [y, 1] = [x, z]; y == b":                "true",
	} {
		if got := ask(t, data, heavyRules, condition); !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", condition, got, want)
		}
	}
}

// OPA fills a comprehension's index with the outer variables unbound.
func TestIndexedComprehensionsKeepTheirMeaning(t *testing.T) {
	data := policies.NewDocument(Value(`{"x": [1], "xs": [[1], [2], [1]]}`))
	for _, condition := range []string{
		"k := data.x; [i | data.xs[i] == k] == [0, 2]",
		"k := data.x; [i | k = y; y = data.x; k = data.xs[i]] == [0, 2]",
		"k := data.x; [i | data.xs[i] = k; k == data.x] == [0, 2]",
		"k := [3]; [i | data.xs[i] == k] == []",
	} {
		Equal(t, ask(t, data, "", condition), "true")
	}
}

func TestOrdinaryRulesGainLittle(t *testing.T) {
	for condition, want := range map[string]int{
		`data.a == "a"`:                                0,
		"data.a == input.a":                            0,
		"data.a == [1, 2]":                             0,
		"[_, _] = data.a":                              0,
		"data.a[_].name == input.a":                    0,
		"x := input.a; some y in data.a; x == y":       0,
		"x := lower(data.b); some y in data.a; x == y": 0,
		`sprintf("%v %v", [data.a, data.b]) == data.c`: 0,
		`x := {"a": input.a}; count(x) > 0`:            0,
		"x := data.b; some y in data.a; x == y.name":   1,
		"data.a == data.b":                             2,
	} {
		module := "package policy\nr if {\n" + condition + "\n}"
		plain := ast.MustCompileModules(map[string]string{"m": module})
		r := ast.MustParseRef("data.policy.r")
		body := Compile(t, System(module)).Compiler.GetRulesExact(r)[0].Body
		if gained := len(body) - len(plain.GetRulesExact(r)[0].Body); gained != want {
			t.Errorf("%s became %s", condition, body)
		}
	}
}
