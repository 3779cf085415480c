package sandbox_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

const helpers = `
repeat(text, n) := concat("", [text | some _ in numbers.range(1, n)])
twice(items) := array.concat(items, items)
thousands(text, n) := repeat(repeat(text, 1000), n)
`

func evaluate(t *testing.T, e *eval.Evaluator, expression string) (*ast.Term, *policies.Problem) {
	compiled := Compile(t, System(helpers+"result := "+expression))
	return e.Value(eval.Scope{Compiler: compiled.Compiler, Data: policies.EmptyDocument}, eval.NewQuery(paths.Path{"policy", "result"}, nil))
}

// Unguarded, each of these ends the process, fills the memory or runs for hours.
func TestCallsThatAreRefused(t *testing.T) {
	var doubling []string
	for i := range 40 {
		doubling = append(doubling, fmt.Sprintf(`"d%d": {"allOf": [{"$ref": "#/definitions/d%d"}, {"$ref": "#/definitions/d%[2]d"}]}`, i, i+1))
	}
	for expression, want := range map[string]string{
		`json.match_schema({}, {"$ref": "#"})`:                                                                                       "refers to itself",
		`json.match_schema({}, "{\"not\": {\"$ref\": \"#\"}}")`:                                                                      "refers to itself",
		`json.match_schema({}, {"$ref": "#unknown"})`:                                                                                "refers to itself",
		`json.match_schema({}, {"const": {"$id": "#a"}, "$ref": "#a"})`:                                                              "refers to itself",
		`json.match_schema({}, {"definitions": {"a/b": {"anyOf": [{"$ref": "#/definitions/a~1b"}]}}})`:                               "refers to itself",
		`json.match_schema({}, {"$ref": "#/definitions/d0", "definitions": {"d40": {}, ` + strings.Join(doubling, ", ") + "}})":      "too many times",
		`json.match_schema({}, concat("", ["{\"$ref\": \"file:///x\", \"x\": 1e999999", "}"]))`:                                      "cannot be checked",
		`json.match_schema({}, {concat("", ["$", "ref"]): "file:///x"})`:                                                             "outside itself",
		`strings.render_template(thousands("{{if 1}}", 11), {})`:                                                                     "more than 10000 actions",
		`strings.render_template("{{$x := 1}}{{range 50}}{{$x = print $x $x}}{{end}}", {})`:                                          "more than 32 MiB",
		`glob.match(thousands("{", 2), [], "a")`:                                                                                     "nested deeper",
		`regex.match(thousands("a", 2000), "a")`:                                                                                     "longer than 1 MiB",
		`regex.globs_match(thousands("a", 5), "a")`:                                                                                  "longer than 4 KiB",
		`regex.split("", thousands("a", 5000))`:                                                                                      "larger than 32 MiB",
		`json.remove({}, [thousands("a/", 2)])`:                                                                                      "longer than 1000 keys",
		`json.unmarshal(thousands("9", 5))`:                                                                                          "more than 4096 digits",
		`indexof_n(thousands("a", 100), thousands("a", 50))`:                                                                         "too long",
		`sprintf(repeat("%999999[1]d", 40), [1])`:                                                                                    "larger than 32 MiB",
		`concat(thousands("a", 40), [text | some text in split(thousands("a", 1), "")])`:                                             "larger than 32 MiB",
		`sprintf(thousands("%999999d", 1), numbers.range(1, 1000))`:                                                                  "larger than 32 MiB",
		`regex.is_valid(concat("", ["(?i)", repeat("[B-\\x{1E942}]", 5000)]))`:                                                       "wide classes",
		`json.verify_schema({"pattern": concat("", ["(?i)", repeat("[B-\\x{1E942}]", 5000)])})`:                                      "wide classes",
		`json.match_schema({"a": thousands("a", 900)}, {"properties": {"a": {"pattern": repeat("[a-z]{1000}", 3)}}})`:                "too many ways",
		`yaml.unmarshal(concat("", [sprintf("k%d: 1\n", [i]) | some i in numbers.range(1, 20000)]))`:                                 "more than 16384 keys",
		`regex.template_match(repeat("<[a-z]{1000}>", 3), thousands("a", 900), "<", ">")`:                                            "too many ways",
		`regex.find_all_string_submatch_n(thousands("()", 1), thousands("a", 100), -1)`:                                              "larger than 32 MiB",
		`graphql.is_valid(thousands("{a}", 100), "")`:                                                                                "longer than 256 KiB",
		`net.cidr_contains_matches(split(thousands("a,", 3), ","), split(thousands("a,", 3), ","))`:                                  "pairs",
		`units.parse(thousands("9", 1000))`:                                                                                          "digits in a row",
		`units.parse_bytes(thousands("9", 1000))`:                                                                                    "digits in a row",
		`rego.parse_module("a", thousands("9", 1000))`:                                                                               "digits in a row",
		`json.match_schema(thousands("9", 1000), {})`:                                                                                "digits in a row",
		`union({{[i, -i, [i]], [[i], -i, -i]} | some i in numbers.range(1, 3000)} | {{n | some n in numbers.range(-50000, 50000)}})`: "same hash",
		`object.union_n([{[i, 20000 - i]: 1} | some i in numbers.range(1, 20000)])`:                                                  "same hash",
		`json.marshal_with_options([[[[[[[[[[numbers.range(1, 100000)]]]]]]]]]], {"indent": repeat(" ", 40)})`:                       "larger than 32 MiB",
		`bits.lsh(1, 1000000)`:                                              "4096 digits",
		`round(json.unmarshal("1e30000"))`:                                  "4096 digits",
		`to_number("1e-30000") + 1`:                                         "4096 digits",
		`replace("a", thousands("a", 1000), "")`:                            "longer than 64 KiB",
		`strings.replace_n({thousands("a", 1000): ""}, "a")`:                "longer than 64 KiB",
		`trim(thousands("é", 500), concat("", [thousands("è", 250), "é"]))`: "too many characters",
		`yaml.marshal([{i: 1 | some i in numbers.range(1, 20000)}])`:        "more than 16384 keys",
		`units.parse("1e9999")`:                                             "4096 digits",
		`1e-3000 * 1e-3000`:                                                 "4096 digits",
		`1e-3000 / 1e3000`:                                                  "4096 digits",
		`product([1e-300 | some _ in numbers.range(1, 100)])`:               "4096 digits",
		`graph.reachable_paths({i: numbers.range(i + 1, 41) | some i in numbers.range(1, 40)}, [1])`: "too many paths",
	} {
		_, problem := evaluate(t, Evaluator(t), expression)
		if problem == nil || !strings.Contains(problem.Message, want) {
			t.Errorf("%.80s gives %v, want %q", expression, problem, want)
		}
	}
}

