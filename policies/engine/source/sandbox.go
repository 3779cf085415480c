package source

import (
	"regexp"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/sandbox"
)

// checkSandbox refuses, when a module is saved, what can be seen to reach out.
// The sandbox stops the rest when it runs.
func checkSandbox(module *Module) (errs []*policies.Error) {
	usesSchemas := false
	ast.WalkTerms(module.Syntax, func(term *ast.Term) bool {
		ref, isRef := term.Value.(ast.Ref)
		if !isRef || len(ref) != 2 {
			return false
		}
		name := ref.String()
		if sandbox.TakesSchema(name) {
			usesSchemas = true
		}
		if sandbox.Refuses(name) {
			errs = append(errs, Errorf(term.Location, "%s is not available: %s", name, sandbox.Rule))
		}
		return false
	})
	if usesSchemas {
		errs = append(errs, checkSchemaLiterals(module)...)
	}
	return append(errs, checkSchemaAnnotations(module)...)
}

func checkSchemaLiterals(module *Module) (errs []*policies.Error) {
	ast.WalkTerms(module.Syntax, func(term *ast.Term) bool {
		_, isString := term.Value.(ast.String)
		if !isString && policies.Field(term.Value, "$ref") == nil {
			return false
		}
		objection := sandbox.CheckSchema(term.Value)
		if objection != "" {
			errs = append(errs, Errorf(term.Location, "%s", objection))
		}
		return objection != ""
	})
	return errs
}

var outsideRef = regexp.MustCompile(`\$ref["']?\s*:\s*["']?([^#"'\s][^"'\s}]*)`)

func checkSchemaAnnotations(module *Module) (errs []*policies.Error) {
	for _, block := range metadataBlocks(module.Syntax) {
		match := outsideRef.FindStringSubmatch(block.yaml())
		if match != nil && strings.Contains(block.yaml(), "schemas") {
			errs = append(errs, Errorf(block.start, "%s", sandbox.SchemaRefusal(match[1])))
		}
	}
	return errs
}
