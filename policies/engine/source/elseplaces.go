package source

import (
	"regexp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// withPlacesInElse mends what OPA's parser does to a condition without braces, as in
//
//	else := "low" if input.score < 5
//
// It gives each part of that the place and the text of the whole branch. So the condition is parsed again by itself.
func withPlacesInElse(module *Module) *Module {
	if !slices.ContainsFunc(module.Syntax.Rules, func(rule *ast.Rule) bool { return rule.Else != nil }) {
		return module
	}
	module = module.Copy()
	for _, rule := range module.Syntax.Rules {
		for branch := rule.Else; branch != nil; branch = branch.Else {
			placeCondition(branch)
		}
	}
	return module
}

// futureKeywordsIn returns those that the module must have imported, for a body to be what it is.
func futureKeywordsIn(body ast.Body) (keywords []string) {
	ast.WalkExprs(body, func(expr *ast.Expr) (skipInside bool) {
		switch expr.Terms.(type) {
		case *ast.LogicalAnd:
			keywords = append(keywords, "and")
		case *ast.LogicalOr:
			keywords = append(keywords, "or")
		case *ast.Not:
			keywords = append(keywords, "not")
		}
		return false
	})
	return keywords
}

var startOfCondition = regexp.MustCompile(`^(?:\s|#.*)*if\b`)

func placeCondition(branch *ast.Rule) {
	whole := branch.Location
	if whole == nil || len(branch.Body) != 1 || branch.Body[0].Location != whole {
		return
	}
	text := string(whole.Text)
	if next := branch.Else; next != nil && next.Location.Offset > whole.Offset {
		text = text[:min(len(text), next.Location.Offset-whole.Offset)]
	}
	start := min(len(text), max(len("else"), len(branch.Head.Location.Text)))
	keyword := startOfCondition.FindString(text[start:])
	start += len(keyword)
	// Blanks in place of what comes before keep the lines and the columns.
	blank := func(r rune) rune {
		if r == '\n' {
			return r
		}
		return ' '
	}
	before := strings.Repeat(" ", max(0, whole.Col-1)) + strings.Map(blank, text[:start])
	parsed, err := ast.ParseBodyWithOpts(before+text[start:], ast.ParserOptions{RegoVersion: ast.RegoV1, SkipRules: true, FutureKeywords: futureKeywordsIn(branch.Body)})
	if keyword == "" || err != nil {
		return
	}
	placed, placeless := nodesOf(parsed), nodesOf(branch.Body)
	for i := range min(len(placed), len(placeless)) {
		if place := placed[i].Loc(); place != nil {
			offset := whole.Offset + start + place.Offset - len(before)
			placeless[i].SetLoc(&ast.Location{File: whole.File, Row: whole.Row + place.Row - 1, Col: place.Col, Offset: offset, Text: place.Text})
		}
	}
}

func nodesOf(body ast.Body) (nodes []ast.Node) {
	ast.NewGenericVisitor(func(node any) (skipInside bool) {
		switch node := node.(type) {
		case *ast.Expr:
			nodes = append(nodes, node)
		case *ast.Term:
			nodes = append(nodes, node)
		case *ast.With:
			nodes = append(nodes, node)
		}
		return false
	}).Walk(body)
	return nodes
}
