package optimize

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/library"
)

// matcher goes through values as the library's Rego does, for roles.go and libraryloops.go.
type matcher struct {
	deadline topdown.Cancel
	declined bool // something had a shape that only the Rego can judge
}

// delimiters are the characters at which a glob's * stops.
type delimiters struct {
	characters string
	array      *ast.Term
}

func newDelimiters(characters string) delimiters {
	var each []*ast.Term
	for _, character := range characters {
		each = append(each, ast.StringTerm(string(character)))
	}
	return delimiters{characters, ast.ArrayTerm(each...)}
}

func (m *matcher) field(of, key *ast.Term) *ast.Term {
	if of == nil {
		return nil
	}
	object, isObject := of.Value.(ast.Object)
	if !isObject {
		m.declined = true
		return nil
	}
	return object.Get(key)
}

// anyItem tries every item, even after one has held, since Rego may go on to one that fails.
func (m *matcher) anyItem(list *ast.Term, holds func(*ast.Term) bool) (found bool) {
	if list == nil {
		return false
	}
	switch items := list.Value.(type) {
	case *ast.Array:
		for i := 0; i < items.Len() && !m.declined; i++ {
			found = holds(items.Elem(i)) || found
		}
	case ast.Set:
		for _, item := range items.Slice() {
			found = (!m.declined && holds(item)) || found
		}
	default:
		m.declined = true
	}
	return found
}

func (m *matcher) anyMatches(globs *ast.Term, stops delimiters, text *ast.Term) bool {
	return m.anyItem(globs, func(glob *ast.Term) bool { return m.matches(glob, stops, text) })
}

func (m *matcher) matches(glob *ast.Term, stops delimiters, text *ast.Term) bool {
	pattern, isPattern := glob.Value.(ast.String)
	m.declined = m.declined || !isPattern
	return m.matchesText(string(pattern), stops, text)
}

func (m *matcher) matchesText(pattern string, stops delimiters, term *ast.Term) bool {
	text, isText := term.Value.(ast.String)
	if m.declined || !isText || m.deadline.Cancelled() {
		m.declined = true
		return false
	}
	// Most patterns are a name or a prefix, which need no compiling.
	const longest = 256 // a longer one may be refused as too large
	prefix := strings.TrimRight(pattern, "*")
	stars := len(pattern) - len(prefix)
	if pattern == "" || len(pattern) > longest || stars > 2 || library.IsGlob(prefix) {
		return m.matchesByOPA(ast.StringTerm(pattern), stops, term)
	}
	rest, starts := strings.CutPrefix(string(text), prefix)
	return starts && (rest == "" || stars == 2 || (stars == 1 && !strings.ContainsAny(rest, stops.characters)))
}

func (m *matcher) matchesByOPA(glob *ast.Term, stops delimiters, text *ast.Term) (matched bool) {
	call := topdown.BuiltinContext{Cancel: m.deadline, Metrics: metrics.NoOp()}
	err := topdown.GetBuiltin(ast.GlobMatch.Name)(call, []*ast.Term{glob, stops.array, text}, func(result *ast.Term) error {
		matched = result.Value == ast.Boolean(true)
		return nil
	})
	m.declined = err != nil
	return matched
}
