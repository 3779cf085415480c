package engine

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// regoDeeperThan returns the line on which the source opens more than limit
// brackets at once, or 0. It runs before the parser, whose time can grow
// steeply with depth.
func regoDeeperThan(source string, limit int) int {
	var open []byte // brackets, and the quotes of the template strings around them
	for i := 0; i < len(source); i++ {
		c := source[i]
		inTemplate := len(open) > 0 && isQuote(open[len(open)-1])
		switch {
		case inTemplate && c == '\\':
			i++
		case inTemplate && c == open[len(open)-1]:
			open = open[:len(open)-1]
		case inTemplate && c != '{':
		case c == '#':
			i = skipTo(source, i, '\n')
		case isQuote(c) && (i == 0 || source[i-1] != '$'):
			i = skipTo(source, i, c)
		case c == '{' || c == '[' || c == '(' || isQuote(c):
			if open = append(open, c); len(open) > limit {
				return strings.Count(source[:i], "\n") + 1
			}
		case (c == '}' || c == ']' || c == ')') && len(open) > 0:
			open = open[:len(open)-1]
		}
	}
	return 0
}

func isQuote(c byte) bool { return c == '"' || c == '`' }

func skipTo(source string, i int, end byte) int {
	for i++; i < len(source) && source[i] != end; i++ {
		if end == '"' && source[i] == '\\' {
			i++
		}
	}
	return i
}

// chainedDeeperThan finds the nesting that needs no brackets, as in 1+1+1+….
func chainedDeeperThan(syntax *ast.Module, limit int) (found *ast.Location) {
	depth := 0
	step := func(node any, by int) {
		if term, ok := node.(*ast.Term); ok {
			if _, isCall := term.Value.(ast.Call); isCall {
				if depth += by; depth > limit && found == nil {
					found = term.Location
				}
			}
		}
	}
	ast.NewBeforeAfterVisitor(
		func(node any) bool { step(node, 1); return found != nil },
		func(node any) { step(node, -1) },
	).Walk(syntax)
	return found
}

// maxExpressions bounds one body, since the time to put its expressions in order can grow as their cube.
const maxExpressions = 300

func overlongBody(syntax *ast.Module) (found *ast.Location) {
	ast.WalkBodies(syntax, func(body ast.Body) bool {
		if len(body) > maxExpressions && found == nil {
			found = body[maxExpressions].Location
		}
		return found != nil
	})
	return found
}
