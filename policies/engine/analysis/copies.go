package analysis

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// A few lines can make a value that takes no room, yet has no end when it is walked:
//
//	b := [a, a]
//	c := [b, b]    and so on, forty times
//
// OPA cannot be stopped while it compares such a value or works out its type. So
// the copies that Rego spells out are counted. Those that loops make are not.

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
			c.readBody(branch.Body, variables)
			count = max(count, c.ofTerm(branch.Head.Key, variables), c.ofTerm(branch.Head.Value, variables))
		}
	}
	c.counted[key] = count
	return count
}

func (c *copyCounter) readBody(body ast.Body, variables locals) {
	for _, expr := range body {
		if name, value, assigns := source.Assignment(expr); assigns {
			variables[name] = c.ofTerm(value, variables)
			continue
		}
		for _, operand := range expr.Operands() {
			c.ofTerm(operand, variables)
		}
	}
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
