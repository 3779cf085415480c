package sandbox

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// OPA's capabilities keep a JSON schema's $ref off the network but not off the
// disk. A schema may come from the input, so each is looked at when it is used.

var schemaBuiltins = []*ast.Builtin{ast.JSONMatchSchema, ast.JSONSchemaVerify}

// TakesSchema reports whether a built-in loads a JSON schema.
func TakesSchema(name string) bool {
	return slices.ContainsFunc(schemaBuiltins, func(builtin *ast.Builtin) bool { return builtin.Name == name })
}

func schemaGuard(builtin *ast.Builtin) guard {
	last := builtin.Decl.Arity() - 1
	return func(operands []*ast.Term) string { return CheckSchema(operands[last].Value) }
}

// SchemaRefusal is the message for a schema that refers to something outside itself.
func SchemaRefusal(target string) string {
	return fmt.Sprintf("the schema refers to %s, outside itself: %s", policies.Quote(target), Rule)
}

// parsedSchema reads a schema that is given as JSON text. Other text stays as it is, for the built-in to refuse.
func parsedSchema(schema ast.Value) ast.Value {
	if text, isText := schema.(ast.String); isText {
		if parsed, err := policies.ParseJSON([]byte(text)); err == nil {
			return parsed
		}
	}
	return schema
}

// CheckSchema returns why a schema, or its JSON text, may not be used. It returns "" if it may.
func CheckSchema(schema ast.Value) (objection string) {
	parsed := parsedSchema(schema)
	// The built-in takes some JSON that is no Rego value, such as 1e999999.
	if text, isText := schema.(ast.String); isText && parsed.Compare(schema) == 0 && json.Valid([]byte(text)) {
		return "the schema cannot be checked, since it holds a number that is out of range"
	}
	ast.WalkTerms(ast.NewTerm(parsed), func(term *ast.Term) bool {
		if target, found := outsideTarget(term.Value); found && objection == "" {
			objection = SchemaRefusal(target)
		}
		return objection != ""
	})
	return objection
}

// outsideTarget finds a $ref that leaves the schema, or an id that would make a
// file the base of those that seem not to.
func outsideTarget(object ast.Value) (target string, found bool) {
	for _, key := range []string{"$ref", "$id", "id", "$schema"} {
		text, isText := policies.Field(object, key).(ast.String)
		if !isText {
			continue
		}
		leaves := key == "$ref" && !strings.HasPrefix(string(text), "#")
		isFile := strings.HasPrefix(strings.ToLower(string(text)), "file:")
		if leaves || isFile {
			return string(text), true
		}
	}
	return "", false
}

// checkSchemaPatterns bounds the regular expressions in a schema, which nothing can stop.
func checkSchemaPatterns(builtin *ast.Builtin) guard {
	last := builtin.Decl.Arity() - 1
	return func(operands []*ast.Term) string {
		patterns := patternsIn(operands[last].Value)
		steps := 0.0
		for _, pattern := range patterns {
			steps += classSteps(pattern)
		}
		if steps > briefMatch {
			return "the schema's patterns have too many wide classes of characters"
		}
		if last == 0 || len(patterns) == 0 {
			return ""
		}
		bytes := float64(sizeOf(operands[0]))
		for _, pattern := range patterns {
			if partsOf(pattern)*bytes > longestMatch && exactPartsOf(pattern)*bytes > longestMatch {
				return "a pattern of the schema has too many ways to match a value of this size"
			}
		}
		return ""
	}
}

func patternsIn(schema ast.Value) (patterns []string) {
	ast.WalkTerms(ast.NewTerm(parsedSchema(schema)), func(term *ast.Term) bool {
		if pattern, isText := policies.Field(term.Value, "pattern").(ast.String); isText {
			patterns = append(patterns, string(pattern))
		}
		if properties := policies.Field(term.Value, "patternProperties"); properties != nil {
			patterns = append(patterns, policies.NewDocument(properties).Keys()...)
		}
		return false
	})
	return patterns
}
