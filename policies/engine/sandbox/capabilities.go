// Package sandbox says what Rego may do. A policy reaches neither the network
// nor the host, and no one call of a built-in may fill the memory or the stack.
package sandbox

import (
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Rule ends the message of each refusal.
const Rule = "a policy reaches neither the network nor the host"

var refusedBuiltins = []string{ast.HTTPSend.Name, ast.NetLookupIPAddr.Name, ast.OPARuntime.Name}

// Refuses reports whether a built-in is one that reaches out.
func Refuses(builtin string) bool { return slices.Contains(refusedBuiltins, builtin) }

// Capabilities returns all of Rego v0 and v1, less the refused built-ins. They must not be modified.
var Capabilities = sync.OnceValue(func() *ast.Capabilities {
	all := ast.CapabilitiesForThisVersion(ast.CapabilitiesRegoVersion(ast.RegoV0))
	all.Features = slices.Concat(all.Features, ast.CapabilitiesForThisVersion().Features)
	all.Builtins = slices.DeleteFunc(all.Builtins, func(builtin *ast.Builtin) bool { return Refuses(builtin.Name) })
	all.AllowNet = []string{}
	return all
})
