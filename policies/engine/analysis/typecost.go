package analysis

import (
	"github.com/open-policy-agent/opa/v1/ast"
)

// To check that two arrays or objects may be equal, OPA compares the types of their parts twice
// at every level. So this one line, nested 50 deep, would keep its compiler busy for a year:
//
//	[[[ … 1 … ]]] == [[[ … 1 … ]]]
//
// The compiler cannot be stopped meanwhile, so the steps that it would take are estimated first.

// maxTypeSteps take OPA several seconds.
const maxTypeSteps = 1 << 27

// FindCostlyTypes returns the place of the expression that takes a compilation past maxTypeSteps,
// or nil. The compiler must have come as far as checking types.
func FindCostlyTypes(compiler *ast.Compiler) *ast.Location {
	e := &typeEstimator{root: compiler.RuleTree, documents: map[*ast.TreeNode]*documentType{}}
	compiler.RuleTree.DepthFirst(func(node *ast.TreeNode) (stop bool) {
		if len(node.Values) > 0 {
			e.ofRules(node)
		}
		return false
	})
	return e.tooCostly
}

// shape is as much of a type as the estimate needs. That of a scalar, or of a value of any type, is nil.
type shape struct {
	steps   float64               // to compare it with itself
	fields  map[ast.String]*shape // of an object
	largest *shape                // of its parts
}

func (s *shape) cost() float64 {
	if s == nil {
		return 1
	}
	return s.steps
}

func larger(a, b *shape) *shape {
	if b.cost() > a.cost() {
		return b
	}
	return a
}

func collectionOf(item *shape) *shape { return &shape{steps: 1 + item.cost(), largest: item} }

func (s *shape) add(key *ast.Term, part *shape) {
	s.steps += 2 * part.cost()
	s.largest = larger(s.largest, part)
	if name, isString := key.Value.(ast.String); isString && part != nil {
		if s.fields == nil {
			s.fields = map[ast.String]*shape{}
		}
		s.fields[name] = part
	}
}

func (s *shape) part(key *ast.Term) *shape {
	if s == nil {
		return nil
	}
	if name, isString := key.Value.(ast.String); isString && s.fields != nil {
		return s.fields[name]
	}
	return s.largest
}

// anyKey is a key that is no object's field.
var anyKey = ast.InternedTerm(0)

type documentType struct{ value, parameters *shape }

type typeEstimator struct {
	root      *ast.TreeNode
	documents map[*ast.TreeNode]*documentType
	steps     float64
	tooCostly *ast.Location
}

// localTypes are the shapes of a rule's variables.
type localTypes map[ast.Var]*shape

func (e *typeEstimator) compare(a, b *shape) { e.steps += min(a.cost(), b.cost()) }

func (e *typeEstimator) ofRules(node *ast.TreeNode) *documentType {
	if known := e.documents[node]; known != nil {
		return known
	}
	document := &documentType{}
	e.documents[node] = document // for recursion, which the compiler has refused
	for _, rule := range node.Values {
		for branch := rule; branch != nil; branch = branch.Else {
			variables := localTypes{}
			e.readBody(branch.Body, variables)
			document.value = larger(document.value, e.ofHead(branch.Head, variables))
			for _, parameter := range branch.Head.Args {
				document.parameters = larger(document.parameters, e.ofTerm(parameter, variables))
			}
		}
	}
	return document
}

func (e *typeEstimator) ofHead(head *ast.Head, variables localTypes) *shape {
	value := larger(e.ofTerm(head.Key, variables), e.ofTerm(head.Value, variables))
	if head.DocKind() == ast.CompleteDoc {
		return value
	}
	return collectionOf(value)
}

func (e *typeEstimator) ofNode(node *ast.TreeNode) *shape {
	if len(node.Values) > 0 {
		return e.ofRules(node).value
	}
	whole := &shape{steps: 1}
	for key, child := range node.Children {
		whole.add(ast.NewTerm(key), e.ofNode(child))
	}
	return whole
}

func (e *typeEstimator) readBody(body ast.Body, variables localTypes) {
	for _, expr := range body {
		switch terms := expr.Terms.(type) {
		case *ast.Term:
			e.ofTerm(terms, variables)
		case []*ast.Term:
			e.readCall(expr, variables)
		case *ast.Every:
			e.match(terms.Value, e.ofTerm(terms.Domain, variables).part(anyKey), variables)
			e.readBody(terms.Body, variables)
		case *ast.Not:
			e.readBody(terms.Body, variables)
		case *ast.LogicalAnd:
			e.readBody(terms.Lhs, variables)
			e.readBody(terms.Rhs, variables)
		case *ast.LogicalOr:
			e.readBody(terms.Lhs, variables)
			e.readBody(terms.Rhs, variables)
		}
		for _, with := range expr.With {
			e.compare(e.ofTerm(with.Target, variables), e.ofTerm(with.Value, variables))
		}
		if e.steps > maxTypeSteps && e.tooCostly == nil {
			e.tooCostly = expr.Location
		}
	}
}

