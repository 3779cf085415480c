package optimize

import (
	"strings"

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
	for _, builtin := range sandbox.Capabilities().Builtins {
		firstWord, _, _ := strings.Cut(builtin.Name, ".")
		isCompilers := firstWord == "internal" || builtin == ast.Equality || builtin == ast.Assign
		if isCompilers || words[firstWord] {
			named.Builtins = append(named.Builtins, builtin)
		}
	}
	return &named
}
