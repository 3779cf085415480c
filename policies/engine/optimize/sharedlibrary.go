package optimize

import (
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize/direct"
)

// The shared library. The built-in library is compiled once for the whole
// process. A program that mentions
//
//	data.global.systemtypes["entitlements:1.0"].library.policy.rbac.v1.any_role_allows_access
//
// is compiled with a stub of one line, and not with the 300 that it needs:
//
//	any_role_allows_access := data.overrule.stub
//
// The compiled rule then takes the stub's place: see link.Library. The two are
// always equal, since the library's rules do not depend on who calls them.

var (
	plainLibrary = sync.OnceValue(func() *sharedLibrary { return newSharedLibrary(link.NewLibrary(link.LibraryModules())) })
	rolesLibrary = sync.OnceValue(func() *sharedLibrary {
		return newSharedLibrary(link.NewLibrary(withRoleMatching(link.LibraryModules()), rolesThat))
	})
)

// sharedLibrary is the library compiled, and translated for direct runs.
type sharedLibrary struct {
	compiled                *link.Library
	withLoops, withoutLoops func() *direct.Translator
}

func newSharedLibrary(compiled *link.Library) *sharedLibrary {
	return &sharedLibrary{
		compiled:     compiled,
		withLoops:    sync.OnceValue(func() *direct.Translator { return direct.NewLibrary(compiled.Rules(), Builtins, libraryLoops()) }),
		withoutLoops: sync.OnceValue(func() *direct.Translator { return direct.NewLibrary(compiled.Rules(), Builtins, nil) }),
	}
}

func (s Shortcuts) library() *sharedLibrary {
	if s.Has(RoleMatching) {
		return rolesLibrary()
	}
	return plainLibrary()
}

// Linker returns a linker that takes those of the shortcuts that concern compiling.
func (s Shortcuts) Linker(shared link.Shared) link.Linker {
	linker := link.Linker{Shared: shared, Library: s.library().compiled, WholeLibrary: !s.Has(SharedLibrary)}
	if s.Has(NamedBuiltins) {
		linker.FewerCapabilities = namedBuiltins
	}
	return linker
}

// Translator returns what translates, for direct runs, the rules of a tree that its Linker has made.
func (s Shortcuts) Translator(rules *ast.TreeNode) *direct.Translator {
	if s.Has(LibraryLoops) {
		return s.library().withLoops().For(rules)
	}
	return s.library().withoutLoops().For(rules)
}
