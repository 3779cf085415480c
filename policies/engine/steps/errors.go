package steps

import (
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/phrase"
)

// CallFails comes before the error of a built-in, in a cause that is one.
const CallFails = "it fails ("

// plainError rewords the errors that people meet most, where OPA passes on Go's own. Otherwise it returns the message.
func plainError(builtin *ast.Builtin, operands []operand, message string) string {
	if builtin == nil || len(operands) == 0 || len(operands[0].values) != 1 {
		return message
	}
	value, isText := operands[0].values[0].(ast.String)
	text := string(value)
	switch {
	case !isText:
		return message
	case isBearerHeader(builtin, text):
		return `the token still has "Bearer " before it`
	case builtin == ast.ToNumber:
		return phrase.Text(text) + " is not a number"
	case builtin == ast.ParseRFC3339Nanos:
		return whyNoInstant(text, message)
	}
	return message
}

func whyNoInstant(text, message string) string {
	parsesAs := func(layout string) bool {
		_, err := time.Parse(layout, text)
		return err == nil
	}
	switch {
	case parsesAs(time.RFC3339):
		return message // it lies outside the years that Rego can count
	case parsesAs(time.DateOnly):
		return phrase.Text(text) + " has no time of day, as " + phrase.Text(text+"T00:00:00Z") + " has"
	case parsesAs("2006-01-02T15:04:05"):
		return phrase.Text(text) + " has no time zone, as " + phrase.Text(text+"Z") + " has"
	}
	return phrase.Text(text) + ` is not a time in the form "2030-01-31T09:00:00Z"`
}
