package lint

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/library"
)

// The library's helpers that give a set: when called, and when asked for one key.
var (
	setFunctions = []string{
		"groups_for_subject", "roles_bound_to_subject", "nontransitive_roles_bound_to_subject", "who_can_do_this_glob", "who_can_do_this_glob_all_actions",
	}
	setsByKey = []string{
		"dynamic_groups_by_subject", "direct_roles_by_subject", "dynamic_roles_by_subject", "transitive_roles",
		"subjects_for_role", "role_can_do_what", "user_can_do_what", "roles_actions_for_resource",
	}
)

const byKey = "[…]"

// checkBareSet finds a set that stands as a condition. An empty set is as true as any other, and none equals true.
func (l *linter) checkBareSet(r *rule, expr *ast.Expr) {
	const code = "SET_AS_CONDITION"
	if expr.IsCall() && len(expr.Operands()) == 2 && expr.Operator().Equal(ast.Equal.Ref()) {
		_, isBoolean := expr.Operand(1).Value.(ast.Boolean)
		if name := r.setNamedBy(expr.Operand(0)); isBoolean && name != "" {
			l.warn(code, expr.Location, "%s is a set, and so is never equal to %s: compare its count(…) with 0", name, expr.Operand(1))
		}
		return
	}
	var name string
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		name = r.setNamedBy(terms)
	case []*ast.Term:
		name = r.setNamedBy(ast.CallTerm(terms...))
	}
	switch {
	case name == "":
	case strings.HasSuffix(name, byKey): // it is undefined for a key that is not there, and so is a real test
	case expr.Negated:
		l.warn(code, expr.Location, "%s is a set, which is true even when it is empty, so this never holds: write count(%[1]s) == 0", name)
	default:
		l.warn(code, expr.Location, "%s is a set, which is true even when it is empty, so this always holds: write count(%[1]s) > 0", name)
	}
}

// setNamedBy returns a short name for the set that a term stands for, and "" if it is not known to be one.
func (r *rule) setNamedBy(term *ast.Term) string {
	named := r.spellOut(term)
	call, isCall := named.Value.(ast.Call)
	if isCall {
		named = r.spellOut(call[0])
	}
	path, _ := dataPath(named)
	if definitions, rest := r.index.find(named); len(definitions) > 0 {
		if head := definitions[0].Head; len(rest) == 0 && head.RuleKind() == ast.MultiValue && len(head.Ref()) == 1 {
			return path.Last()
		}
		return ""
	}
	if !path.IsBuiltIn() || len(path) < library.SnippetDepth {
		return ""
	}
	name := path[library.SnippetDepth-1]
	keys := len(path) - library.SnippetDepth
	snippet := library.SnippetAt(path)
	// A call with one more argument puts its result in that, and is no condition.
	arguments := 1
	if name == "who_can_do_this_glob" {
		arguments = 2
	}
	switch {
	case snippet != nil && snippet.IsCondition() && keys == 0:
		return name
	case slices.Contains(setFunctions, name) && len(call) == 1+arguments:
		return name + "(…)"
	case slices.Contains(setsByKey, name) && keys == 1:
		return name + byKey
	}
	return ""
}
