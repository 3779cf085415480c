package eval

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

// Query asks for one document.
type Query struct {
	Path  paths.Path
	Place *policies.Location // of its first rule, if it has any
}

// ResultVar is where a query leaves its result.
const ResultVar = ast.Var("__result__")

var resultTerm = ast.NewTerm(ResultVar)

// NewQuery returns the query for the document at a path.
func NewQuery(path paths.Path, place *policies.Location) *Query {
	return &Query{Path: path, Place: place}
}

// Value returns a document, or nil if it is undefined or fails.
func (e *Evaluator) Value(scope Scope, query *Query) (*ast.Term, *policies.Problem) {
	var value *ast.Term
	body := ast.NewBody(ast.Equality.Expr(ast.NewTerm(query.Path.Ref()), resultTerm))
	problem := e.Run(scope, body, query.Place, func(result topdown.QueryResult) { value = result[ResultVar] })
	if problem != nil {
		return nil, problem
	}
	return value, nil
}

// Members returns what a document that should be a set holds. OPA reads
// `set[x] if …` as an object, whose keys then count.
func (e *Evaluator) Members(scope Scope, query *Query) ([]*ast.Term, *policies.Problem) {
	value, problem := e.Value(scope, query)
	if value == nil {
		return nil, problem
	}
	if sandbox.IsTooLarge(value) {
		return nil, policies.Problemf(BadDecisionCode, query.Place, "%s is larger than %s", query.Path, policies.Bytes(sandbox.MaxValueBytes))
	}
	switch collection := value.Value.(type) {
	case ast.Set:
		return collection.Slice(), nil
	case ast.Object:
		var keys []*ast.Term
		collection.Foreach(func(key, truth *ast.Term) {
			if truth.Value != ast.Boolean(false) {
				keys = append(keys, key)
			}
		})
		return keys, nil
	}
	return nil, policies.Problemf(BadDecisionCode, query.Place, "%s must be a set, not %s", query.Path, policies.TypeWithArticle(value.Value))
}
