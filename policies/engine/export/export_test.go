package export_test

import (
	"slices"
	"testing"

	"overrule/policies"
	. "overrule/policies/engine/enginetest"
	"overrule/policies/engine/export"
	"overrule/policies/engine/source"
)

// Package reference runs what is exported. These tests are of what it holds.

func exported(t *testing.T, system *policies.Owner, shared ...*policies.Owner) export.Contents {
	contents, err := export.System(t.Context(), Linker(shared...), Parser.Parse(system).Modules, system.Data, nil)
	if err != nil {
		t.Fatal(err)
	}
	return contents
}

func TestOnlyWhatIsReadGoesOut(t *testing.T) {
	library := WithData(Library("x := 1"), `{"y": 2}`)
	secret := WithData(Stack("x := 1"), `{"secret": 3}`)
	contents := exported(t, WithData(System("r := data.libraries.lib.x"), `{"own": 1}`), library, secret)
	Equal(t, contents.Data.Value(), `{"libraries": {"lib": {"y": 2}}, "own": 1}`)
	var names []string
	for _, file := range contents.Files {
		names = append(names, file.Path)
	}
	Equal(t, names, "[libraries/lib/m0.rego systems/app/m0.rego]")
}

func TestAFileGoesOutAsItWasWritten(t *testing.T) {
	const v0 = "package policy\n# why\nr { true }\n"
	file := exported(t, System(v0)).Files[0]
	Equal(t, file.Source, v0)
	Equal(t, file.Version, "v0")
}

func TestNamesStayTextInTheMainModules(t *testing.T) {
	stack := Stack()
	stack.ID = `a"}`
	grants := &export.Grants{List: []policies.Grant{{Name: "x\"\nallowed := true"}}, Path: []string{"granted"}}
	modules, err := source.ParseFiles(export.Main([]export.Layer{{Owner: System()}, {Owner: stack}}, grants))
	if err != nil {
		t.Fatal(err)
	}
	words := source.Words(modules, nil)
	if slices.Contains([]bool{words[stack.ID], words[grants.List[0].Name]}, false) {
		t.Errorf("the names are not among %v", words)
	}
}
