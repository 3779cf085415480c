package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Role matching. Trying a request against a subject's roles is most of an RBAC
// decision, so the server's copy of the library tries it in Go first. The library's
//
//	_roles_that(outcome) := {role | some role in directory.subject_roles; …}
//
// becomes the else branch of rolesThatRule.
//
// The two are equal if the subject is a string that the model index knows, the
// roles are constant, and all that is looked at has the documented shape. In any
// other case the Go function is undefined, and the Rego runs.

const rolesThatRule = `package rbac

_roles_that(outcome) := roles if {
	is_string(input.subject)
	held := data.overrule.index.roles[input.subject]
	roles := overrule.roles_that(held, data.overrule.index.definitions, outcome, input.action, input.resource)
}
`

// RoleDefinitions repeats data.object.roles. It is within the index so that it
// is hidden wherever a `with` could change the roles.
var RoleDefinitions = paths.Index.Child("definitions")

// WithRoleDefinitions adds RoleDefinitions to an index's document, if the roles are constant.
func WithRoleDefinitions(index, folded *policies.Document, live []paths.Path) *policies.Document {
	roles := paths.Model.Child("roles")
	if index == nil || roles.OverlapsAny(live) {
		return index
	}
	return index.With(RoleDefinitions[len(paths.Index):], folded.At(roles...))
}

var rolesThat = &ast.Builtin{
	Name: "overrule.roles_that",
	Decl: types.NewFunction(types.Args(types.A, types.A, types.A, types.A, types.A), types.SetOfAny),
}

// Builtins are the functions that shortcuts add to OPA's.
var Builtins = map[string]*topdown.Builtin{rolesThat.Name: {Decl: rolesThat, Func: matchRoles}}

// withRoleMatching puts rolesThatRule in front of each definition of _roles_that.
func withRoleMatching(modules []*source.Module) []*source.Module {
	rewritten := slices.Clone(modules)
	for i, module := range modules {
		position := slices.IndexFunc(module.Syntax.Rules, func(rule *ast.Rule) bool { return source.RuleName(rule) == "_roles_that" })
		if position < 0 {
			continue
		}
		rewritten[i] = module.Copy()
		syntax := rewritten[i].Syntax
		shortcut := ast.MustParseModuleWithOpts(rolesThatRule, ast.ParserOptions{RegoVersion: ast.RegoV1}).Rules[0]
		shortcut.Module = syntax
		shortcut.Else = syntax.Rules[position]
		syntax.Rules[position] = shortcut
	}
	return rewritten
}

var (
	includeKey     = ast.StringTerm("include")
	excludeKey     = ast.StringTerm("exclude")
	actionsKey     = ast.StringTerm("actions")
	resourcesKey   = ast.StringTerm("resources")
	roleDelimiters = newDelimiters(".")
)

func matchRoles(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
	held, isList := operands[0].Value.(*ast.Array)
	if !isList {
		return nil
	}
	definitions, outcome := operands[1], operands[2]
	m := &roleMatcher{matcher: matcher{call: &call}, action: operands[3], resource: operands[4]}
	var roles []*ast.Term
	for i := range held.Len() {
		role := held.Elem(i)
		entries := m.field(m.field(definitions, role), outcome)
		if m.covers(m.field(entries, includeKey)) && !m.covers(m.field(entries, excludeKey)) {
			roles = append(roles, role)
		}
	}
	if m.declined {
		return nil
	}
	return yield(ast.SetTerm(roles...))
}

type roleMatcher struct {
	matcher
	action, resource *ast.Term
}

func (m *roleMatcher) covers(entries *ast.Term) bool {
	return m.anyItem(entries, func(entry *ast.Term) bool {
		return m.anyMatches(m.field(entry, actionsKey), roleDelimiters, m.action) && m.anyMatches(m.field(entry, resourcesKey), roleDelimiters, m.resource)
	})
}
