package optimize

import (
	"sync"

	"overrule/policies/engine/link"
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
	plainLibrary = sync.OnceValue(func() *link.Library { return link.NewLibrary(link.LibraryModules()) })
	rolesLibrary = sync.OnceValue(func() *link.Library { return link.NewLibrary(withRoleMatching(link.LibraryModules()), rolesThat) })
)

// Linker returns a linker that takes those of the shortcuts that concern compiling.
func (s Shortcuts) Linker(shared link.Shared) link.Linker {
	linker := link.Linker{Shared: shared, WholeLibrary: !s.Has(SharedLibrary)}
	if s.Has(RoleMatching) {
		linker.Library = rolesLibrary()
	} else {
		linker.Library = plainLibrary()
	}
	if s.Has(NamedBuiltins) {
		linker.FewerCapabilities = namedBuiltins
	}
	return linker
}
