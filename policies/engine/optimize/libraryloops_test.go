package optimize_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
)

const builtIn = `data.global.systemtypes["entitlements:1.0"].library`

// Each call takes its parameters from the request, so that one graph meets many.
var snippetCalls = []string{
	`m := %s.utils.v1.input_includes_requirements(input.p)`,
	`m := %s.policy.rbac.v1.roles_bound_to_request_subject`,
	`%s.policy.general.v1.match_glob_action_subject_resource[m] with data.library.parameters as input.p`,
	`%s.policy.general.v1.action_not_excluded[m] with data.library.parameters as {"exclude": input.p.actions}`,
	`%s.policy.abac.v1.user_has_attributes[m] with data.library.parameters as {"attributes": input.wanted}`,
	`%s.policy.abac.v1.resource_has_attributes_glob[m] with data.library.parameters as {"attributes": input.wanted}`,
	`%s.policy.calendar.v1.match_day_of_week[m] with data.library.parameters as {"days": input.names}`,
	`%s.policy.calendar.v1.match_month[m] with data.library.parameters as {"months": input.names}`,
}

func snippetSystem(model string) *policies.Owner {
	rego := ""
	for i, call := range snippetCalls {
		rego += fmt.Sprintf("enforce contains {\"call\": %d, \"message\": m} if { %s }\n", i, fmt.Sprintf(call, builtIn))
	}
	return WithData(System(rego), `{"object": `+model+`}`)
}

func objectOf(keys []string, values *rapid.Generator[string]) *rapid.Generator[string] {
	return rapid.Custom(func(t *rapid.T) string {
		var pairs []string
		for _, key := range rapid.SliceOfNDistinct(rapid.SampledFrom(keys), 0, min(len(keys), 4), rapid.ID).Draw(t, "keys") {
			pairs = append(pairs, key+": "+values.Draw(t, key))
		}
		return "{" + strings.Join(pairs, ", ") + "}"
	})
}

func TestSnippetsMeanTheSameInGoAndInRego(t *testing.T) {
	odd := rapid.SampledFrom([]string{`1`, `"a"`, `null`, `false`, `[]`, `set()`, `["k"]`, `{"k"}`})
	mostly := func(usual *rapid.Generator[string]) *rapid.Generator[string] {
		return rapid.OneOf(usual, usual, usual, usual, odd)
	}
	globs := []string{`"a"`, `"a*"`, `"*"`, `"**"`, `"a/*"`, `"a/**"`, `"a:*"`, `"é/?"`, `"*.b"`, `"{a,b}"`, `"a\\*"`, `"a["`, `""`}
	texts := rapid.SampledFrom([]string{`"a"`, `"a"`, `"ab"`, `"a.b"`, `"a/b"`, `"a/b/c"`, `"a:b"`, `"a*"`, `"a["`, `"é/é"`, `""`, `1`})
	attributes := mostly(objectOf([]string{`"k"`, `"1"`, "1"}, rapid.SampledFrom([]string{`"a"`, "1", "1.0", "false", `["a"]`, `{"k": 1}`})))
	filters := mostly(objectOf([]string{`"actions"`, `"subjects"`, `"resources"`, `"other"`}, mostly(listOf(mostly(rapid.SampledFrom(globs))))))
	names := mostly(listOf(rapid.SampledFrom([]string{`"monday"`, `"MONDAY"`, `"July"`, `"jul"`, `"07"`, "7", "7.0", "70", "-7", `"x"`, `["monday"]`})))
	matches := map[int]int{}
	rapid.Check(t, func(t *rapid.T) {
		system := snippetSystem(fmt.Sprintf(`{"users": %s, "resources": %s, "role_bindings": {"r": {"subjects": {"ids": ["a"]}}}}`,
			objectOf([]string{`"a"`, `"ab"`, `"1"`}, attributes).Draw(t, "users"), objectOf(globs, attributes).Draw(t, "resources")))
		quick := graphOf(t, optimize.All, system)
		plain := graphOf(t, optimize.All.Without(optimize.DirectRules).Without(optimize.ModelIndex), system)
		for range 10 {
			request := objectOf([]string{`"action"`, `"subject"`, `"resource"`, `"actions"`, `"other"`}, texts).Draw(t, "request")
			input := policies.NewDocument(Value(request)).Put(Value(filters.Draw(t, "p")), "p").
				Put(Value(attributes.Draw(t, "wanted")), "wanted").Put(Value(names.Draw(t, "names")), "names")
			outcome := checkAgreement(t, quick, plain, input.Value())
			for call := range snippetCalls {
				matches[call] += strings.Count(outcome, fmt.Sprintf(`"call":%d`, call))
			}
		}
	})
	for call, text := range snippetCalls {
		if matches[call] < 10 {
			t.Errorf("only %d matches of %s", matches[call], text)
		}
	}
}

func TestLibraryLoopsSpareOPA(t *testing.T) {
	system := snippetSystem(`{"users": {"a": {"k": 1}}, "resources": {"a/*": {"k": 1}}}`)
	input := Value(`{"subject": "a", "action": "a", "resource": "a/b", "p": {"actions": ["a*"]}, "wanted": {"k": 1.0}, "names": ["Monday", 7]}`)
	checkAgreement(t, graphOf(t, optimize.All, system), graphOf(t, optimize.None, system), input)
	checkSaves(t, optimize.LibraryLoops, 0.6, input, system)
}

func TestGlobIDsThatCannotMatchAreNotTried(t *testing.T) {
	allocations := func(shortcuts optimize.Shortcuts, ids int) float64 {
		var resources []string
		for i := range ids {
			resources = append(resources, fmt.Sprintf(`"/%d/*.pdf": {"k": 1}`, 1000+i))
		}
		graph := graphOf(t, shortcuts, snippetSystem(`{"resources": {`+strings.Join(resources, ", ")+`}}`))
		input := Value(`{"resource": "/1003/a.pdf", "wanted": {"k": 1}}`)
		if outcome := outcomeOf(graph, input); !strings.Contains(outcome, "Resource /1003/a.pdf has attributes") {
			t.Fatal(outcome)
		}
		return testing.AllocsPerRun(5, func() { graph.Decide(t.Context(), graph.Systems.Get("app"), input, monday) })
	}
	// A bundle has the library's Rego, and the same index.
	for _, shortcuts := range []optimize.Shortcuts{optimize.All, optimize.All.Without(optimize.DirectRules)} {
		if few, many := allocations(shortcuts, 10), allocations(shortcuts, 2000); many > 1.5*few {
			t.Errorf("%.0f allocations among 10 ids, and %.0f among 2,000", few, many)
		}
	}
}

func TestACalendarRulesMistakesAreExplained(t *testing.T) {
	for call, want := range map[string]string{
		`match_day_of_week[_] with data.library.parameters as {"days": [1]}`:        "lower: operand 1 must be string",
		`match_day_of_week[_] with data.library.parameters as {"timezone": "Nope"}`: "unknown time zone Nope",
		`match_month[_] with data.library.parameters as {"timezone": "Nope"}`:       "unknown time zone Nope",
	} {
		graph := graphOf(t, optimize.All, System("enforce contains {} if { "+builtIn+".policy.calendar.v1."+call+" }"))
		if outcome := outcomeOf(graph, Value("{}")); !strings.Contains(outcome, want) {
			t.Errorf("%s gives %s", call, outcome)
		}
	}
}
