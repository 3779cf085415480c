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

func TestAModuleThatIsOnlyMovedKeepsItsLines(t *testing.T) {
	stack := Stack("# why\npackage policy\n\n\nx   := 1\n")
	Equal(t, exported(t, System("r := data.stacks.guard.policy.x"), stack).Files[0].Source, "# why\npackage stacks.guard.policy\n\n\nx   := 1\n")
}

func TestReadingAnnotationsInOneCompilationChangesNoOtherBundle(t *testing.T) {
	linker := Linker(Library("# METADATA\n# title: a title\nx := 1"))
	libraryFor := func(rule string) string {
		contents, err := export.System(t.Context(), linker, Parser.Parse(System(rule)).Modules, policies.EmptyDocument, nil)
		if err != nil {
			t.Fatal(err)
		}
		return contents.Files[0].Source
	}
	before := libraryFor("r := data.libraries.lib.x")
	libraryFor("r := [data.libraries.lib.x, rego.metadata.rule()]")
	Equal(t, libraryFor("r := data.libraries.lib.x"), before)
}

func TestCopiesAreMaskedUnlessARuleWouldNotice(t *testing.T) {
	const masks = "package system.log\nmask contains \"/input/a\""
	for other, want := range map[string]bool{
		"package system.log\ndrop if { some mask_path in mask; {mask: 1}[mask]; mask_path }": true,
		"package system.log\nf(mask) := mask":                                                true,
		"package system.log\nimport data.c.mask\nr := mask":                                  false,
		"package c\nr := data.system.log.mask":                                               false,
		"package c\nr := data.system.log.mask_as_written":                                    false,
	} {
		files := exported(t, System(masks, other)).Files
		if got := slices.ContainsFunc(files, func(file source.File) bool { return file.Path == "overrule/masks.rego" }); got != want {
			t.Errorf("with %q, masking copies is %v", other, got)
		}
	}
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
