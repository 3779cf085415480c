package safeguard_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/safeguard"
)

var (
	seed  = flag.Uint64("seed", 1, "the seed of the generated rules")
	rules = flag.Int("rules", 100, "how many generated rules must give something")
)

const helpers = `package c
pairs contains [a, b] if { a := data.xs[_]; b := data.ys[_] }
members contains x if x = data.xs[_]
keyed[k] := v if { v := data.m[k] }
nested[k][j] := v if { v := data.m[k][j] }
same(x, x) := x
same_within([x, x]) := true
first([x, _]) := x
twice(x) := [x, x]
either(x, y) := x if x == y else := y
`

// writer writes rules that are mostly unification, over a few variables so that they often meet.
type writer struct{ *rand.Rand }

func (w writer) pick(choices ...string) string { return choices[w.IntN(len(choices))] }

// fill replaces each of the template's placeholders.
func (w writer) fill(template string, depth int) string {
	var out strings.Builder
	for _, c := range template {
		switch c {
		case 'V':
			out.WriteString(w.pick("x", "y", "z"))
		case 'T':
			out.WriteString(w.term(depth - 1))
		case 'B':
			out.WriteString(w.body(depth - 1))
		default:
			out.WriteRune(c)
		}
	}
	return out.String()
}

func (w writer) term(depth int) string {
	if depth <= 0 || w.IntN(3) == 0 {
		return w.fill(w.pick("V", "V", "V", "V", "_", "1", "[1]", "data.one", "input.a", "data.xs[_]", "data.ys[_]", "data.xs[V]", "V[0]", "V[_]"), 0)
	}
	return w.fill(w.pick("[T, T]", "[V, V]", "[T]", `{"a": T}`, "{T}", "{V: T}", "data.m[T]", "pairs[T]", "members[T]", "keyed[T]", "nested[V][V]",
		"same(T, T)", "first(T)", "twice(T)", "either(T, T)", "[V | B]", "{T | B}", "{V: T | B}", "count(T)"), depth)
}

func (w writer) body(depth int) string {
	expressions := make([]string, 1+w.IntN(3))
	for i := range expressions {
		expressions[i] = w.fill(w.pick("T = T", "T = T", "V = T", "V = data.xs[_]", "V = data.ys[_]", "T == T", "not T == T", "T", "pairs[[T, T]]",
			"twice(T, T)", "same_within(T)", "walk(data.xs, [_, T])", "every e in data.ys { e == T }", "T == T with input.a as V", "T = T with data.one as T"), depth)
	}
	return strings.Join(expressions, "; ")
}

func TestRulesMeanWhatTheyDid(t *testing.T) {
	random := writer{rand.New(rand.NewPCG(*seed, 0))}
	data := policies.NewDocument(Value(`{"one": 1, "xs": [1, [1], [1, 1], [[1], 1], {"a": 1}, 0], "ys": [[1], 1, [1, 1]], "m": {"a": {"a": 1, "b": [1]}, "b": [0, 1]}}`))
	query := eval.NewQuery(paths.Path{"c", "r"}, nil)
	answer := func(compiler *ast.Compiler) string {
		e := eval.New(t.Context(), eval.Settings{Limit: time.Minute, Shared: policies.EmptyDocument})
		defer e.Close()
		value, problem := e.Value(eval.Scope{Compiler: compiler, Data: data, Input: ast.MustParseTerm(`{"a": [1]}`)}, query)
		if problem != nil {
			return "a problem"
		}
		return fmt.Sprint(value)
	}
	for fired := 0; fired < *rules; {
		rule := random.fill("r contains "+random.pick("1", "V", "[V, V]")+" if { V = data.xs[_]; B }", 3)
		module, err := ast.ParseModule("m.rego", helpers+rule)
		if err != nil {
			t.Fatal(err)
		}
		plain, guarded := ast.NewCompiler(), ast.NewCompiler()
		plain.Compile(map[string]*ast.Module{"m": module})
		if plain.Failed() {
			continue
		}
		isDoomed := false
		safeguard.AddTo(guarded, func(*ast.Location, string) { isDoomed = true })
		guarded.Compile(map[string]*ast.Module{"m": module})
		got := answer(guarded)
		if isDoomed {
			continue // OPA as it comes would end the process
		}
		want := answer(plain)
		if got != want {
			t.Errorf("%s\ngives %s, want %s\n%s", rule, got, want, guarded.GetRulesExact(query.Path.Ref())[0])
		}
		if strings.HasPrefix(want, "{") {
			fired++
		}
	}
}
