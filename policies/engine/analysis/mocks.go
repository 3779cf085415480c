package analysis

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Whoever can run a stack's rules with a function replaced can look inside it:
//
//	spy(a, b) := false if print(b)
//	test_x if data.main.main with startswith as spy
//
// So can whoever replaces one of its own rules. Choosing the input, the clock or a
// system's data shows no more than deciding does.

// StackOf returns the id of the stack that a path under data.stacks leads into, or paths.AnyKey.
func StackOf(path paths.Path) string {
	if len(path) < 2 {
		return paths.AnyKey
	}
	return path[1]
}

// StacksUnderMocks returns, sorted, the stacks that some compiled rules can look inside in that way.
func StacksUnderMocks(compiler *ast.Compiler, uses Uses, rules ...*ast.Rule) (ids []string) {
	for rule := range uses.from(rules, anyRule) {
		mocksFunction := false
		var entered []string
		ast.WalkWiths(rule, func(with *ast.With) bool {
			target := source.AsRef(with.Target)
			mocksFunction = mocksFunction || replacesOthersFunction(compiler, target, with.Value)
			if path := paths.Of(target); target.HasPrefix(ast.DefaultRootRef) && path.Within("stacks") && len(path) > 2 {
				entered = append(entered, StackOf(path))
			}
			return false
		})
		if !mocksFunction && len(entered) == 0 {
			continue
		}
		for _, id := range stacksReadBy(slices.Collect(uses.from([]*ast.Rule{rule}, anyRule))) {
			isOwn := paths.OfRule(rule).Within("stacks", id)
			if !isOwn && (mocksFunction || slices.Contains(entered, id)) {
				ids = append(ids, id)
			}
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func anyRule(*ast.Rule) bool { return true }

func replacesOthersFunction(compiler *ast.Compiler, target ast.Ref, replacement *ast.Term) bool {
	switch {
	case target.HasPrefix(ast.InputRootRef):
		return false
	case target.HasPrefix(ast.DefaultRootRef):
		rules := compiler.GetRulesExact(target)
		return len(rules) > 0 && len(rules[0].Head.Args) > 0 && !paths.Of(target).IsSystemOwned()
	}
	// These tell of the request, so giving them a value is like choosing the input.
	builtin := ast.BuiltinMap[target.String()]
	isOfRequest := builtin != nil && (builtin.Nondeterministic || strings.HasPrefix(builtin.Name, "io.jwt."))
	_, mayBeFunction := replacement.Value.(ast.Ref)
	return !isOfRequest || (mayBeFunction && builtin.Decl.Arity() > 0)
}

func stacksReadBy(rules []*ast.Rule) (ids []string) {
	for _, rule := range rules {
		if path := paths.OfRule(rule); path.Within("stacks") {
			ids = append(ids, StackOf(path))
		}
		ast.NewGenericVisitor(func(node any) (skipChildren bool) {
			term, isTerm := node.(*ast.Term)
			if !isTerm {
				_, isWith := node.(*ast.With)
				return isWith
			}
			if ref, isRef := term.Value.(ast.Ref); isRef && ref.HasPrefix(ast.DefaultRootRef) && paths.Of(ref).Overlaps(paths.Stacks) {
				ids = append(ids, StackOf(paths.Of(ref)))
			}
			return false
		}).Walk(rule)
	}
	return ids
}
