package graph

import (
	"cmp"
	"strings"

	"github.com/99designs/gqlgen/graphql"
	"github.com/vektah/gqlparser/v2/ast"

	"overrule/policies"
)

// checkValidity refuses what GraphQL's specification does, and gqlgen would run.
func checkValidity(schema *ast.Schema, operation *graphql.OperationContext) error {
	hasNull := false
	for _, variable := range operation.Operation.VariableDefinitions {
		given, isGiven := operation.Variables[variable.Variable]
		hasNull = hasNull || (isGiven && given == nil)
		if err := checkEnums(schema, variable.Type, given); err != nil {
			return err
		}
	}
	if hasNull {
		finder := nullFinder{variables: operation.Variables, fragments: map[string]bool{}}
		finder.selections(operation.Operation.SelectionSet)
		if finder.err != nil {
			return finder.err
		}
		for _, name := range finder.leftOut {
			delete(operation.Variables, name)
		}
	}
	if operation.Operation.Operation != ast.Subscription {
		return nil
	}
	if fields := graphql.CollectFields(operation, operation.Operation.SelectionSet, []string{schema.Subscription.Name}); len(fields) != 1 {
		return policies.Errorf(policies.Invalid, "a subscription must ask for exactly one field, and this asks for %d", len(fields))
	}
	return nil
}

// nullFinder looks for a null variable where a value is required. A variable with a default
// may stand there, and gqlgen would take its null for 0, as in rollback(toRevision: 0).
type nullFinder struct {
	variables map[string]any
	fragments map[string]bool // those that it has been through
	leftOut   []string        // the variables that give way to the schema's default
	err       error
}

func (f *nullFinder) selections(set ast.SelectionSet) {
	for _, selection := range set {
		switch selection := selection.(type) {
		case *ast.Field:
			f.arguments(selection.Arguments)
			f.directives(selection.Directives)
			f.selections(selection.SelectionSet)
		case *ast.InlineFragment:
			f.directives(selection.Directives)
			f.selections(selection.SelectionSet)
		case *ast.FragmentSpread:
			f.directives(selection.Directives)
			if !f.fragments[selection.Name] {
				f.fragments[selection.Name] = true
				f.selections(selection.Definition.SelectionSet)
			}
		}
	}
}

func (f *nullFinder) directives(directives ast.DirectiveList) {
	for _, directive := range directives {
		f.arguments(directive.Arguments)
	}
}

func (f *nullFinder) arguments(arguments ast.ArgumentList) {
	for _, argument := range arguments {
		f.value(argument.Value, argument.Name)
	}
}

func (f *nullFinder) value(value *ast.Value, name string) {
	for _, child := range value.Children {
		f.value(child.Value, cmp.Or(child.Name, name))
	}
	given, isGiven := f.variables[value.Raw]
	isNull := value.Kind == ast.Variable && isGiven && given == nil
	switch {
	case !isNull || value.ExpectedType == nil || !value.ExpectedType.NonNull:
	case value.ExpectedTypeHasDefault && value.VariableDefinition.DefaultValue == nil:
		// Programs send null for what they leave out, and have always been answered.
		f.leftOut = append(f.leftOut, value.Raw)
	case f.err == nil:
		f.err = policies.Errorf(policies.Invalid, "$%s is null, but %s must have a value", value.Raw, name)
	}
}

// checkEnums refuses a variable's enum value in the wrong case, which gqlparser lets through.
func checkEnums(schema *ast.Schema, of *ast.Type, given any) error {
	definition := schema.Types[of.Name()]
	if definition.Kind == ast.Scalar {
		return nil
	}
	switch given := given.(type) {
	case string:
		if definition.EnumValues.ForName(given) == nil {
			return policies.Errorf(policies.Invalid, "%s is not a valid %s; did you mean %q?", policies.Quote(given), definition.Name, strings.ToUpper(given))
		}
	case []string:
		return checkEnums(schema, of, given[0]) // one value, made into a list
	case []map[string]any:
		return checkEnums(schema, of, given[0])
	case []any:
		for _, item := range given {
			if err := checkEnums(schema, of, item); err != nil {
				return err
			}
		}
	case map[string]any:
		for _, field := range definition.Fields {
			if err := checkEnums(schema, field.Type, given[field.Name]); err != nil {
				return err
			}
		}
	}
	return nil
}
