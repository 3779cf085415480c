package library

import (
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/globs"
)

const globSyntax = `*?[]{}\`

// IsGlob reports whether a pattern is more than a literal.
func IsGlob(pattern string) bool { return strings.ContainsAny(pattern, globSyntax) }

// resourceGlobs files the resource ids that are globs under their prefixes. It also lists
// how many characters those have, so that a request looks up only so many of its own:
//
//	{"lengths": [6], "by_prefix": {"/docs/": ["/docs/*", "/docs/*.pdf"]}}
func resourceGlobs(model *policies.Document) ast.Value {
	ids := map[string][]string{}
	lengths := map[int]bool{}
	for _, id := range model.At(resourcesPart).Keys() {
		if IsGlob(id) {
			prefix := literalPrefix(id)
			ids[prefix] = append(ids[prefix], id)
			lengths[utf8.RuneCountInString(prefix)] = true
		}
	}
	byPrefix := ast.NewObjectWithCapacity(len(ids))
	for prefix, filed := range ids {
		insertNames(byPrefix, prefix, filed)
	}
	var ascending []*ast.Term
	for _, length := range slices.Sorted(maps.Keys(lengths)) {
		ascending = append(ascending, ast.InternedTerm(length))
	}
	return ast.NewObject(policies.Item("lengths", ast.NewArray(ascending...)), policies.Item("by_prefix", byPrefix))
}

// literalPrefix is what every text that a glob matches starts with. A glob that does not
// compile has none, so that it is tried for every request, and its error is not hidden.
func literalPrefix(glob string) string {
	if _, err := globs.Compile(glob); err != nil {
		return ""
	}
	return glob[:strings.IndexAny(glob, globSyntax+string(utf8.RuneError))]
}
