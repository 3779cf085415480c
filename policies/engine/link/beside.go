package link

import (
	"maps"

	"overrule/policies/engine/analysis"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Beside returns a compiler that has a system's rules as well as these, a stack's. If any of
// those may be evaluated, which takes CanRunBeside, it also has the libraries that they use.
func (r Runtime) Beside(system Runtime, areEvaluated bool) *ast.Compiler {
	both := WithSystemRules(r.Compiler, system.Compiler.RuleTree)
	switch {
	case areEvaluated && !system.isPlain:
		// Where both have a rule, the system's own compilation of it is the one that its compiler knows.
		return withTree(system.Compiler, union(system.Compiler.RuleTree, both.RuleTree))
	case areEvaluated && system.hasLinkedIn:
		return withTree(both, union(both.RuleTree, system.Compiler.RuleTree))
	}
	return both
}

// union joins two trees that were compiled from parts of the same Rego, and prefers the first. Where a rule is spread over
// several packages, one tree may lack some of it, but then nothing in that tree reads it.
func union(one, other *ast.TreeNode) *ast.TreeNode {
	switch {
	case one == nil || one == other:
		return other
	case len(one.Values) > 0 || len(other.Values) > 0:
		if len(analysis.RulesWithin(other)) > len(analysis.RulesWithin(one)) {
			return other
		}
		return one
	}
	children := make(map[ast.Value]*ast.TreeNode, len(one.Children)+len(other.Children))
	maps.Copy(children, one.Children)
	for key, child := range other.Children {
		children[key] = union(children[key], child)
	}
	return withChildren(one, children)
}

// linksWholeRules is false if others' Rego has one rule within another, as in a[x] := 1 and a.b := 2.
// Two trees could then each have a part of it that the other lacks, which union does not join.
func (r *Result) linksWholeRules() bool {
	if !r.LinkedIn {
		return true
	}
	isWhole := true
	for key, root := range r.Compiler.RuleTree.Child(ast.DefaultRootDocument.Value).Children {
		if IsSystemRoot(key) {
			continue
		}
		root.DepthFirst(func(node *ast.TreeNode) (skip bool) {
			isWhole = isWhole && (len(node.Values) == 0 || len(node.Children) == 0)
			return !isWhole
		})
	}
	return isWhole
}
