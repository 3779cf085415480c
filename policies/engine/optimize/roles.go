package optimize

import (
	"slices"
	"strings"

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
// The two are equal if the subject is a string, the model is indexed, the
// roles are constant, and all that is looked at has the documented shape. In any
// other case the Go function is undefined, and the Rego runs.

const rolesThatRule = `package rbac

_roles_that(outcome) := roles if {
	data.overrule.directory.indexed
	held := data.overrule.directory.subject_roles
	roles := overrule.roles_that(held, data.overrule.index.definitions, outcome, input.action, input.resource)
}
`

// RoleDefinitions has data.object.roles, packed. It is within the index so that it
// is hidden wherever a `with` could change the roles.
var RoleDefinitions = paths.Index.Child("definitions")

// Roles is the document at RoleDefinitions, and what it was made from.
type Roles struct{ Packed, of *policies.Document }

// PackRoles packs the roles in a system's folded data, unless they are not constant, or are those of an earlier version.
func PackRoles(folded *policies.Document, live []paths.Path, earlier Roles) Roles {
	path := paths.Model.Child("roles")
	roles := folded.At(path...)
	switch {
	case path.OverlapsAny(live):
		return Roles{}
	case roles == nil:
		return Roles{Packed: policies.EmptyDocument}
	case !roles.IsObject():
		return Roles{}
	case roles.IsSameAs(earlier.of):
		return earlier
	case !roles.IsSmallerThan(policies.MaxColdBytes):
		return Roles{policies.NewDocument(packRoles(roles)), roles}
	}
	return Roles{policies.NewColdDocument(policies.MaxColdBytes, func() ast.Value { return packRoles(roles) }), roles}
}

var rolesThat = &ast.Builtin{
	Name: "overrule.roles_that",
	Decl: types.NewFunction(types.Args(types.A, types.A, types.A, types.A, types.A), types.SetOfAny),
}

// Builtins are the functions that shortcuts add to OPA's.
var Builtins = map[string]*topdown.Builtin{rolesThat.Name: {Decl: rolesThat, Func: matchRoles}}

// withRoleMatching puts rolesThatRule in front of the definitions of _roles_that, in each module that has any.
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

var roleDelimiters = newDelimiters(".")

func matchRoles(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
	definitions := operands[1]
	outcome := slices.IndexFunc(outcomeKeys, operands[2].Equal)
	m := &roleMatcher{matcher: matcher{deadline: call.Cancel, declined: outcome < 0}, action: operands[3], resource: operands[4]}
	var roles []*ast.Term
	m.anyItem(operands[0], func(name *ast.Term) bool {
		if m.grants(m.field(definitions, name), outcome) {
			roles = append(roles, name)
		}
		return false
	})
	if m.declined {
		return nil
	}
	return yield(ast.SetTerm(roles...))
}

type roleMatcher struct {
	matcher
	action, resource *ast.Term
}

// grants is given nil for a role that is bound, but not defined.
func (m *roleMatcher) grants(role *ast.Term, outcome int) bool {
	if role == nil {
		return false
	}
	packed, isPacked := role.Value.(ast.String)
	m.declined = m.declined || !isPacked
	include, exclude := listsOf(string(packed), outcome)
	return m.covers(include) && !m.covers(exclude)
}

// Like anyItem, covers and anyPackedMatches go on after a match.

func (m *roleMatcher) covers(entries string) (found bool) {
	for entries != "" && !m.declined {
		var actions, resources string
		actions, resources, entries = nextEntry(entries)
		found = (m.anyPackedMatches(actions, m.action) && m.anyPackedMatches(resources, m.resource)) || found
	}
	return found
}

func (m *roleMatcher) anyPackedMatches(globs string, text *ast.Term) (found bool) {
	for globs != "" && !m.declined {
		var glob string
		glob, globs, _ = strings.Cut(globs, endOfGlob)
		found = m.matchesText(glob, roleDelimiters, text) || found
	}
	return found
}
