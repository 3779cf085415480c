package link

import (
	"maps"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// Outline says where a Runtime has rules, and whether they can run with another's. It is not enough to evaluate them.
type Outline struct {
	tree *ast.TreeNode
	// isPlain is true if the rules need nothing of the compiler but each other, and so mean the same with another.
	isPlain bool
	// isPortable is true if they can be put into another's tree, though they may then need their own compiler.
	isPortable bool
}

// Apart returns an outline that does not keep the rules in memory.
func (o Outline) Apart(library *Library) Outline {
	o.tree = withoutRules(o.tree, library.compiler.RuleTree, lastOutline.Load())
	lastOutline.Store(o.tree)
	return o
}

// Most systems have their rules in the same places, so an outline shares what it can with the one before.
var lastOutline atomic.Pointer[ast.TreeNode]

var someRule = &ast.TreeNode{Values: []*ast.Rule{{}}}

// withoutRules leaves the library's nodes as they are, since those are shared. inLibrary and earlier may be nil.
func withoutRules(node, inLibrary, earlier *ast.TreeNode) *ast.TreeNode {
	switch {
	case node == inLibrary:
		return node
	case len(node.Values) > 0:
		return someRule
	}
	children := make(map[ast.Value]*ast.TreeNode, len(node.Children))
	for key, child := range node.Children {
		children[key] = withoutRules(child, childOf(inLibrary, key), childOf(earlier, key))
	}
	if earlier != nil && len(earlier.Values) == 0 && maps.Equal(children, earlier.Children) {
		return earlier
	}
	return &ast.TreeNode{Children: children}
}

func childOf(node *ast.TreeNode, key ast.Value) *ast.TreeNode {
	if node == nil {
		return nil
	}
	return node.Children[key]
}

// IsPlain reports whether the rules need nothing of the compiler but each other.
func (o Outline) IsPlain() bool { return o.isPlain }

// CanRunBeside reports whether a system's rules mean the same in a stack's tree as in their own.
// Each may need its compiler, for the index of a comprehension or the types of a `with`, but a query has only one.
func (o Outline) CanRunBeside(system Outline) bool {
	return system.isPortable && (system.isPlain || o.isPlain)
}

// HasRules reports whether a reference leads to a rule, into one, or to a package.
// It is what OPA calls a virtual document.
func (o Outline) HasRules(ref ast.Ref) bool {
	return paths.NodeAt(o.tree, ref) != nil
}

// ReadsSystemRules reports whether any of some reads may come to a rule or a package of a system.
func (o Outline) ReadsSystemRules(reads []paths.Path) bool {
	data := o.tree.Child(ast.DefaultRootDocument.Value)
	for _, read := range reads {
		// The tree also has the libraries that the system uses.
		isOthers := len(read) > 0 && !IsSystemRoot(ast.String(read[0])) && !read.Overlaps(paths.Declared[:2])
		if !isOthers && leadsToRules(data, read) {
			return true
		}
	}
	return false
}

func leadsToRules(node *ast.TreeNode, path paths.Path) bool {
	switch {
	case node == nil:
		return false
	case len(path) == 0 || len(node.Values) > 0:
		return true
	case path[0] != paths.AnyKey:
		return leadsToRules(node.Children[ast.String(path[0])], path[1:])
	}
	for _, child := range node.Children {
		if leadsToRules(child, path[1:]) {
			return true
		}
	}
	return false
}