func TestTheirOrdinaryNeighboursRun(t *testing.T) {
	for expression, want := range map[string]string{
		`json.match_schema({"a": {"a": 1}}, {"type": "object", "properties": {"a": {"$ref": "#"}}})[0]`:                               "false",
		`json.match_schema({}, {"definitions": {"a": {"$id": "#a", "type": "object"}}, "$ref": "#a"})[0]`:                             "true",
		`json.match_schema({"not": {}}, {"properties": {"not": {"$ref": "#"}}})[0]`:                                                   "true",
		`strings.render_template("{{range .a}}{{printf \"%3v\" .}}{{else}}none{{end}}{{.b}}", {"a": [1, 2]})`:                         `"  1  2<undefined>"`,
		`regex.match(concat("", [thousands("(a)|", 2), "b"]), "b")`:                                                                   "true",
		`count({n | some n in numbers.range(1, 20000)} | {n | some n in numbers.range(10001, 30000)})`:                                "30000",
		`count(object.union_n([{"a": i, [1, 2]: i, [2, 1]: i} | some i in numbers.range(1, 20000)]))`:                                 "3",
		`json.marshal_with_options({"a": [1]}, {"indent": " ", "prefix": ">"})`:                                                       `">{\n> \"a\": [\n>  1\n> ]\n>}"`,
		`sprintf("%5.1f%% of 1000000", [1.5])`:                                                                                        `"  1.5% of 1000000"`,
		`count(json.unmarshal(concat("", ["\"", thousands("9", 5), "\""])))`:                                                          "5000",
		`glob.match(repeat("{0,1,2,3,4,5,6,7,8,9}", 30), [], repeat("7", 30))`:                                                        "true",
		`regex.match("^[a-z]{1000}a*$", thousands("a", 200))`:                                                                         "true",
		`count(regex.find_n("^b|\\ba{2}", thousands("baa aa", 10), -1))`:                                                              "10001",
		`count(regex.split("\\s*", thousands("é ", 20)))`:                                                                             "20001",
		`[300.0 in numbers.range(1, 300), 0 in numbers.range(1, 300), 300 in {-n: n | some n in numbers.range(1, 300)}]`:              "[true, false, true]",
		`[glob.match(repeat("{a,a}", 60), [], repeat("a", n)) | some n in [60, 61]]`:                                                  "[true, false]",
		`[glob.match("*a*a*a*a*a*a*a*a*a*a*b*c", stops, concat("", [repeat("a", 200), ".bc"])) | some stops in [[], null, ["-"], 1]]`: "[false, true, true]",
		`json.match_schema({"a": thousands("a", 900)}, {"properties": {"a": {"pattern": "^[a-z]{1,64}[0-9]{1,64}$"}}})[0]`:            "false",
		`count(yaml.unmarshal(thousands("- a: 1\n", 20)))`:                                                                            "20000",
		`[1e-300 * 1e300 > 0.5, to_number("1e300") > 1]`:                                                                              "[true, true]",
		`graph.reachable_paths({"a": ["b"], "b": ["a"]}, ["a"])`:                                                                      `{["a", "b"]}`,
		`[glob.match("a*-", null, "abc"), glob.match("a*", ["-"], "abc")]`:                                                            "[false, true]",
	} {
		value, problem := evaluate(t, Evaluator(t), expression)
		if problem != nil || value == nil || value.String() != want {
			t.Errorf("%s gives %v %v, want %s", expression, value, problem, want)
		}
	}
}

