package graph

import (
	"context"
	"encoding/json"
	"math"
	"strings"
	"unicode/utf8"

	"github.com/99designs/gqlgen/graphql"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/lexer"

	"overrule/policies"
)

// maxNames bounds the names in a document, outside its arguments. Validating
// fields against each other takes time that grows as their square.
const maxNames = 2000

// checkText refuses, in one pass and before it is parsed, a document that is
// too deep to parse or too long to validate.
func checkText(query string, limits *policies.Limits) error {
	if !utf8.ValidString(query) {
		return policies.Errorf(policies.Invalid, "the query is not UTF-8")
	}
	// The arguments around a JSON literal take some levels too.
	const wrapping = 10
	tokens := lexer.New(&ast.Source{Input: query})
	selections := 0
	values := 0
	parentheses := 0
	names := 0
	for {
		token, err := tokens.ReadToken()
		if err != nil || token.Kind == lexer.EOF {
			return nil //nolint:nilerr // the parser reports it, with its place
		}
		depth := &selections
		if parentheses > 0 {
			depth = &values
		}
		switch token.Kind {
		case lexer.ParenL:
			parentheses++
		case lexer.ParenR:
			parentheses--
		case lexer.BraceL, lexer.BracketL:
			*depth++
		case lexer.BraceR, lexer.BracketR:
			*depth--
		case lexer.Name:
			if values == 0 {
				names++
			}
		default:
		}
		switch {
		case values > limits.Nesting+wrapping:
			return policies.TooDeep("a value in the query", limits.Nesting)
		case selections > 2*limits.QueryDepth: // inline fragments open braces too
			return tooDeep(limits)
		case names > maxNames+10*limits.QueryAliases:
			return policies.Errorf(policies.TooLarge, "the query has more fields than its limit of %d aliases allows for (--max-query-aliases)", limits.QueryAliases)
		}
	}
}

func tooDeep(limits *policies.Limits) error {
	return policies.Errorf(policies.TooLarge, "the query's depth is over the limit of %d (--max-query-depth)", limits.QueryDepth)
}

// size is what a selection asks for. Floats cannot overflow, however fragments multiply.
type size struct {
	depth         int
	aliases, cost float64
	perItem       float64 // the cost of a connection's nodes and edges, for each item of the page
}

// What a list is taken to hold where the query does not say. Most hold less;
// the budget stops a query in which they hold far more.
const (
	assumedLength = 3
	assumedPage   = 20
)

// weights are the fields that evaluate Rego or read the store. Others cost 1.
var weights = map[string]float64{
	"decide": 10, "decideBatch": 10, "asItWas": 10, "asItWouldBe": 10, "before": 10, "after": 10,
	"bundle": 10, "wouldDeny": 100, "decisions": 100, "loggedDecision": 100, "revisions": 100, "revisionByNumber": 100,
	"remedies": 1000, "runTests": 10_000, "syncSource": 10_000, "previewChanges": 50_000, "files": 50_000,
	"accessRange": 10, "access": 1000, "sweep": 20_000, "sweepBeyond": 20_000,
	"proposals": 100, "proposal": 10, "preview": 1000, "formatRego": 10_000,
	"compareRevisions": 10_000, "contentsAt": 1000,
}

const draftWeight = 10_000

type measurer struct {
	limits    *policies.Limits
	variables map[string]any
	fragments map[string]size
	err       error
}

// checkOperation refuses an operation that is too deep, has too many aliases, or costs too much.
func checkOperation(operation *ast.OperationDefinition, variables map[string]any, limits *policies.Limits) error {
	m := measurer{limits: limits, variables: variables}
	total := m.selections(operation.SelectionSet, false)
	switch {
	case m.err != nil:
		return m.err
	case total.depth > limits.QueryDepth:
		return tooDeep(limits)
	case total.aliases > float64(limits.QueryAliases):
		return policies.Errorf(policies.TooLarge, "the query has %.0f aliases, over the limit of %d (--max-query-aliases)", total.aliases, limits.QueryAliases)
	case total.cost > float64(limits.QueryCost):
		return policies.Errorf(policies.TooLarge,
			"the query's cost is %.0f, over the limit of %d (--max-query-cost): ask for smaller pages or fewer fields", total.cost, limits.QueryCost)
	}
	return nil
}

