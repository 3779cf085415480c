package optimize

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// For role matching, each role is packed into one string, which takes less memory than
// its objects and is quicker to go through. Each part is followed by a mark:
//
//	role    four lists: allow's include and exclude, then deny's
//	list    entries, each of which is its actions and then its resources
//	actions globs, as are the resources
const (
	endOfGlob  = "\x00"
	endOfGlobs = "\x01"
	endOfList  = "\x02"
)

var (
	outcomeKeys  = []*ast.Term{ast.StringTerm("allow"), ast.StringTerm("deny")}
	includeKey   = ast.StringTerm("include")
	excludeKey   = ast.StringTerm("exclude")
	actionsKey   = ast.StringTerm("actions")
	resourcesKey = ast.StringTerm("resources")
)

// packRoles gives null for a role of a shape that only the Rego can judge.
func packRoles(roles *policies.Document) ast.Value {
	packed := ast.NewObject()
	for name, role := range roles.All() {
		packed.Insert(ast.StringTerm(name), packRole(ast.NewTerm(role)))
	}
	return packed
}

func packRole(role *ast.Term) *ast.Term {
	var m matcher
	var packed []byte
	addGlob := func(glob *ast.Term) bool {
		text, isText := glob.Value.(ast.String)
		m.declined = m.declined || !isText || strings.ContainsAny(string(text), endOfGlob+endOfGlobs+endOfList)
		packed = append(append(packed, text...), endOfGlob...)
		return false
	}
	addEntry := func(entry *ast.Term) bool {
		for _, key := range []*ast.Term{actionsKey, resourcesKey} {
			m.anyItem(m.field(entry, key), addGlob)
			packed = append(packed, endOfGlobs...)
		}
		return false
	}
	for _, outcome := range outcomeKeys {
		for _, connective := range []*ast.Term{includeKey, excludeKey} {
			m.anyItem(m.field(m.field(role, outcome), connective), addEntry)
			packed = append(packed, endOfList...)
		}
	}
	if m.declined {
		return ast.InternedNullTerm
	}
	return ast.StringTerm(string(packed))
}

// listsOf returns the include and the exclude of a packed role, for the outcome at a position in outcomeKeys.
func listsOf(role string, outcome int) (include, exclude string) {
	for range outcome + 1 {
		include, role, _ = strings.Cut(role, endOfList)
		exclude, role, _ = strings.Cut(role, endOfList)
	}
	return include, exclude
}

// nextEntry takes the first entry off a packed list.
func nextEntry(list string) (actions, resources, rest string) {
	actions, rest, _ = strings.Cut(list, endOfGlobs)
	resources, rest, _ = strings.Cut(rest, endOfGlobs)
	return actions, resources, rest
}