// Each of these would take from ten seconds to hours.
func TestCallsThatStopAtTheDeadlineAndLeaveNothingRunning(t *testing.T) {
	for _, expression := range []string{
		`strings.render_template("{{range 1000000000000}}{{end}}", {})`,
		`regex.match(concat("", [repeat("[a-z]{1000}", 50), "b"]), thousands("a", 9000))`,
		`glob.match(concat("", [thousands("*a", 5), "?c*"]), [], thousands("a", 9000))`,
		`regex.find_n("a*b|a", thousands("a", 2000), -1)`,
		`regex.replace(thousands("a", 2000), "^.|a*b|a", "")`,
		`[(1.00000000000000000000001 in d) | a := [1.00000000000000000000002 | some _ in numbers.range(1, 20000)]; d := twice(twice(twice(twice(twice(twice(twice(a)))))))]`,
	} {
		leftovers := &sandbox.Leftovers{}
		e := eval.New(t.Context(), eval.Settings{Limit: 500 * time.Millisecond, Leftovers: leftovers})
		_, problem := evaluate(t, e, expression)
		e.Close()
		if problem == nil || problem.Code != eval.TimeoutCode {
			t.Errorf("%s gives %v", expression, problem)
		}
		for giveUp := time.Now().Add(time.Minute); leftovers.Running() > 0; time.Sleep(10 * time.Millisecond) {
			if time.Now().After(giveUp) {
				t.Fatalf("%s is still running", expression)
			}
		}
	}
}
