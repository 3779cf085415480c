package policies

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// TypeWithArticle names a value's type for a message, as in "an array".
func TypeWithArticle(value ast.Value) string {
	switch name := ast.ValueName(value); name {
	case "null":
		return name
	case "array", "object":
		return "an " + name
	default:
		return "a " + name
	}
}

// SortedSet returns the values of some terms once each, in the order in which OPA writes a set.
func SortedSet(terms []*ast.Term) []ast.Value {
	values := make([]ast.Value, len(terms))
	for i, term := range terms {
		values[i] = term.Value
	}
	slices.SortFunc(values, ast.Value.Compare)
	return slices.CompactFunc(values, func(a, b ast.Value) bool { return a.Compare(b) == 0 })
}

// Nest returns the objects that lead to a value by a path.
func Nest(value ast.Value, path ...string) ast.Value {
	for _, key := range slices.Backward(path) {
		value = ast.NewObject(Item(key, value))
	}
	return value
}

// ShowValue writes a value for a message, as JSON, cut short if it is long.
func ShowValue(value ast.Value) string { return Shorten(string(AppendJSON(nil, value))) }

// Shorten cuts a text that is too long for a message.
func Shorten(text string) string {
	const longest = 100
	if len(text) > longest {
		return strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return text
}

// HasItem reports whether a value is an array or a set that holds another.
func HasItem(list, item ast.Value) bool {
	items, _ := Items(list)
	return slices.ContainsFunc(items, func(term *ast.Term) bool { return term.Value.Compare(item) == 0 })
}

// Among returns those of some terms that are among some others.
func Among(terms, others []*ast.Term) []*ast.Term {
	// Most rules give one decision, and a set of all the others would cost more than it saves.
	const mostSearched = 8
	has := func(term *ast.Term) bool { return slices.ContainsFunc(others, term.Equal) }
	if len(terms) > mostSearched {
		has = ast.NewSet(others...).Contains
	}
	return slices.DeleteFunc(slices.Clone(terms), func(term *ast.Term) bool { return !has(term) })
}
