package systemdata_test

import (
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/systemdata"
)

func sourceOf(t *testing.T, system *policies.Owner) systemdata.Source {
	compiled := Compile(t, system)
	compiler := Runtime(compiled).Compiler
	return systemdata.Source{
		Owner: system, Rules: optimize.FindConstants(compiled), Compiler: func() *ast.Compiler { return compiler }, Shared: policies.EmptyDocument, Shortcuts: optimize.All,
		Evaluators: Evaluators(t),
	}
}

var noon = time.Date(2030, time.January, 1, 12, 0, 0, 0, time.UTC)

func withGrants(t *testing.T, features string) *systemdata.Data {
	system := WithFeatures(System(), features)
	system.Grants = []policies.Grant{{Name: "brief", ExpiresAt: &noon}, {Name: "lasting"}}
	return systemdata.New(sourceOf(t, system), nil)
}

func TestAGrantExpiresWithNoWrite(t *testing.T) {
	data := withGrants(t, "")
	Equal(t, data.At(noon.Add(-1)).Held, "[brief lasting]")
	Equal(t, data.At(noon).Held, "[lasting]")
	Equal(t, data.At(noon.Add(-time.Hour)).Held, "[brief lasting]")
	Equal(t, data.Lasting().Held, "[lasting]")
}

func TestGrantsJoinWhatIsDeclared(t *testing.T) {
	for features, want := range map[string][2]string{
		"":                    {`{"lasting"}`, "set()"},
		`exceptions := {"a"}`: {`{"a", "lasting"}`, "set()"},
		`exceptions := ["a"]`: {`["a", "lasting"]`, "[]"},
		`exceptions := {"a": 1, "b": false, "lasting": false}`: {`{"a": 1, "b": false, "lasting": true}`, `{"b": false}`},
	} {
		documents := withGrants(t, features).At(noon)
		Equal(t, documents.Folded.At(paths.Exceptions("app")...).Value(), want[0])
		Equal(t, documents.Without([]string{"a", "lasting"}).Folded.At(paths.Exceptions("app")...).Value(), want[1])
	}
	Equal(t, withGrants(t, `exceptions contains "a" if input.urgent`).HasLiveExceptions(), "true")
}

func TestConstantsAreEvaluatedAgainOnlyIfWhatTheyReadChanges(t *testing.T) {
	from := sourceOf(t, WithData(System("package c\nx := data.list[0]"), `{"list": [1]}`))
	first := systemdata.New(from, nil)
	from.Owner = WithData(System(), `{"list": [1], "other": 1}`)
	second := systemdata.New(from, first)
	Equal(t, second.Constants == first.Constants, "true")
	from.Owner = WithData(System(), `{"list": [2], "other": 1}`)
	Equal(t, systemdata.New(from, second).Folded.At("c", "x").Value(), "2")
}

func TestAnEditToTheModelLeavesDeclaredExceptionsAsTheyAre(t *testing.T) {
	system := WithFeatures(System(), `exceptions := {"a"}`)
	from := sourceOf(t, system)
	first := systemdata.New(from, nil)
	from.Owner = WithData(new(*system), `{"object": {"users": {"ana": {}}}}`)
	Equal(t, systemdata.New(from, first).Constants == first.Constants, "true")
}
