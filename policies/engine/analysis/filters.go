package analysis

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// TakesFilters recognises the library's input_includes_requirements. It reads
// whichever fields of the input its caller names, so each call counts as the reading.
func TakesFilters(function paths.Path) bool {
	return function.IsBuiltIn() && function.Last() == "input_includes_requirements"
}

var singularFields = map[ast.String]string{"actions": "action", "subjects": "subject", "resources": "resource"}

// filteredFields returns the fields of the input that some filters name. If
// those cannot be seen, it returns the whole input.
func filteredFields(rule *ast.Rule, filters *ast.Term) (fields []paths.Path) {
	if name, isVar := filters.Value.(ast.Var); isVar {
		filters = onlyValueOf(rule, name)
	}
	if filters == nil {
		return wholeInput
	}
	object, isLiteral := filters.Value.(ast.Object)
	if !isLiteral {
		return wholeInput
	}
	for _, key := range object.Keys() {
		name, isString := key.Value.(ast.String)
		if !isString {
			return wholeInput
		}
		// The plural is read if the request lacks the singular.
		if singular, isPlural := singularFields[name]; isPlural {
			fields = append(fields, paths.Path{singular})
		}
		fields = append(fields, paths.Path{string(name)})
	}
	return fields
}

// onlyValueOf returns what a rule's body assigns to a variable that it then uses
// once, or nil. With more mentions, one of them could be another variable of that name.
func onlyValueOf(rule *ast.Rule, name ast.Var) *ast.Term {
	mentions := 0
	ast.WalkVars(rule, func(mention ast.Var) bool {
		if mention == name {
			mentions++
		}
		return false
	})
	if mentions != 2 {
		return nil
	}
	for _, expr := range rule.Body {
		assigned, value, ok := source.Assignment(expr)
		if ok && assigned == name {
			return value
		}
	}
	return nil
}
