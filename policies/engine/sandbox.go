package engine

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// A policy reaches neither the network nor the host.

const sandboxRule = "a policy reaches neither the network nor the host"

var (
	refusedBuiltins = []string{ast.HTTPSend.Name, ast.NetLookupIPAddr.Name, ast.OPARuntime.Name}
	schemaBuiltins  = []string{ast.JSONMatchSchema.Name, ast.JSONSchemaVerify.Name}
)

var capabilities = sync.OnceValue(func() *ast.Capabilities {
	all := ast.CapabilitiesForThisVersion(ast.CapabilitiesRegoVersion(ast.RegoV0))
	all.Features = slices.Concat(all.Features, ast.CapabilitiesForThisVersion().Features)
	all.Builtins = slices.DeleteFunc(all.Builtins, func(b *ast.Builtin) bool { return slices.Contains(refusedBuiltins, b.Name) })
	all.AllowNet = []string{}
	return all
})

// capabilitiesFor leaves out the built-ins that some modules do not name. It
// returns nil if they seem to use other owners' Rego, which may name any.
func capabilitiesFor(modules []*module) *ast.Capabilities {
	words := mentions(modules)
	if words["libraries"] || (words["global"] && !words["systemtypes"]) {
		return nil
	}
	named := *capabilities()
	named.Builtins = nil
	for _, builtin := range capabilities().Builtins {
		if first, _, _ := strings.Cut(builtin.Name, "."); words[first] || first == "internal" || builtin == ast.Equality || builtin == ast.Assign {
			named.Builtins = append(named.Builtins, builtin)
		}
	}
	return &named
}

// OPA's capabilities keep a schema's $ref off the network but not off the
// disk, and a schema may come from the input. So the built-ins are wrapped.
func init() {
	for _, name := range schemaBuiltins {
		position := len(ast.BuiltinMap[name].Decl.FuncArgs().Args) - 1
		checkBefore(name, func(operands []*ast.Term) string {
			if target, found := outsideReference(operands[position].Value); found {
				return schemaRefusal(target)
			}
			return ""
		})
	}
}

func schemaRefusal(target string) string {
	return fmt.Sprintf("the schema refers to %s, outside itself: %s", policies.Quote(target), sandboxRule)
}

// outsideReference finds a $ref that leaves the schema, or an id that would
// make a file the base of those that seem not to.
func outsideReference(schema ast.Value) (target string, found bool) {
	if text, ok := schema.(ast.String); ok {
		if schema, _ = policies.ParseJSON([]byte(text)); schema == nil {
			return "", false
		}
	}
	ast.WalkTerms(ast.NewTerm(schema), func(term *ast.Term) bool {
		for _, key := range []string{"$ref", "$id", "id", "$schema"} {
			text, ok := policies.Field(term.Value, key).(ast.String)
			leaves := key == "$ref" && !strings.HasPrefix(string(text), "#")
			if ok && !found && (leaves || strings.HasPrefix(strings.ToLower(string(text)), "file:")) {
				target, found = string(text), true
			}
		}
		return found
	})
	return target, found
}

var annotatedReference = regexp.MustCompile(`\$ref["']?\s*:\s*["']?([^#"'\s][^"'\s}]*)`)

// checkSandbox refuses, when a module is saved, what can be seen to reach out.
func checkSandbox(m *module) (errs []*policies.Error) {
	usesSchemas := false
	ast.WalkTerms(m.syntax, func(term *ast.Term) bool {
		if ref, ok := term.Value.(ast.Ref); ok && len(ref) == 2 {
			name := ref.String()
			usesSchemas = usesSchemas || slices.Contains(schemaBuiltins, name)
			if slices.Contains(refusedBuiltins, name) {
				errs = append(errs, regoError(term.Location, "%s is not available: %s", name, sandboxRule))
			}
		}
		return false
	})
	if usesSchemas {
		ast.WalkTerms(m.syntax, func(term *ast.Term) bool {
			_, isString := term.Value.(ast.String)
			if !isString && policies.Field(term.Value, "$ref") == nil {
				return false
			}
			target, found := outsideReference(term.Value)
			if found {
				errs = append(errs, regoError(term.Location, "%s", schemaRefusal(target)))
			}
			return found
		})
	}
	for _, block := range metadataBlocks(m.syntax) {
		if match := annotatedReference.FindStringSubmatch(block.text); match != nil && strings.Contains(block.text, "schemas") {
			errs = append(errs, regoError(block.start, "%s", schemaRefusal(match[1])))
		}
	}
	return errs
}
