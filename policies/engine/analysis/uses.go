package analysis

import (
	"iter"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// OPA evaluates more than its compiler's graph says. Given
//
//	may[id].read := level if { … }
//	may[id].write := true if { … }
//	has_writer if may[_].write
//
// it works out all of may before it looks for write. The first rule cannot change what has_writer
// comes to, but it runs, and if it fails then so does has_writer. Here it is called a sibling.

// Uses says which rules may be evaluated for the sake of which.
type Uses struct {
	graph    *ast.Graph
	siblings map[*ast.Rule][]*ast.TreeNode // for each branch of a rule, the documents that it may work out whole
}

// UsesIn takes a compiler that has done its work.
func UsesIn(compiler *ast.Compiler) Uses {
	uses := Uses{graph: compiler.Graph}
	if compiler.Graph == nil || !hasVariableInAHead(compiler) {
		return uses
	}
	uses.siblings = map[*ast.Rule][]*ast.TreeNode{}
	for _, module := range compiler.Modules {
		ast.WalkRules(module, func(branch *ast.Rule) (skipElse bool) {
			note := func(ref ast.Ref) (skipInside bool) {
				uses.noteSiblings(branch, compiler.RuleTree.Child(ref[0].Value), ref[1:])
				return false
			}
			ast.WalkRefs(branch.Head, note)
			ast.WalkRefs(branch.Body, note)
			return false
		})
	}
	return uses
}

func hasVariableInAHead(compiler *ast.Compiler) bool {
	for _, module := range compiler.Modules {
		if slices.ContainsFunc(module.Rules, hasVariableInHead) {
			return true
		}
	}
	return false
}

func hasVariableInHead(rule *ast.Rule) bool { return !rule.Head.Ref().IsGround() }

// noteSiblings follows some keys down from a document. It takes any variable to have no value yet.
func (u Uses) noteSiblings(user *ast.Rule, document *ast.TreeNode, keys ast.Ref) {
	// With no key after the variable, the compiler's graph leaves nothing out.
	if document == nil || len(keys) < 2 {
		return
	}
	switch {
	case ast.IsConstant(keys[0].Value):
		u.noteSiblings(user, document.Child(keys[0].Value), keys[1:])
	case !slices.ContainsFunc(document.Values, hasVariableInHead):
		for _, child := range document.Children {
			u.noteSiblings(user, child, keys[1:])
		}
	case !slices.Contains(u.siblings[user], document):
		u.siblings[user] = append(u.siblings[user], document)
	}
}

// by returns what a rule uses for its value, in any of its branches.
func (u Uses) by(rule *ast.Rule) (used []*ast.Rule) {
	for branch := rule; branch != nil; branch = branch.Else {
		for node := range u.graph.Dependencies(branch) {
			used = append(used, node.(*ast.Rule))
		}
	}
	return used
}

// siblingsOf returns the rules of the documents that a rule may work out whole, but for those that are already met.
// Each rule of a document may have all the others for siblings, so a walk must go through them only once.
func (u Uses) siblingsOf(rule *ast.Rule, met map[*ast.TreeNode]bool) (siblings []*ast.Rule) {
	for branch := rule; branch != nil; branch = branch.Else {
		for _, document := range u.siblings[branch] {
			if !met[document] {
				met[document] = true
				siblings = append(siblings, RulesWithin(document)...)
			}
		}
	}
	return siblings
}

// RulesWithin returns the rules at a node of the compiler's tree, and all below it.
func RulesWithin(document *ast.TreeNode) (rules []*ast.Rule) {
	document.DepthFirst(func(below *ast.TreeNode) (skipInside bool) {
		rules = append(rules, below.Values...)
		return false
	})
	return rules
}

// from yields some rules, and once each those of some kind that may be evaluated for their sake.
func (u Uses) from(rules []*ast.Rule, isOfKind func(*ast.Rule) bool) iter.Seq[*ast.Rule] {
	met := map[*ast.TreeNode]bool{}
	return reachable(rules, func(rule *ast.Rule) []*ast.Rule {
		used := append(u.by(rule), u.siblingsOf(rule, met)...)
		return slices.DeleteFunc(used, func(other *ast.Rule) bool { return !isOfKind(other) })
	})
}