func (m *measurer) selections(set ast.SelectionSet, introspecting bool) (total size) {
	for _, selection := range set {
		var one size
		switch selection := selection.(type) {
		case *ast.Field:
			one = m.field(selection, introspecting || strings.HasPrefix(selection.Name, "__"))
		case *ast.InlineFragment:
			one = m.selections(selection.SelectionSet, introspecting)
		case *ast.FragmentSpread:
			var known bool
			one, known = m.fragments[selection.Name]
			if !known {
				one = m.selections(selection.Definition.SelectionSet, introspecting)
				if m.fragments == nil {
					m.fragments = map[string]size{}
				}
				m.fragments[selection.Name] = one
			}
		}
		total.depth = max(total.depth, one.depth)
		total.aliases += one.aliases
		total.cost += one.cost
		total.perItem += one.perItem
	}
	return total
}

func (m *measurer) field(field *ast.Field, introspecting bool) size {
	s := m.selections(field.SelectionSet, introspecting)
	s.depth++
	if field.Alias != field.Name {
		s.aliases++
	}
	if len(field.SelectionSet) == 0 || introspecting {
		s.cost++
		return s
	}
	weight := max(1, weights[field.Name])
	if field.Name == "decide" && isGiven(field, "draft", m.variables) {
		weight = draftWeight
	}
	if field.Name == "rules" && field.ObjectDefinition.Name == "Stack" {
		weight = weights["decisions"] // its counts read the log
	}
	isList := field.Definition.Type.Elem != nil
	isPaged := field.Definition.Arguments.ForName("first") != nil
	switch {
	case field.Name == "nodes" || field.Name == "edges":
		s.perItem = 1 + s.cost
		s.cost = 0
	case field.Name == "decideBatch":
		requests := m.length(field, "requests")
		if err := m.limits.CheckBatch(requests); err != nil {
			m.err = err
		}
		s.cost = float64(requests) * (weight + s.cost)
	case isPaged && isList:
		s.cost = weight + m.pageSize(field)*s.cost
	case isPaged:
		s.cost = weight + s.cost + m.pageSize(field)*s.perItem
		s.perItem = 0
	case isList:
		s.cost = weight + assumedLength*s.cost
	default:
		s.cost += weight
	}
	return s
}

func (m *measurer) argument(field *ast.Field, name string) *ast.Value {
	if argument := field.Arguments.ForName(name); argument != nil {
		return argument.Value
	}
	return nil
}

// IsGiven reports whether the field that is being resolved has an argument from the caller, and not by default.
func IsGiven(ctx context.Context, name string) bool {
	return isGiven(graphql.GetFieldContext(ctx).Field.Field, name, graphql.GetOperationContext(ctx).Variables)
}

func isGiven(field *ast.Field, name string, variables map[string]any) bool {
	argument := field.Arguments.ForName(name)
	if argument == nil {
		return false
	}
	value := argument.Value
	return value.Kind != ast.NullValue && (value.Kind != ast.Variable || variables[value.Raw] != nil)
}

func (m *measurer) length(field *ast.Field, name string) int {
	value := m.argument(field, name)
	if items, ok := m.variables[value.Raw].([]any); ok && value.Kind == ast.Variable {
		return len(items)
	}
	if value.Kind == ast.ListValue {
		return len(value.Children)
	}
	return 1
}

// pageSize leaves a size past the limit to be refused by name when the field runs.
func (m *measurer) pageSize(field *ast.Field) float64 {
	size := math.Inf(1)
	for _, name := range []string{"first", "last"} {
		given, _ := m.argument(field, name).Value(m.variables)
		switch given := given.(type) {
		case nil:
		case int64:
			size = min(size, float64(given))
		case json.Number:
			number, _ := given.Float64()
			size = min(size, number)
		default:
			size = min(size, float64(m.limits.Page))
		}
	}
	if math.IsInf(size, 1) {
		size = assumedPage
	}
	return max(0, min(size, float64(m.limits.Page)))
}