func (e *typeEstimator) readCall(expr *ast.Expr, variables localTypes) {
	operands := expr.Operands()
	if expr.IsEquality() && len(operands) == 2 {
		left, right := e.ofTerm(operands[0], variables), e.ofTerm(operands[1], variables)
		e.compare(left, right)
		e.match(operands[0], right, variables)
		e.match(operands[1], left, variables)
		return
	}
	if last := collectionOperand(expr); last > 0 {
		item := e.ofTerm(operands[last], variables).part(anyKey)
		for _, sought := range operands[:last] {
			e.compare(e.ofTerm(sought, variables), item)
			e.match(sought, item, variables)
		}
	}
	node := e.root.Find(expr.Operator())
	if node == nil || len(node.Values) == 0 {
		return // a built-in, whose own types are shallow
	}
	function := e.ofRules(node)
	for i, operand := range operands {
		declared := function.parameters
		if i == len(node.Values[0].Head.Args) {
			declared = function.value
		}
		e.compare(e.ofTerm(operand, variables), declared)
		e.match(operand, declared, variables)
	}
}

var memberRef, memberWithKeyRef = ast.Member.Ref(), ast.MemberWithKey.Ref()

// collectionOperand returns the position of xs in `x in xs` or `k, x in xs`, and otherwise 0.
func collectionOperand(call *ast.Expr) int {
	switch operator, operands := call.Operator(), len(call.Operands()); {
	case operator.Equal(memberRef) && operands > 1:
		return 1
	case operator.Equal(memberWithKeyRef) && operands > 2:
		return 2
	}
	return 0
}

// match gives shapes to the variables of a pattern.
func (e *typeEstimator) match(pattern *ast.Term, given *shape, variables localTypes) {
	if given == nil || pattern.IsGround() {
		return
	}
	switch value := pattern.Value.(type) {
	case ast.Var:
		e.compare(variables[value], given)
		variables[value] = larger(variables[value], given)
	case *ast.Array:
		value.Foreach(func(item *ast.Term) { e.match(item, given.largest, variables) })
	case ast.Object:
		value.Foreach(func(key, item *ast.Term) { e.match(item, given.part(key), variables) })
	}
}

func (e *typeEstimator) ofTerm(term *ast.Term, variables localTypes) *shape {
	if term == nil {
		return nil
	}
	switch value := term.Value.(type) {
	case ast.Var:
		return variables[value]
	case ast.Ref:
		return e.ofRef(value, variables)
	case *ast.Array:
		whole := &shape{steps: 1}
		value.Foreach(func(item *ast.Term) { whole.add(anyKey, e.ofTerm(item, variables)) })
		return whole
	case ast.Object:
		whole := &shape{steps: 1}
		value.Foreach(func(key, item *ast.Term) { whole.add(key, e.ofTerm(item, variables)) })
		return whole
	case ast.Set:
		var member *shape
		value.Foreach(func(item *ast.Term) { member = larger(member, e.ofTerm(item, variables)) })
		return collectionOf(member)
	case *ast.ArrayComprehension:
		e.readBody(value.Body, variables)
		return collectionOf(e.ofTerm(value.Term, variables))
	case *ast.SetComprehension:
		e.readBody(value.Body, variables)
		return collectionOf(e.ofTerm(value.Term, variables))
	case *ast.ObjectComprehension:
		e.readBody(value.Body, variables)
		return collectionOf(larger(e.ofTerm(value.Key, variables), e.ofTerm(value.Value, variables)))
	}
	return nil
}

func (e *typeEstimator) ofRef(ref ast.Ref, variables localTypes) *shape {
	found, keys := e.ofTerm(ref[0], variables), ref[1:]
	if ref.HasPrefix(ast.DefaultRootRef) {
		node := e.root.Child(ast.DefaultRootDocument.Value)
		for node != nil && len(node.Values) == 0 && len(keys) > 0 && ast.IsScalar(keys[0].Value) {
			node = node.Child(keys[0].Value)
			keys = keys[1:]
		}
		if node != nil {
			found = e.ofNode(node)
		}
	}
	for _, key := range keys {
		found = found.part(key)
		// A set's members are its keys.
		e.compare(e.ofTerm(key, variables), found)
		e.match(key, found, variables)
	}
	return found
}
