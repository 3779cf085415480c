package optimize

import (
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
)

// Named built-ins. OPA's compiler declares all its 200 built-ins before it starts,
// which is much of the work for a small policy. For
//
//	enforce contains {"denied": true} if startswith(input.subject, "tmp-")
//
// it is told of startswith alone, and of those that the compiler itself puts in.
//
// The two are equal if the modules compile so. If they do not, the linker starts again with all.

// namedBuiltins returns nil for modules that seem to use other owners' Rego, which may name any.
func namedBuiltins(modules []*source.Module) *ast.Capabilities {
	words := source.Words(modules, nil)
	if words["libraries"] || (words["global"] && !words["systemtypes"]) {
		return nil
	}
	named := *sandbox.Capabilities()
	named.Builtins = nil
	for word := range words {
		named.Builtins = append(named.Builtins, builtinsByFirstWord()[word]...)
	}
	if !words[internalPrefix] {
		named.Builtins = append(named.Builtins, builtinsByFirstWord()[internalPrefix]...)
	}
	return &named
}

// internalPrefix is the first word of the built-ins that the compiler itself puts in.
const internalPrefix = "internal"

var builtinsByFirstWord = sync.OnceValue(func() map[string][]*ast.Builtin {
	byWord := map[string][]*ast.Builtin{}
	for _, builtin := range sandbox.Capabilities().Builtins {
		firstWord, _, _ := strings.Cut(builtin.Name, ".")
		if builtin == ast.Equality || builtin == ast.Assign {
			firstWord = internalPrefix
		}
		byWord[firstWord] = append(byWord[firstWord], builtin)
	}
	return byWord
})
