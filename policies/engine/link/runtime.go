package link

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

// Runtime is the least of a compilation that evaluation needs.
type Runtime struct {
	Compiler *ast.Compiler
	Outline
	hasLinkedIn bool
}

// MountLibrary has Runtime mount the shared library, even though these modules do not use it.
func (r *Result) MountLibrary(library *Library) { r.library = library }

// Runtime mounts the shared library, and leaves out what only compiling needs.
// basics gives the types of the built-ins, which OPA wants at every `with`.
func (r *Result) Runtime(basics *Library) Runtime {
	tree := r.withLibrary(r.Compiler.RuleTree)
	// Replacing a function needs the rules' types, and a comprehension's index is private to the compiler.
	needsTypes := r.mayMock()
	if !needsTypes && !r.indexesComprehensions() {
		compiler := &ast.Compiler{RuleTree: tree, TypeEnv: basics.compiler.TypeEnv}
		return Runtime{Compiler: compiler.WithCapabilities(sandbox.Capabilities()), Outline: Outline{tree: tree, isPlain: true, isPortable: r.linksWholeRules()}, hasLinkedIn: r.LinkedIn}
	}
	compiler := withTree(r.Compiler, tree).WithModuleLoader(nil).WithVirtual(nil)
	compiler.Modules = nil
	compiler.ModuleTree = nil
	compiler.Graph = nil
	if !needsTypes {
		compiler.TypeEnv = basics.compiler.TypeEnv
	}
	return Runtime{Compiler: compiler, Outline: Outline{tree: tree, isPortable: r.linksWholeRules()}, hasLinkedIn: r.LinkedIn}
}

// RuntimeForTracing returns a compiler that has no index of comprehensions, so that each runs where it is written.
func (r *Result) RuntimeForTracing() *ast.Compiler {
	compiler := &ast.Compiler{RuleTree: r.withLibrary(r.Compiler.RuleTree), TypeEnv: r.Compiler.TypeEnv}
	return compiler.WithCapabilities(sandbox.Capabilities())
}

// RuntimeWithout returns a compiler, not meant to be kept, that lacks the rules of some documents.
func (r *Result) RuntimeWithout(documents []paths.Path) *ast.Compiler {
	return withTree(r.Compiler, r.withLibrary(Without(r.Compiler.RuleTree, documents)))
}

func (r *Result) mayMock() bool {
	for _, facts := range r.Rules.Facts {
		if facts.MayMock {
			return true
		}
	}
	return false
}

func (r *Result) indexesComprehensions() (found bool) {
	for rule := range r.Rules.Facts {
		ast.WalkTerms(rule, func(term *ast.Term) bool {
			found = found || r.Compiler.ComprehensionIndex(term) != nil
			return found
		})
	}
	return found
}

// Release must be the last use of a result whose Runtime is kept. It frees the compiler, which each rule's
// index holds on to and which is several times the size of a usual policy, and the places that no error names.
func (r *Result) Release() {
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skipChildren bool) { return forgetPlaces(visitor, node) })
	for _, module := range r.Compiler.Modules {
		module.Comments = nil
		shareKeys(module.Package.Path)
		for _, rule := range module.Rules {
			visitor.Walk(rule)
		}
	}
	*r.Compiler = ast.Compiler{}
}

// forgetPlaces leaves those of rules and expressions, and of the two terms that OPA puts errors at.
func forgetPlaces(visitor *ast.GenericVisitor, node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.Every:
		visitor.Walk(node.Body)
		return true
	case *ast.ObjectComprehension:
		visitor.Walk(node.Body)
		return true
	case ast.Ref:
		shareKeys(node)
	case *ast.Term:
		// Only what the parser made has a place. The rest may be in use by other compilers.
		if node.Location != nil {
			node.Location = nil
		}
	}
	return false
}

func shareKeys(ref ast.Ref) {
	for i, key := range ref {
		if text, isString := key.Value.(ast.String); isString && key.Location != nil {
			ref[i] = policies.SharedString(text)
		}
	}
}
