package link

import (
	"github.com/open-policy-agent/opa/v1/ast"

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
