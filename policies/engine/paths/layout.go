package paths

import (
	"slices"

	"overrule/policies"
)

// Each key at the top of data has one writer: see "What a policy sees" in docs/concepts.md.
var (
	// SharedRoots hold the stacks and the libraries, which every system sees alike.
	SharedRoots = []string{"stacks", "libraries", "global"}
	// ReservedRoots are all that a system's owner may not write to.
	ReservedRoots = append([]string{"self", "metadata", "library", "main", "context", "system", "styra", "overrule"}, SharedRoots...)
)

// The documents that DAS gives a meaning.
var (
	Model      = Path{"object"}
	Transform  = Path{"transform", "newinput", "newinput"}
	Parameters = Path{"library", "parameters"}
	Context    = Path{"context"}
	Main       = Path{"main"}
	Stacks     = Path{"stacks"}
	// Log is the package of an owner's mask and drop rules, below its Home.
	Log = Path{"system", "log"}
	// AnyExceptions overlaps the exceptions of every system.
	AnyExceptions = Exceptions(AnyKey)
)

// ParametersRef is Parameters as Rego names it.
var ParametersRef = Parameters.Ref()

// The documents that Overrule adds for the built-in library to read.
var (
	Index = Path{"overrule", "index"}
	// Declared is where the `exceptions` rules of a system's features are moved to.
	Declared = Path{"overrule", "declared", "exceptions"}
	// Granted lists the unexpired grants, which are added to the declared exceptions.
	Granted = Path{"overrule", "granted"}
	// Withheld lists exceptions to leave out, which is how an explanation finds what they waive.
	Withheld = Path{"overrule", "withheld"}
	// Merging is the package that puts those three together.
	Merging = Path{"overrule", "exceptions"}
)

// Entry is where DAS's library has the whole decision, without the transform. As
// with data.main.main, only tests see it.
func Entry(version string) Path {
	return BuiltIn.Child(version, "conflicts", "entry", "main")
}

// Features is where a system's features are.
func Features(system string) Path { return Path{"metadata", system, "features"} }

// Exceptions is where a system's exceptions are, declared and granted together.
func Exceptions(system string) Path { return Features(system).Child("exceptions") }

// Selector is the package of a stack's selector Rego.
func Selector(stack string) Path { return Stacks.Child(stack, "selectors") }

// Selected is the set of the systems that a stack's selector Rego picks.
func Selected(stack string) Path { return Selector(stack).Child("systems") }

// Home is where an owner's packages and data lie. A system's lie at the top.
func Home(owner *policies.Owner) Path {
	if owner.Kind == policies.System {
		return nil
	}
	return Path{owner.Kind.Folder(), owner.ID}
}

// Library returns the id of the users' library that the path lies in, under either of its names, or "".
func (p Path) Library() string {
	if len(p) < 2 || (p[0] != "libraries" && p[0] != "global") || p[1] == AnyKey || p[1] == "systemtypes" {
		return ""
	}
	return p[1]
}

// IsSystemOwned reports whether the path may lie where a system's owner writes.
func (p Path) IsSystemOwned() bool {
	if len(p) == 0 {
		return false
	}
	return !slices.Contains(ReservedRoots, p[0]) || p.Within(Log...)
}

// IsMetadata reports whether the path lies in a system's metadata, of which the declared exceptions are a part.
func (p Path) IsMetadata() bool { return p.Within("metadata") || p.Within(Declared...) }

// MayHoldSystemRules reports whether a system or its metadata can have rules at the path.
func (p Path) MayHoldSystemRules() bool {
	return p.IsSystemOwned() || p.Within("metadata") || p.Within(Declared[:2]...)
}

// BuiltIn is where every version of the built-in library lies.
var BuiltIn = Path{"global", "systemtypes"}

// IsBuiltIn reports whether a path lies in the built-in library.
func (p Path) IsBuiltIn() bool { return p.Within(BuiltIn...) }
