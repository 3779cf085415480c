package review

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

func modelOf(text string) *Model {
	return NewModel(policies.NewDocument(ast.MustParseTerm(text).Value), false)
}

const roles = `"roles": {"r": {
	"allow": {"include": [{"actions": ["read", "w*"], "resources": ["/a/*"]}], "exclude": [{"actions": ["burn"], "resources": ["/a/x"]}]},
	"deny": {"include": [{"actions": {"drop"}, "resources": {"/b", "*"}}]}}}`

func TestWhatAModelRangesOver(t *testing.T) {
	for model, want := range map[string]string{
		`{"users": {"b": {}, "a": null}, "service_accounts": {"a": {}, "s": {}}, "groups": {"g": {}}}`: "{[a b s] [] []} {[] [] []}",
		`{` + roles + `}`: "{[] [* /a/* /a/x /b] [burn drop read]} {[] [] [w*]}",
		`{"actions": [], "resources": {}, ` + roles + `}`:                                                                                      "{[] [* /a/* /a/x /b] [burn drop read]} {[] [] [w*]}",
		`{"actions": ["read", "x", "read"], "resources": {"/b": {}}, ` + roles + `}`:                                                           "{[] [/b] [read x]} {[] [* /a/* /a/x] [burn drop w*]}",
		`{"users": ["a", {"id": "b"}], "actions": {"read"}, "resources": [{"name": "r"}]}`:                                                     "{[a b] [r] [read]} {[] [] []}",
		`{"actions": {"read": {}, "w": "write"}}`:                                                                                              "{[] [] [read w write]} {[] [] []}",
		`{"users": {"a": {}}, "groups": {"g": {"users": ["a", "ghost"]}}, "role_bindings": {"r": {"subjects": {"ids": ["g", "a", "bound"]}}}}`: "{[a] [] []} {[bound ghost] [] []}",
		`{"users": 1, "roles": [1, {"allow": 2}], "groups": "g", "role_bindings": null}`:                                                       "{[] [] []} {[] [] []}",
		`{"groups": [{"users": ["ghost"]}], "roles": {"r": {"allow": {"include": {"e": {"actions": ["a"], "resources": ["r"]}}}}}}`:            "{[] [r] [a]} {[ghost] [] []}",
		`[]`: "{[] [] []} {[] [] []}",
	} {
		if m := modelOf(model); fmt.Sprint(m.Range, m.beyond) != want {
			t.Errorf("%s\n got %v %v\nwant %s", model, m.Range, m.beyond, want)
		}
	}
}

func TestWhatIsLeftOutIsSaid(t *testing.T) {
	m := modelOf(`{"users": {"a": {}, 1: {}}, "groups": {"g": {"users": ["ghost"]}}, ` + roles + `}`)
	said := strings.Join(m.LeftOut(Given{}), "\n")
	for _, part := range []string{`also name "ghost"`, `also name "w*"`, `A glob, such as "*"`, "model's users have no text", "such as a context"} {
		if !strings.Contains(said, part) {
			t.Errorf("%q is not in\n%s", part, said)
		}
	}
	if said := m.LeftOut(Given{true, true, true, true}); len(said) != 1 || !strings.Contains(said[0], "and the context") {
		t.Errorf("got %q", said)
	}
}

func TestTheRangesBeyondHoldEveryOtherRequestOnce(t *testing.T) {
	before := modelOf(`{"users": {"a": {}}, "actions": ["read"], "resources": {"/b": {}}, "groups": {"g": {"users": ["b", "c"]}}}`)
	after := modelOf(`{"users": {"b": {}}, "actions": ["x"], "resources": {"/c": {}}, ` + roles + `}`)
	var all []Request
	for _, r := range slices.Concat(Ranges(before, after), RangesBeyond(before, after)) {
		for position := range r.Size() {
			all = append(all, r.At(position))
			if r.CountBefore(r.At(position)) != position || r.CountUpTo(r.At(position)) != position+1 {
				t.Errorf("%v is not found at %d", r.At(position), position)
			}
		}
	}
	slices.SortFunc(all, Request.compare)
	const subjects, resources, actions = 4, 7, 6 // with the stranger, and the examples any, /a/any and wany
	if len(all) != subjects*resources*actions || len(slices.Compact(all)) != len(all) {
		t.Errorf("got %d: %v", len(all), all)
	}
}

func TestWhatAModelRulesOut(t *testing.T) {
	typed := modelOf(`{"users": {"a": {}}, "service_accounts": {"s": {}}, "groups": {"g": {"users": ["ghost"]}},
		"resources": {"1": {"type": "record"}, "/docs/*": {"type": "doc"}, "plain": {}, "/docs/plan": {}, "both": {"type": ["doc", "record"]}}, ` + roles + `}`)
	for asked, want := range map[[2]string]bool{
		{"user", "a"}: true, {"service_account", "s"}: true, {"group", "g"}: true, {"user", "ghost"}: true,
		{"user", "s"}: false, {"group", "a"}: false, {"robot", "a"}: false, {"user", "nobody"}: false,
	} {
		if typed.KnowsSubject(asked[0], asked[1]) != want {
			t.Errorf("the subject %v: want %t", asked, want)
		}
	}
	for asked, want := range map[[2]string]bool{
		{"record", "1"}: true, {"doc", "/docs/a.pdf"}: true, {"doc", "/a/b"}: true, {"doc", "/docs/plan"}: true, {"record", "both"}: true,
		{"doc", "1"}: false, {"record", "2"}: false, {"record", "/docs/a"}: false, {"record", "plain"}: false, {"ship", "/a/b"}: false,
	} {
		if typed.KnowsResource(asked[0], asked[1]) != want {
			t.Errorf("the resource %v: want %t", asked, want)
		}
	}
	if twins := modelOf(`{"resources": [{"id": "1", "type": "doc"}, {"id": "1", "type": "pic"}]}`); !twins.KnowsResource("doc", "1") || !twins.KnowsResource("pic", "1") {
		t.Error("an id has lost one of its types")
	}
	if empty := modelOf(`{}`); !empty.KnowsSubject("user", "x") || !empty.KnowsResource("any", "x") || empty.KnowsSubject("robot", "x") {
		t.Error("a model with no names rules out only types of subject")
	}
}
