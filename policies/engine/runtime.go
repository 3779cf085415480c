package engine

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// runtime returns the least of the compiler that evaluation needs.
func (l *linker) runtime() *ast.Compiler {
	tree := l.compiler.RuleTree
	if len(l.stubs) > 0 {
		tree = builtins().mountOn(tree)
	}
	// Replacing a function needs the types, and a comprehension's index is private.
	needsTypes, needsIndex := false, false
	for rule, found := range l.rules.facts {
		needsTypes = needsTypes || len(found.targets) > 0
		ast.WalkTerms(rule, func(term *ast.Term) bool {
			needsIndex = needsIndex || l.compiler.ComprehensionIndex(term) != nil
			return needsIndex
		})
	}
	if !needsTypes && !needsIndex {
		return (&ast.Compiler{RuleTree: tree, TypeEnv: builtins().compiler.TypeEnv}).WithCapabilities(capabilities())
	}
	runtime := withTree(l.compiler, tree).WithModuleLoader(nil)
	if runtime.Modules, runtime.ModuleTree, runtime.Graph = nil, nil, nil; !needsTypes {
		runtime.TypeEnv = builtins().compiler.TypeEnv
	}
	return runtime
}

// release frees what evaluation does not need: where each key of a reference was
// written, and the compiler. Each rule's index holds on to that, though only to
// be built, and it is several times the size of a usual policy.
func (l *linker) release() {
	if l == nil {
		return
	}
	for _, compiled := range l.compiler.Modules {
		for _, rule := range compiled.Rules {
			ast.WalkRefs(rule.Body, func(ref ast.Ref) bool {
				for i, key := range ref {
					// Only what the parser made has a place. The rest may be shared with other compilers.
					if text, ok := key.Value.(ast.String); ok && key.Location != nil {
						ref[i] = policies.SharedString(text)
					}
				}
				return false
			})
		}
	}
	*l.compiler = ast.Compiler{}
}

func withTree(compiler *ast.Compiler, tree *ast.TreeNode) *ast.Compiler {
	clone := *compiler
	clone.RuleTree = tree
	return &clone
}

// mount returns a rule tree with node at the path, or with the path removed if
// node is nil. It copies the nodes on the way and shares the rest.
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
	child = mount(child, path[1:], node)

	parent := *tree
	parent.Children = make(map[ast.Value]*ast.TreeNode, len(tree.Children)+1)
	maps.Copy(parent.Children, tree.Children)
	if child == nil || len(child.Children)+len(child.Values) == 0 {
		delete(parent.Children, key)
	} else {
		parent.Children[key] = child
	}
	parent.Sorted = slices.SortedFunc(maps.Keys(parent.Children), ast.Value.Compare)
	return &parent
}
