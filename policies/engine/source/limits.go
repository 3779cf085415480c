package source

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// checkBrackets refuses text that opens more than limit brackets at once. It
// runs before the parser, whose time can grow steeply with depth.
func checkBrackets(file, text string, limit int) *policies.Error {
	var open []byte // brackets, and the quotes of the template strings around them
	for i := 0; i < len(text); i++ {
		c := text[i]
		inTemplate := len(open) > 0 && isQuote(open[len(open)-1])
		startsTemplate := i > 0 && text[i-1] == '$'
		switch {
		// In a raw template, a backslash escapes only a brace.
		case inTemplate && c == '\\' && (open[len(open)-1] == '"' || strings.HasPrefix(text[i:], `\{`)):
			i++
		case inTemplate && c == open[len(open)-1]:
			open = open[:len(open)-1]
		case inTemplate && c != '{':
		case c == '#':
			i = skipTo(text, i, '\n')
		case isQuote(c) && !startsTemplate:
			i = skipTo(text, i, c)
		case c == '{' || c == '[' || c == '(' || isQuote(c):
			open = append(open, c)
		case (c == '}' || c == ']' || c == ')') && len(open) > 0:
			open = open[:len(open)-1]
		}
		if len(open) > limit {
			line := strings.Count(text[:i], "\n") + 1
			return policies.TooDeep("the Rego", limit).At(&policies.Location{File: file, Line: line, Column: 1})
		}
	}
	return nil
}

func isQuote(c byte) bool { return c == '"' || c == '`' }

// skipTo returns the position of the character that ends a comment or a string.
func skipTo(text string, start int, end byte) int {
	i := start + 1
	for i < len(text) && text[i] != end {
		if end == '"' && text[i] == '\\' {
			i++
		}
		i++
	}
	return i
}

// maxExpressions bounds one body, since the time to put its expressions in order can grow as their cube.
const maxExpressions = 300

// checkShape refuses a parsed module that the compiler would take too long over.
func checkShape(syntax *ast.Module, nesting int) *policies.Error {
	if place := findDeepCall(syntax, nesting); place != nil {
		return policies.TooDeep("the Rego", nesting).At(Locate(place))
	}
	if place := findLongBody(syntax); place != nil {
		return policies.Errorf(policies.TooLarge, "a rule may have at most %d expressions", maxExpressions).At(Locate(place))
	}
	return nil
}

// findDeepCall finds the nesting that needs no brackets, as in 1+1+1+….
func findDeepCall(syntax *ast.Module, limit int) (found *ast.Location) {
	depth := 0
	enter := func(node any) (stop bool) {
		if call := asCall(node); call != nil {
			depth++
			if depth > limit && found == nil {
				found = call.Location
			}
		}
		return found != nil
	}
	leave := func(node any) {
		if asCall(node) != nil {
			depth--
		}
	}
	ast.NewBeforeAfterVisitor(enter, leave).Walk(syntax)
	return found
}

func asCall(node any) *ast.Term {
	term, isTerm := node.(*ast.Term)
	if !isTerm {
		return nil
	}
	if _, isCall := term.Value.(ast.Call); !isCall {
		return nil
	}
	return term
}

func findLongBody(syntax *ast.Module) (found *ast.Location) {
	ast.WalkBodies(syntax, func(body ast.Body) bool {
		if len(body) > maxExpressions && found == nil {
			found = body[maxExpressions].Location
		}
		return found != nil
	})
	return found
}
