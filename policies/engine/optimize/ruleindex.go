package optimize

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// The rule index. Of a set such as
//
//	enforce contains {"denied": true} if input.subject == "ana"
//	enforce contains {"denied": true} if input.subject == "bo"
//
// OPA tries only the rules that its index finds for the request. Direct runs
// ask the same index first, and so do not grow with the number of rules.
//
// The two are equal since the index is told of the input alone. Whatever it rules out on that, it does for OPA too.
// But the index misreads a backslash in a glob or in its text, and rules out what does match. There it is not asked.

// CanIndex is false of a rule that matches a glob with a backslash in it.
func CanIndex(rule *ast.Rule) (can bool) {
	can = true
	ast.WalkExprs(rule.Body, func(expr *ast.Expr) (stop bool) {
		can = can && (!expr.IsCall() || !expr.Operator().Equal(globMatchRef) || !isEscaped(expr.Operand(0).Value))
		return !can
	})
	return can
}

var globMatchRef = ast.GlobMatch.Ref()

func isEscaped(value ast.Value) bool {
	text, _ := value.(ast.String)
	return strings.Contains(string(text), `\`)
}

// Candidates calls try with each rule that an index does not rule out for an input. It reports false if the index fails.
func Candidates(index ast.RuleIndex, input *ast.Term, try func(*ast.Rule)) (ok bool) {
	found, err := index.Lookup((*inputAlone)(input))
	if err != nil {
		return false
	}
	defer ast.IndexResultPool.Put(found)
	for _, rule := range found.Rules {
		try(rule)
	}
	return true
}

// inputAlone answers an index as OPA does for the input, and leaves all else open.
type inputAlone ast.Term

func (input *inputAlone) Resolve(ref ast.Ref) (ast.Value, error) {
	if !ref.HasPrefix(ast.InputRootRef) {
		return nil, ast.UnknownValueErr{}
	}
	value, _ := input.Value.Find(ref[1:]) // nil says that it is undefined
	if isEscaped(value) {
		return nil, ast.UnknownValueErr{}
	}
	return value, nil
}
