package cost

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
)

// To check that two arrays or objects may be equal, OPA compares the types of their parts twice
// at every level. So this one line, nested 50 deep, would keep its compiler busy for a year:
//
//	[[[ … 1 … ]]] == [[[ … 1 … ]]]
//
// The compiler cannot be stopped meanwhile, so the steps that it would take are estimated first.
// So is the size of each type, which a package or a rule with several definitions can double.

const (
	// maxTypeSteps take OPA several seconds.
	maxTypeSteps = 1 << 27
	// maxTypeSize is how many collections a type may hold, beyond those that are spelt
	// out. Putting that many into the message of a type error takes half a gigabyte.
	maxTypeSize = 500_000
	// sizeOfScalar lets a value have as many scalars as one may when it is decided on.
	sizeOfScalar = 1.0 / 32
)

// FindCostlyTypes returns nil unless checking types would take too long. The compiler must have come as far as that.
func FindCostlyTypes(compiler *ast.Compiler) *SlowRego {
	e := &typeEstimator{root: compiler.RuleTree, documents: map[*ast.TreeNode]*documentType{}}
	compiler.RuleTree.DepthFirst(func(node *ast.TreeNode) (skipInside bool) {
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
	size    float64               // in collections, counting itself
	fields  map[ast.String]*shape // of an object
	largest *shape                // of its parts
}

func (s *shape) cost() float64 {
	if s == nil {
		return 1
	}
	return s.steps
}

func (s *shape) collections() float64 {
	if s == nil {
		return sizeOfScalar
	}
	return s.size
}

// union is the shape of a value that may have any of several.
func union(choices []*shape) (either *shape) {
	size := 0.0
	seen := map[*shape]bool{}
	for _, choice := range choices {
		if choice != nil && !seen[choice] {
			seen[choice] = true
			size += choice.collections()
			either = larger(either, choice)
		}
	}
	if either == nil || size == either.size {
		return either
	}
	return &shape{steps: either.steps, size: size, fields: either.fields, largest: either.largest}
}

func larger(a, b *shape) *shape {
	if a == nil || b.cost() > a.cost() {
		return b
	}
	return a
}

func collectionOf(item *shape) *shape {
	return &shape{steps: 1 + item.cost(), size: 1 + item.collections(), largest: item}
}

func (s *shape) add(key *ast.Term, part *shape) {
	s.steps += 2 * part.cost()
	s.size += part.collections()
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
	written   float64 // how many collections the Rego has spelt out so far
	tooCostly *SlowRego
}

func (e *typeEstimator) newCollection() *shape {
	e.written++
	return &shape{steps: 1, size: 1}
}

func (e *typeEstimator) refuse(place *ast.Location, advice string) {
	if e.tooCostly == nil {
		e.tooCostly = &SlowRego{Place: place, Advice: advice}
	}
}

func (e *typeEstimator) checkSize(value *shape, place *ast.Location) {
	if value.collections() > maxTypeSize+4*e.written {
		e.refuse(place, fmt.Sprintf("this value is built of more than %d copies of others; keep it as data", maxTypeSize))
	}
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
	var values []*shape
	for _, rule := range node.Values {
		for branch := rule; branch != nil; branch = branch.Else {
			variables := localTypes{}
			e.readBody(branch.Body, variables)
			values = append(values, e.ofTerm(branch.Head.Key, variables), e.ofTerm(branch.Head.Value, variables))
			for _, parameter := range branch.Head.Args {
				document.parameters = larger(document.parameters, e.ofTerm(parameter, variables))
			}
		}
	}
	document.value = union(values)
	if node.Values[0].Head.DocKind() != ast.CompleteDoc {
		document.value = collectionOf(document.value)
	}
	e.checkSize(document.value, node.Values[0].Location)
	return document
}

func (e *typeEstimator) ofNode(node *ast.TreeNode) *shape {
	if len(node.Values) > 0 {
		return e.ofRules(node).value
	}
	whole := e.newCollection()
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
		if e.steps > maxTypeSteps {
			e.refuse(expr.Location, "both of these values are nested too deeply for OPA to check their types; compare them with `not a != b`")
		}
	}
}

func (e *typeEstimator) readCall(expr *ast.Expr, variables localTypes) {
	operands := expr.Operands()
	if expr.IsEquality() && len(operands) == 2 {
		left, right := e.ofTerm(operands[0], variables), e.ofTerm(operands[1], variables)
		e.checkSize(larger(left, right), expr.Location)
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
		whole := e.newCollection()
		value.Foreach(func(item *ast.Term) { whole.add(anyKey, e.ofTerm(item, variables)) })
		return whole
	case ast.Object:
		whole := e.newCollection()
		value.Foreach(func(key, item *ast.Term) { whole.add(key, e.ofTerm(item, variables)) })
		return whole
	case ast.Set:
		var members []*shape
		value.Foreach(func(item *ast.Term) { members = append(members, e.ofTerm(item, variables)) })
		return collectionOf(union(members))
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
