package analysis

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// A few lines can make a value that takes no room, yet has no end when it is walked:
//
//	b := [a, a]
//	c := [b, b]    and so on, forty times
//
// OPA cannot be stopped while it works out such a value's type, or writes the value out,
// which it does at each use. So the copies that Rego spells out are counted. Those that
// loops make are left to package safeguard.

// MaxCopies is how many whole values one value may be built of.
const MaxCopies = 100_000

// FindTooManyCopies returns the place of the first term that is past MaxCopies, or nil.
// The rules must be as Read needs them.
func FindTooManyCopies(rules []*ast.Rule) *ast.Location {
	c := &copyCounter{rules: map[string][]*ast.Rule{}, counted: map[string]int{}}
	for _, rule := range rules {
		key := paths.OfRule(rule).MapKey()
		c.rules[key] = append(c.rules[key], rule)
	}
	for _, rule := range rules {
		c.ofDocument(paths.OfRule(rule).MapKey())
	}
	return c.tooMany
}

type copyCounter struct {
	rules   map[string][]*ast.Rule // by path
	counted map[string]int
	tooMany *ast.Location
}

// locals are the counts of a rule's variables. Any other counts as one.
type locals map[ast.Var]int

func (c *copyCounter) ofDocument(key string) int {
	if count, isCounted := c.counted[key]; isCounted || c.rules[key] == nil {
		return max(count, 1)
	}
	c.counted[key] = 1 // for recursion, which the compiler is about to refuse
	count := 1
	for _, rule := range c.rules[key] {
		for branch := rule; branch != nil; branch = branch.Else {
			variables := locals{}
			variables.raise(1, branch.Head.Args...)
			c.readBody(branch.Body, variables)
			count = max(count, c.ofTerm(branch.Head.Key, variables), c.ofTerm(branch.Head.Value, variables))
		}
	}
	c.counted[key] = count
	return count
}

func (c *copyCounter) readBody(body ast.Body, variables locals) {
	for _, expr := range body {
		c.readExpression(expr, variables)
		for _, with := range expr.With {
			c.ofTerm(with.Value, variables)
		}
	}
}

func (c *copyCounter) readExpression(expr *ast.Expr, variables locals) {
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		c.ofTerm(terms, variables)
	case []*ast.Term:
		c.readCall(expr, variables)
	case *ast.SomeDecl:
		for _, symbol := range terms.Symbols {
			if membership, isCall := symbol.Value.(ast.Call); isCall {
				variables.raise(c.ofTerm(membership[len(membership)-1], variables), source.LoopVariables(expr)...)
			}
		}
	case *ast.Every:
		variables.raise(c.ofTerm(terms.Domain, variables), source.LoopVariables(expr)...)
		c.readBody(terms.Body, variables)
	case *ast.Not:
		c.readBody(terms.Body, variables)
	case *ast.LogicalAnd:
		c.readBody(slices.Concat(terms.Lhs, terms.Rhs), variables)
	case *ast.LogicalOr:
		c.readBody(slices.Concat(terms.Lhs, terms.Rhs), variables)
	}
}

func (c *copyCounter) readCall(expr *ast.Expr, variables locals) {
	operands := expr.Operands()
	if len(operands) == 2 && (expr.IsAssignment() || expr.IsEquality()) {
		left, right := c.ofTerm(operands[0], variables), c.ofTerm(operands[1], variables)
		variables.raise(right, operands[0])
		variables.raise(left, operands[1])
		return
	}
	// The last operand may be for the result.
	if len(operands) > 0 {
		last := len(operands) - 1
		c.ofTerm(operands[last], variables)
		variables.raise(c.ofCall(slices.Concat(ast.Call{expr.OperatorTerm()}, operands[:last]), variables), operands[last])
	}
}

// raise gives a count to the variables in some patterns that have none yet. Any of them may hold nearly all of a value.
func (variables locals) raise(count int, patterns ...*ast.Term) {
	ast.WalkTerms(ast.Args(patterns), func(term *ast.Term) (skipInside bool) {
		if name, isVar := term.Value.(ast.Var); isVar && variables[name] == 0 {
			variables[name] = count
		}
		_, isRef := term.Value.(ast.Ref)
		_, isCall := term.Value.(ast.Call)
		return isRef || isCall || ast.IsComprehension(term.Value)
	})
}

func (c *copyCounter) ofTerm(term *ast.Term, variables locals) int {
	if term == nil || c.tooMany != nil {
		return 1
	}
	count := max(c.ofValue(term.Value, variables), 1)
	if count > MaxCopies && c.tooMany == nil {
		c.tooMany = term.Location
	}
	return min(count, MaxCopies+1)
}

func (c *copyCounter) ofValue(value ast.Value, variables locals) (count int) {
	add := func(term *ast.Term) {
		// A literal's own leaves are not copies of anything.
		if !ast.IsConstant(term.Value) {
			count += c.ofTerm(term, variables)
		}
	}
	switch value := value.(type) {
	case ast.Var:
		return variables[value]
	case ast.Ref:
		if value.HasPrefix(ast.DefaultRootRef) {
			return c.ofDocument(paths.Of(value).MapKey())
		}
		return c.ofValue(value[0].Value, variables)
	case *ast.Array:
		value.Foreach(add)
	case ast.Set:
		value.Foreach(add)
	case ast.Object:
		value.Foreach(func(_, item *ast.Term) { add(item) })
	case *ast.ArrayComprehension:
		c.readBody(value.Body, variables)
		add(value.Term)
	case *ast.SetComprehension:
		c.readBody(value.Body, variables)
		add(value.Term)
	case *ast.ObjectComprehension:
		c.readBody(value.Body, variables)
		add(value.Value)
	case ast.Call:
		return c.ofCall(value, variables)
	}
	return count
}

func (c *copyCounter) ofCall(call ast.Call, variables locals) int {
	operator, _ := call[0].Value.(ast.Ref)
	largest, total := 1, 0
	for _, argument := range call[1:] {
		count := c.ofTerm(argument, variables)
		largest = max(largest, count)
		total += count
	}
	switch {
	case operator.HasPrefix(ast.DefaultRootRef):
		return largest * c.ofDocument(paths.Of(operator).MapKey())
	case operator.Equal(ast.ArrayConcat.Ref()):
		return total
	case operator.Equal(ast.ObjectUnion.Ref()) || operator.Equal(ast.Or.Ref()):
		return largest
	}
	return 1
}
