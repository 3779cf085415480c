package library

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// DASOnly is a part of DAS's library that ours lacks on purpose. Rego may name
// one, as the files of a new DAS system do, but reading it fails. Were it merely
// undefined, a deny that rests on it would never fire.
type DASOnly struct {
	Path []string // under data
	What string   // what it is, and what to do about it
	// StandIn is a module in which the part is a rule that fails, here and on stock OPA.
	StandIn File
}

// DASOnlyCode is that of the warning, and of the failure.
const DASOnlyCode = "DAS_ONLY"

var dasOnlyParts = func() (parts []*DASOnly) {
	const forEditor = "serves DAS's own editor, and is not here: remove the rule that reads it"
	for name, what := range map[string]string{
		"sample":      "is Styra's demonstration data, which a new DAS system starts with, and is not here: put your own data in its place",
		"diagnostics": forEditor,
		"object":      forEditor,
	} {
		for _, version := range Versions {
			parts = append(parts, newDASOnly(version, name, "the library's "+name+" "+what))
		}
	}
	return parts
}()

func newDASOnly(version, name, what string) *DASOnly {
	// Its two values conflict. They come from text, so that its type is unknown.
	source := packageStart + version + "\"].library\n\n# " + what + "\n" + name + " := value if some value in json.unmarshal(\"[1, 2]\")\n"
	return &DASOnly{
		Path:    []string{"global", "systemtypes", version, "library", name},
		What:    what,
		StandIn: newFile(Folder+strings.ReplaceAll(version, ":", "-")+"/das_"+name+".rego", source),
	}
}

// DASOnlyAt returns the part that a path under data lies in, or nil.
func DASOnlyAt(path []string) *DASOnly {
	for _, part := range dasOnlyParts {
		if len(path) >= len(part.Path) && slices.Equal(path[:len(part.Path)], part.Path) {
			return part
		}
	}
	return nil
}

// DASOnlyIn returns the part whose stand-in holds a place, or nil.
func DASOnlyIn(place *ast.Location) *DASOnly {
	for _, part := range dasOnlyParts {
		if place != nil && place.File == part.StandIn.Name {
			return part
		}
	}
	return nil
}
