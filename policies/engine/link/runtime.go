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
	// isPlain is true if its rules need nothing of the compiler but each other, and so mean the same with another.
	isPlain bool
	// isPortable is true if they can be put into another's tree, though they may then need this compiler.
	isPortable  bool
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
		return Runtime{Compiler: compiler.WithCapabilities(sandbox.Capabilities()), isPlain: true, isPortable: r.linksWholeRules(), hasLinkedIn: r.LinkedIn}
	}
	compiler := withTree(r.Compiler, tree).WithModuleLoader(nil).WithVirtual(nil)
	compiler.Modules = nil
	compiler.ModuleTree = nil
	compiler.Graph = nil
	if !needsTypes {
		compiler.TypeEnv = basics.compiler.TypeEnv
	}
	return Runtime{Compiler: compiler, isPortable: !needsTypes && r.linksWholeRules(), hasLinkedIn: r.LinkedIn}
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

// Release must be the last use of a result whose Runtime is kept. It frees the
// compiler, which each rule's index holds on to and which is several times the size
// of a usual policy, and the place of each key within a reference.
func (r *Result) Release() {
	for _, module := range r.Compiler.Modules {
		for _, rule := range module.Rules {
			ast.WalkRefs(rule.Body, shareKeys)
		}
	}
	*r.Compiler = ast.Compiler{}
}

func shareKeys(ref ast.Ref) (stop bool) {
	for i, key := range ref {
		// Only what the parser made has a place. The rest may be in use by other compilers.
		if text, isString := key.Value.(ast.String); isString && key.Location != nil {
			ref[i] = policies.SharedString(text)
		}
	}
	return false
}
