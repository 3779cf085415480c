package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// elsewhereInData returns a path that has what a reference under data does not find, or "". The reference leads to a
// collection after some length, and to nothing after that. Its author may have left out the start, or a level, or put in one too many.
func (t *teller) elsewhereInData(at compiledExpr, written ast.Ref, length int, collection ast.Value) string {
	if !written.HasPrefix(ast.DefaultRootRef) || !ast.IsScalar(written[length].Value) {
		return ""
	}
	path := paths.Of(plugged(at, written)).Known()
	if len(path) < length {
		return ""
	}
	start, rest := path[:length-1], path[length-1:]
	var candidates []paths.Path
	if length == 1 {
		candidates = append(candidates, homeOf(at.rule).Child(rest[0]), paths.Model.Child(rest[0]))
	}
	const mostLevels = 8
	if levels := namesIn(collection); len(levels) <= mostLevels {
		for _, level := range levels {
			candidates = append(candidates, start.Child(level).Child(rest...))
		}
	}
	if len(rest) > 1 {
		candidates = append(candidates, start.Child(rest[1:]...))
	}
	for _, candidate := range candidates {
		ref := candidate.Ref()
		if !t.unread.leadsToHidden(ref) && !t.isFunctionOrPackage(ref) && t.valueOf(at, ast.NewTerm(ref)) != nil {
			return brief(candidate.String())
		}
	}
	return ""
}

// homeOf returns where the data of the stack or the library that has a rule is. For a system that is the root.
func homeOf(rule *ast.Rule) paths.Path {
	if pkg := paths.Of(rule.Module.Package.Path); len(pkg) > 1 && slices.Contains(paths.SharedRoots, pkg[0]) {
		return pkg[:2]
	}
	return nil
}

// isFunctionOrPackage is true of what cannot be evaluated, or not without running many rules.
func (t *teller) isFunctionOrPackage(ref ast.Ref) bool {
	if length := t.ruleLength(ref); length > 0 {
		return len(t.Form.compiler.RuleTree.Find(ref[:length]).Values[0].Head.Args) > 0
	}
	return t.Form.compiler.RuleTree.Find(ref) != nil
}

func namesIn(collection ast.Value) []string {
	if object, isObject := collection.(ast.Object); isObject {
		return policies.Strings(ast.NewArray(object.Keys()...))
	}
	return policies.Strings(collection)
}
