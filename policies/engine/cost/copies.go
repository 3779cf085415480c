package cost

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// A few lines can make a value that takes no room, yet has no end when it is walked:
//
//	b := [a, a]
//	c := [b, b]    and so on, forty times
//
// OPA writes such a value out afresh at each use, and cannot be stopped meanwhile. So the copies
// that variables and functions make are counted. Those that rules and loops make are
// shared, and are left to typecost.go and package safeguard.

// MaxCopies is how many whole values one value may be built of.
const MaxCopies = 100_000

// FindTooManyCopies returns the place of the first term that is past MaxCopies, or nil.
// The rules must be as Read needs them.
func FindTooManyCopies(rules []*ast.Rule) *ast.Location {
	c := &copyCounter{rules: map[string][]*ast.Rule{}, counted: map[string]*copies{}}
	for _, rule := range rules {
		key := paths.OfRule(rule).MapKey()
		c.rules[key] = append(c.rules[key], rule)
	}
	for _, rule := range rules {
		c.ofDocument(paths.OfRule(rule).MapKey())
	}
	return c.tooMany
}

// copies is how many whole values one is built of.
type copies struct {
	total int
	// largest is of its parts. It is nil if they are not known, and any may then be nearly all of it.
	largest *copies
}

var oneCopy = &copies{total: 1}

func (c *copies) part() *copies { return cmp.Or(c.largest, c) }

func most(a, b *copies) *copies {
	if b.total > a.total {
		return b
	}
	return a
}

type copyCounter struct {
	rules   map[string][]*ast.Rule // by path
	counted map[string]*copies
	tooMany *ast.Location
}

// locals are the counts of a rule's variables. Any other counts as one.
type locals map[ast.Var]*copies

func (c *copyCounter) ofDocument(key string) *copies {
	if count := c.counted[key]; count != nil || c.rules[key] == nil {
		return cmp.Or(count, oneCopy)
	}
	c.counted[key] = oneCopy // for recursion, which the compiler is about to refuse
	count := oneCopy
	for _, rule := range c.rules[key] {
		for branch := rule; branch != nil; branch = branch.Else {
			variables := locals{}
			variables.match(oneCopy, branch.Head.Args...)
			c.readBody(branch.Body, variables)
			count = most(count, most(c.ofTerm(branch.Head.Key, variables), c.ofTerm(branch.Head.Value, variables)))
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
				variables.match(c.ofTerm(membership[len(membership)-1], variables).part(), source.LoopVariables(expr)...)
			}
		}
	case *ast.Every:
		variables.match(c.ofTerm(terms.Domain, variables).part(), source.LoopVariables(expr)...)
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
		variables.match(right, operands[0])
		variables.match(left, operands[1])
		return
	}
	// The last operand may be for the result.
	if last := len(operands) - 1; last >= 0 {
		c.ofTerm(operands[last], variables)
		variables.match(c.ofCall(slices.Concat(ast.Call{expr.OperatorTerm()}, operands[:last]), variables), operands[last])
	}
}

// match gives counts to the variables in some patterns that have none yet.
func (variables locals) match(count *copies, patterns ...*ast.Term) {
	matchPart := func(part *ast.Term) { variables.match(count.part(), part) }
	for _, pattern := range patterns {
		switch value := pattern.Value.(type) {
		case ast.Var:
			variables[value] = cmp.Or(variables[value], count)
		case *ast.Array:
			value.Foreach(matchPart)
		case ast.Object:
			value.Foreach(func(_, part *ast.Term) { matchPart(part) })
		}
	}
}

func (c *copyCounter) ofTerm(term *ast.Term, variables locals) *copies {
	if term == nil || c.tooMany != nil {
		return oneCopy
	}
	count := c.ofValue(term.Value, variables)
	if count.total <= MaxCopies {
		return most(oneCopy, count)
	}
	c.tooMany = cmp.Or(c.tooMany, term.Location)
	return &copies{total: MaxCopies + 1}
}

func (c *copyCounter) ofValue(value ast.Value, variables locals) *copies {
	switch value := value.(type) {
	case ast.Var:
		return cmp.Or(variables[value], oneCopy)
	case ast.Ref:
		return c.ofRef(value, variables)
	case *ast.Array, ast.Set:
		items, _ := policies.Items(value)
		return c.ofCollection(variables, items...)
	case ast.Object:
		var items []*ast.Term
		value.Foreach(func(_, item *ast.Term) { items = append(items, item) })
		return c.ofCollection(variables, items...)
	case *ast.ArrayComprehension:
		c.readBody(value.Body, variables)
		return c.ofCollection(variables, value.Term)
	case *ast.SetComprehension:
		c.readBody(value.Body, variables)
		return c.ofCollection(variables, value.Term)
	case *ast.ObjectComprehension:
		c.readBody(value.Body, variables)
		return c.ofCollection(variables, value.Value)
	case ast.Call:
		return c.ofCall(value, variables)
	}
	return oneCopy
}

func (c *copyCounter) ofRef(ref ast.Ref, variables locals) *copies {
	if ref.HasPrefix(ast.DefaultRootRef) {
		return oneCopy // OPA writes a rule's value out once, and then shares it
	}
	count := c.ofTerm(ref[0], variables)
	for range ref[1:] {
		count = count.part()
	}
	return count
}

func (c *copyCounter) ofCollection(variables locals, items ...*ast.Term) *copies {
	whole := &copies{largest: oneCopy}
	for _, item := range items {
		// A literal's own leaves are not copies of anything.
		if !ast.IsConstant(item.Value) {
			count := c.ofTerm(item, variables)
			whole.total += count.total
			whole.largest = most(whole.largest, count)
		}
	}
	return whole
}

func (c *copyCounter) ofCall(call ast.Call, variables locals) *copies {
	operator, _ := call[0].Value.(ast.Ref)
	largest, joined := oneCopy, &copies{largest: oneCopy}
	for _, argument := range call[1:] {
		count := c.ofTerm(argument, variables)
		largest = most(largest, count)
		joined.total += count.total
		joined.largest = most(joined.largest, count.part())
	}
	switch {
	case operator.HasPrefix(ast.DefaultRootRef):
		return &copies{total: largest.total * c.ofDocument(paths.Of(operator).MapKey()).total}
	case operator.Equal(ast.ArrayConcat.Ref()):
		return joined
	case operator.Equal(ast.ObjectUnion.Ref()) || operator.Equal(ast.Or.Ref()):
		return largest
	}
	return oneCopy
}
