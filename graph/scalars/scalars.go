// Package scalars reads and writes the schema's JSON and Time.
package scalars

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/99designs/gqlgen/graphql"
	"github.com/open-policy-agent/opa/v1/ast"
	gqlast "github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/validator/core"

	"overrule/policies"
)

// MarshalJSON writes a Rego value. JSON's null is a value here, not an absence.
func MarshalJSON(value ast.Value) graphql.Marshaler {
	return graphql.WriterFunc(func(w io.Writer) {
		_, _ = w.Write(policies.AppendJSON(nil, value)) // it is gqlgen's buffer
	})
}

// Argument returns what UnmarshalJSON made of one, or nil if it was left out or null.
func Argument(given any) ast.Value {
	value, _ := given.(ast.Value)
	return value
}

// UnmarshalJSON reads a variable or a literal as a Rego value.
func UnmarshalJSON(given any) (ast.Value, error) {
	switch given := given.(type) {
	case map[string]any:
		items := make([][2]*ast.Term, 0, len(given))
		for key, item := range given {
			value, err := UnmarshalJSON(item)
			if err != nil {
				return nil, err
			}
			items = append(items, ast.Item(ast.StringTerm(key), ast.NewTerm(value)))
		}
		return ast.NewObject(items...), nil
	case []any:
		items := make([]*ast.Term, len(given))
		for i, item := range given {
			value, err := UnmarshalJSON(item)
			if err != nil {
				return nil, err
			}
			items[i] = ast.NewTerm(value)
		}
		return ast.NewArray(items...), nil
	case string:
		if digits, isNumber := strings.CutPrefix(given, numberMark); isNumber {
			return UnmarshalJSON(json.Number(digits))
		}
		return ast.String(given), nil
	}
	value, err := ast.InterfaceToValue(given)
	if err != nil {
		return nil, policies.Errorf(policies.Invalid, "not a JSON value that Rego can hold: %v", err)
	}
	return value, nil
}

// numberMark is not UTF-8, so no string of a caller's starts with it.
const numberMark = "\xff"

// KeepDigits is a validation rule that refuses nothing. gqlparser would read the
// numbers in a JSON literal as int64 or float64, so it turns them into marked
// strings first. Rules run in the order of their names.
var KeepDigits = core.Rule{
	Name: "AKeepDigits",
	RuleFunc: func(observers *core.Events, _ core.AddErrFunc) {
		observers.OnValue(func(_ *core.Walker, value *gqlast.Value) {
			if value.Definition != nil && value.Definition.Name == "JSON" {
				markNumbers(value)
			}
		})
	},
}

func markNumbers(value *gqlast.Value) {
	if value.Kind == gqlast.IntValue || value.Kind == gqlast.FloatValue {
		value.Kind = gqlast.StringValue
		value.Raw = numberMark + value.Raw
	}
	for _, child := range value.Children {
		markNumbers(child.Value)
	}
}

// MarshalTime writes an instant in UTC.
func MarshalTime(instant time.Time) graphql.Marshaler {
	return graphql.MarshalString(instant.UTC().Format(time.RFC3339Nano))
}

// UnmarshalTime reads RFC 3339, and nothing that would need a guess at the zone.
func UnmarshalTime(given any) (time.Time, error) {
	text, _ := given.(string)
	instant, err := time.Parse(time.RFC3339, text)
	if err != nil {
		return instant, policies.Errorf(policies.Invalid, "%s is not an RFC 3339 time such as 2030-01-31T17:00:00Z", policies.Quote(fmt.Sprint(given)))
	}
	return instant, nil
}
