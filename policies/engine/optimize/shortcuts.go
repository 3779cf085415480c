// Package optimize holds the shortcuts: the ways in which the engine does less
// work than OPA would, for the same answer. Each has a file or a package, which
// opens with an example and with the condition under which it is right. It applies
// only to what it recognises, and all else goes the plain way.
//
// Tests hold them to package reference, with each on and off.
package optimize

// Shortcuts is a set of shortcuts.
type Shortcuts uint

// The shortcuts.
const (
	Constants        Shortcuts = 1 << iota // constants.go
	ModelIndex                             // modelindex.go
	RoleMatching                           // roles.go
	DirectRules                            // direct/
	RuleIndex                              // ruleindex.go
	MixedSets                              // mixedsets.go
	LiveDocuments                          // direct/live.go
	LibraryLoops                           // libraryloops.go
	CostlyCalls                            // costlycalls.go
	SharedStacks                           // sharedstacks.go
	SleepingPrograms                       // program/sleeping.go
	SharedLibrary                          // sharedlibrary.go
	NamedBuiltins                          // namedbuiltins.go
	UnchangedStacks                        // unchangedstacks.go, in package engine

	// All is what the server uses.
	All Shortcuts = 1<<iota - 1
	// None leaves everything to OPA.
	None Shortcuts = 0
)

// Names names each shortcut.
var Names = map[Shortcuts]string{
	Constants:        "constants",
	ModelIndex:       "model index",
	RoleMatching:     "role matching",
	DirectRules:      "direct rules",
	RuleIndex:        "rule index",
	MixedSets:        "mixed sets",
	LiveDocuments:    "live documents",
	LibraryLoops:     "library loops",
	CostlyCalls:      "costly calls",
	SharedStacks:     "shared stacks",
	SleepingPrograms: "sleeping programs",
	SharedLibrary:    "shared library",
	NamedBuiltins:    "named built-ins",
	UnchangedStacks:  "unchanged stacks",
}

// Has reports whether a shortcut is on.
func (s Shortcuts) Has(shortcut Shortcuts) bool { return s&shortcut != 0 }

// Without returns the set with one shortcut off.
func (s Shortcuts) Without(shortcut Shortcuts) Shortcuts { return s &^ shortcut }
