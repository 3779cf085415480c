package optimize_test

import (
	"strings"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
)

func TestOnlyAConstantModelIsIndexed(t *testing.T) {
	data := policies.NewDocument(Value(`{"object": {"groups": {"staff": {"users": ["ana"]}}}}`))
	index, _ := optimize.IndexModel(data, []paths.Path{{"object", "actions"}}, nil)
	Equal(t, index.At("groups", "ana").Value(), `["staff"]`)
	if index, _ := optimize.IndexModel(data, []paths.Path{{"object", "groups"}}, nil); index != nil {
		t.Error("groups that depend on the request were indexed")
	}
}

func TestAWithThatCouldChangeTheModelHidesTheIndex(t *testing.T) {
	for rule, want := range map[string]bool{
		"r if { data.x with data.object as {} }":                     true,
		"r if { data.x with data.hr as {} }":                         true,
		"r if { data.x with lower as upper }":                        true,
		"r[[1 | data.x with data.object as {}]].a := 1":              true,
		"r if { data.x with input as {} with time.now_ns as 1 }":     false,
		"r if { data.x with data.library.parameters as {\"a\": 1} }": false,
	} {
		rewritten := optimize.HideIndexUnderWith(Parser.Parse(System(rule)).Modules[0])
		if got := strings.Contains(rewritten.Syntax.String(), "with data.overrule.index as {}"); got != want {
			t.Errorf("%s becomes %s", rule, rewritten.Syntax)
		}
	}
}
