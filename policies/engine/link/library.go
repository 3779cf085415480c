package link

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// Library is the built-in library, compiled once for every program to share. A
// program is compiled against a stub of each rule that it mentions, which is
// enough for OPA to check calls and recursion. Then the compiled rules are mounted
// in the stubs' place.
type Library struct {
	compiler *ast.Compiler
	rules    []*libraryRule
}

type libraryRule struct {
	path  paths.Path
	facts analysis.Facts // with those of the rules that it uses
	// stub reads what the rule does of the object model, which matters only beside rules that make one.
	stub, bareStub *source.Module
}

// libraryRoots hold all of the library's packages.
var libraryRoots = []paths.Path{
	paths.BuiltIn,
	{"library", "v1"},
	{"overrule", "directory"},
	{"overrule", "resources"},
	{"overrule", "exceptions"},
}

// LibraryModules returns the built-in library as it is written.
var LibraryModules = sync.OnceValue(func() (modules []*source.Module) {
	for _, file := range library.Files() {
		modules = append(modules, moduleOf(file))
	}
	return modules
})

// librarySiblings gives, for each module, the others of its package whose rules it may name.
// They must come with it, or the compiler would take those names for variables.
var librarySiblings = sync.OnceValue(func() map[*source.Module][]*source.Module {
	siblings := map[*source.Module][]*source.Module{}
	for _, module := range LibraryModules() {
		words := source.Words([]*source.Module{module}, nil)
		isNamed := func(rule *ast.Rule) bool { return words[source.RuleName(rule)] }
		for _, other := range LibraryModules() {
			if other != module && slices.Equal(other.Package(), module.Package()) && slices.ContainsFunc(other.Syntax.Rules, isNamed) {
				siblings[module] = append(siblings[module], other)
			}
		}
	}
	return siblings
})

func moduleOf(file library.File) *source.Module {
	return &source.Module{Name: file.Name, Syntax: file.Syntax, Text: file.Source}
}

// NewLibrary compiles LibraryModules, or a rewrite of them that may call some
// built-ins of its own. Users' Rego cannot call those.
func NewLibrary(modules []*source.Module, builtins ...*ast.Builtin) *Library {
	offered := *sandbox.Capabilities()
	offered.Builtins = slices.Concat(offered.Builtins, builtins)
	// Any system's object model may be Rego.
	linker := Linker{IsRule: func(ref ast.Ref) bool { return ref.HasPrefix(paths.Model.Ref()) }}
	result := linker.compileWith(context.Background(), modules, &offered)
	if len(result.Errs) > 0 {
		panic(fmt.Sprintf("the built-in library is broken: %v", result.Errs))
	}
	byPath := map[string][]*ast.Rule{}
	for rule := range result.Rules.Facts {
		key := paths.OfRule(rule).MapKey()
		byPath[key] = append(byPath[key], rule)
	}
	compiled := &Library{compiler: result.Compiler}
	for _, key := range slices.Sorted(maps.Keys(byPath)) {
		compiled.rules = append(compiled.rules, newLibraryRule(byPath[key], result.Rules))
	}
	return compiled
}

// Rules returns the compiled rules, which must not be modified.
func (l *Library) Rules() *ast.TreeNode { return l.compiler.RuleTree }

func newLibraryRule(definitions []*ast.Rule, graph *analysis.RuleGraph) *libraryRule {
	path := paths.OfRule(definitions[0])
	facts := graph.Needs(definitions...)
	facts.Reads = slices.DeleteFunc(facts.Reads, func(read paths.Path) bool { return read.OverlapsAny(libraryRoots) })
	if analysis.TakesFilters(path) {
		facts.Inputs = nil
	}
	arity := len(definitions[0].Head.Args)
	return &libraryRule{path: path, facts: facts, stub: newStub(path, arity, facts.Reads), bareStub: newStub(path, arity, nil)}
}

// newStub returns a rule of unknown type that reads the same parts of the object
// model as some reads do. It returns nil for a path that no rule can have.
func newStub(path paths.Path, arity int, reads []paths.Path) *source.Module {
	var text strings.Builder
	text.WriteString(source.PackageLine(path[:len(path)-1]) + path.Last())
	if arity > 0 {
		text.WriteString("(_" + strings.Repeat(", _", arity-1) + ")")
	}
	text.WriteString(" := data.overrule.stub if {\n\ttrue\n")
	var parts []paths.Path
	for _, read := range reads {
		if read.Within(paths.Model...) {
			parts = append(parts, read[:2])
		}
	}
	for _, part := range paths.Distinct(parts) {
		text.WriteString("\t" + part.String() + "\n")
	}
	text.WriteString("}\n")
	file := source.File{Path: library.Folder + "stub/" + path.String(), Source: text.String(), Version: ast.RegoV1}
	stub, _ := file.Parse()
	return stub
}

// nearest names the public rule that a mistaken reference most likely meant.
func (l *Library) nearest(mistake paths.Path) string {
	public := []string{paths.Entry(library.Version).String(), paths.Parameters.String()}
	for _, rule := range l.rules {
		if !rule.path.Within("overrule") && !strings.HasPrefix(rule.path.Last(), "_") {
			public = append(public, rule.path.String())
		}
	}
	nearest, _ := policies.Nearest(mistake.Known().String(), slices.Values(public))
	return nearest
}

// withLibrary returns a tree of the result's rules, with the shared library's in place of their stubs.
func (r *Result) withLibrary(tree *ast.TreeNode) *ast.TreeNode {
	if r.library == nil {
		return tree
	}
	own := cmp.Or(tree.Child(ast.DefaultRootDocument.Value), &ast.TreeNode{Key: ast.DefaultRootDocument.Value})
	roots := map[ast.Value]*ast.TreeNode{}
	maps.Copy(roots, own.Children)
	for key, shared := range r.library.compiler.RuleTree.Child(ast.DefaultRootDocument.Value).Children {
		roots[key] = withChildrenOf(shared, roots[key])
	}
	tree = mount(tree, ast.DefaultRootRef, withChildren(own, roots))
	for _, standIn := range r.standIns {
		ref := standIn.Ref()
		tree = mount(tree, ref, r.Compiler.RuleTree.Find(ref))
	}
	return tree
}

// withChildrenOf returns one of the library's nodes with what a program has beside it. Most have nothing, and so share the node.
func withChildrenOf(shared, own *ast.TreeNode) *ast.TreeNode {
	isOwn := func(key ast.Value) bool { return shared.Children[key] == nil }
	if own == nil || !slices.ContainsFunc(own.Sorted, isOwn) {
		return shared
	}
	children := maps.Clone(own.Children)
	maps.Copy(children, shared.Children)
	return withChildren(shared, children)
}
