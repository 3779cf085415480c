package link

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// OPA evaluates against a tree of compiled rules. These functions make new trees
// out of the parts of others, and modify none.

// WithSystemRules returns a compiler that has a system's rules as well as its own.
func WithSystemRules(compiler *ast.Compiler, system *ast.TreeNode) *ast.Compiler {
	tree := compiler.RuleTree
	systemData := system.Find(ast.DefaultRootRef)
	if systemData == nil {
		return compiler
	}
	children := make(map[ast.Value]*ast.TreeNode, len(systemData.Children))
	if data := tree.Find(ast.DefaultRootRef); data != nil {
		maps.Copy(children, data.Children)
	}
	for key, child := range systemData.Children {
		if IsSystemRoot(key) {
			children[key] = child
		}
	}
	if declared := system.Find(declaredRef); declared != nil {
		key := declaredRef[1].Value
		children[key] = withDeclared(children[key], systemData.Children[key])
	}
	root := *tree
	root.Children = map[ast.Value]*ast.TreeNode{ast.DefaultRootDocument.Value: withChildren(systemData, children)}
	root.Sorted = system.Sorted
	return withTree(compiler, &root)
}

// withDeclared returns a stack's data.overrule with a system's declared exceptions. Mostly that is the system's own node, since the rest is the shared library.
func withDeclared(stacks, systems *ast.TreeNode) *ast.TreeNode {
	if stacks == nil {
		stacks = &ast.TreeNode{Key: systems.Key}
	}
	differs := func(key ast.Value) bool { return stacks.Children[key] != systems.Children[key] }
	if len(systems.Children) == len(stacks.Children)+1 && !slices.ContainsFunc(stacks.Sorted, differs) {
		return systems
	}
	return mount(stacks, declaredRef[2:], systems.Child(declaredRef[2].Value))
}

var declaredRef = paths.Declared[:2].Ref()

// IsSystemRoot reports whether all the rules under a key of data are a system's.
func IsSystemRoot(key ast.Value) bool {
	name, _ := key.(ast.String)
	return name == "system" || paths.Path{string(name)}.MayHoldSystemRules()
}

// Without returns a tree less the rules of some documents. What they lie in stays, if empty.
func Without(tree *ast.TreeNode, documents []paths.Path) *ast.TreeNode {
	for _, document := range documents {
		tree = mount(tree, document.Ref(), nil)
	}
	return tree
}

// WithIndex returns a compiler in which the rules of one document have another index.
func WithIndex(compiler *ast.Compiler, document paths.Path, change func(ast.RuleIndex) ast.RuleIndex) *ast.Compiler {
	changed := *compiler.RuleTree.Find(document.Ref())
	changed.Index = change(changed.Index)
	return withTree(compiler, mount(compiler.RuleTree, document.Ref(), &changed))
}

func withTree(compiler *ast.Compiler, tree *ast.TreeNode) *ast.Compiler {
	clone := *compiler
	clone.RuleTree = tree
	return &clone
}

// mount returns a tree with node at a path, or with nothing there if node is nil.
func mount(tree *ast.TreeNode, path ast.Ref, node *ast.TreeNode) *ast.TreeNode {
	if len(path) == 0 {
		return node
	}
	key := path[0].Value
	child := tree.Child(key)
	if child == nil && node == nil {
		return tree
	}
	if child == nil {
		child = &ast.TreeNode{Key: key}
	}
	children := make(map[ast.Value]*ast.TreeNode, len(tree.Children)+1)
	maps.Copy(children, tree.Children)
	children[key] = mount(child, path[1:], node)
	if children[key] == nil {
		delete(children, key)
	}
	return withChildren(tree, children)
}

func withChildren(node *ast.TreeNode, children map[ast.Value]*ast.TreeNode) *ast.TreeNode {
	parent := *node
	parent.Children = children
	parent.Sorted = slices.AppendSeq(make([]ast.Value, 0, len(children)), maps.Keys(children))
	slices.SortFunc(parent.Sorted, ast.Value.Compare)
	return &parent
}
