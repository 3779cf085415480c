package engine

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"

	"overrule/policies/library"
)

// Matching a subject's roles is most of an RBAC decision, and takes ten times as
// long in Rego as in Go. So the server's copy of the library first tries a Go twin
// of _roles_that. That declines whatever is not well formed, and the Rego then runs.

const (
	roleRuleHead = `_roles_that(outcome) := `
	roleShortcut = roleRuleHead + `roles if { is_string(input.subject); roles := overrule.roles_that(data.overrule.index.roles[input.subject], ` +
		`data.overrule.index.definitions, outcome, input.action, input.resource) } else := `
)

// definitionsAddress repeats data.object.roles where that is constant. Within the
// index, it is hidden wherever a `with` could change the roles.
var definitionsAddress = indexAddress.child("definitions")

var rolesThat = &ast.Builtin{
	Name: "overrule.roles_that",
	Decl: types.NewFunction(types.Args(types.A, types.A, types.A, types.A, types.A), types.SetOfAny),
}

// libraryBuiltins are known to the built-in library's compiler alone, so users' Rego cannot call them.
var libraryBuiltins = map[string]*topdown.Builtin{rolesThat.Name: {Decl: rolesThat, Func: matchRoles}}

func matchRoles(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
	held, isList := operands[0].Value.(*ast.Array)
	if !isList {
		return nil
	}
	m := &roleMatcher{call: call, action: operands[3], resource: operands[4]}
	var roles []*ast.Term
	for i := range held.Len() {
		entries := m.field(m.field(operands[1], held.Elem(i)), operands[2])
		if m.covers(m.field(entries, includeKey)) && !m.covers(m.field(entries, excludeKey)) {
			roles = append(roles, held.Elem(i))
		}
	}
	if m.declined {
		return nil
	}
	return yield(ast.SetTerm(roles...))
}

var (
	includeKey, excludeKey   = ast.StringTerm("include"), ast.StringTerm("exclude")
	actionsKey, resourcesKey = ast.StringTerm("actions"), ast.StringTerm("resources")
	roleDelimiters           = ast.ArrayTerm(ast.StringTerm("."))
)

type roleMatcher struct {
	call             topdown.BuiltinContext
	action, resource *ast.Term
	declined         bool
}

func (m *roleMatcher) field(of, key *ast.Term) *ast.Term {
	if of == nil {
		return nil
	}
	object, isObject := of.Value.(ast.Object)
	if m.declined = m.declined || !isObject; !isObject {
		return nil
	}
	return object.Get(key)
}

func (m *roleMatcher) any(list *ast.Term, holds func(*ast.Term) bool) bool {
	if list == nil {
		return false
	}
	switch items := list.Value.(type) {
	case *ast.Array:
		return items.Until(holds)
	case ast.Set:
		return items.Until(holds)
	}
	m.declined = true
	return false
}

func (m *roleMatcher) covers(entries *ast.Term) bool {
	return m.any(entries, func(entry *ast.Term) bool {
		return m.any(m.field(entry, actionsKey), func(pattern *ast.Term) bool { return m.matches(pattern, m.action) }) &&
			m.any(m.field(entry, resourcesKey), func(pattern *ast.Term) bool { return m.matches(pattern, m.resource) })
	})
}

func (m *roleMatcher) matches(glob, term *ast.Term) (matched bool) {
	pattern, isPattern := glob.Value.(ast.String)
	text, isText := term.Value.(ast.String)
	if m.declined = m.declined || !isPattern || !isText || m.call.Cancel.Cancelled(); m.declined {
		return false
	}
	// Most patterns are a name or a prefix, which need no compiling.
	prefix := strings.TrimRight(string(pattern), "*")
	if stars := len(pattern) - len(prefix); prefix != "" && stars <= 2 && !library.IsGlob(prefix) {
		rest, starts := strings.CutPrefix(string(text), prefix)
		return starts && (rest == "" || stars == 2 || (stars == 1 && !strings.Contains(rest, ".")))
	}
	m.declined = topdown.GetBuiltin(ast.GlobMatch.Name)(m.call, []*ast.Term{glob, roleDelimiters, term}, func(result *ast.Term) error {
		matched = result.Value == ast.Boolean(true)
		return nil
	}) != nil
	return matched
}
