package lint

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// helperNames are the library's helpers that hold names from the object model, and the part that has those names.
var helperNames = map[string]struct {
	part string
	keys int // how many lie between the helper and the names
}{
	"groups_for_subject":                   {"groups", 0},
	"dynamic_groups_by_subject":            {"groups", 1},
	"roles_bound_to_subject":               {"role_bindings", 0},
	"nontransitive_roles_bound_to_subject": {"role_bindings", 0},
	"direct_roles_by_subject":              {"role_bindings", 1},
	"dynamic_roles_by_subject":             {"role_bindings", 1},
	"transitive_roles":                     {"role_bindings", 1},
	"subjects_for_role":                    {"roles", 0},
	"role_can_do_what":                     {"roles", 0},
}

// readNameInHelper reads `"staff" in groups_for_subject(…)` as a mention of data.object.groups.staff, so that its spelling is checked.
func (l *linter) readNameInHelper(r *rule, searched, name *ast.Term) {
	helper := r.resolve(searched)
	if call, isCall := helper.Value.(ast.Call); isCall {
		helper = r.spellOut(call[0])
	}
	path, _ := dataPath(helper)
	if !path.IsBuiltIn() || len(path) < library.SnippetDepth {
		return
	}
	names, holdsNames := helperNames[path[library.SnippetDepth-1]]
	text := keyText(r.resolve(name))
	place := source.Locate(name.Location)
	if holdsNames && len(path) == library.SnippetDepth+names.keys && text != "" && place != nil {
		named := paths.Model.Child(names.part, text)
		l.data = append(l.data, Mention{Path: named, Place: place, From: len(named) - 1})
	}
}
