package safeguard

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/types"

	"overrule/policies"
)

// size is what can be told of a value from the Rego alone. Each is more than the one before.
type size int

const (
	flat    size = iota // a scalar, or a literal as its author wrote it
	request             // part of the input
	weighed             // made here, and checked
	unknown
)

// variable is one that has a value by now.
type variable struct {
	size size
	// isUnified says that it got its value by being unified with one that may be heavy.
	isUnified bool
}

type variables map[ast.Var]variable

func (v variables) clone() variables { return maps.Clone(v) }

// variablesIn returns each mention of a variable, apart from those within comprehensions.
func variablesIn(terms ...*ast.Term) (found []*ast.Term) {
	anyVariable(terms, func(name *ast.Term) bool {
		found = append(found, name)
		return false
	})
	return found
}

// anyVariable reports whether any of variablesIn passes a test. It is asked of every term that is compiled, so it makes no list.
func anyVariable(terms []*ast.Term, test func(*ast.Term) bool) bool {
	for _, term := range terms {
		if term == nil {
			continue
		}
		if _, isVar := term.Value.(ast.Var); isVar && !isRoot(term) && test(term) {
			return true
		}
		if anyVariable(partsOf(term), test) {
			return true
		}
	}
	return false
}

// partsOf leaves out those of a constant.
func partsOf(term *ast.Term) (parts []*ast.Term) {
	if ref, isRef := term.Value.(ast.Ref); isRef {
		return ref
	}
	if !isLiteral(term) || term.IsGround() {
		return nil
	}
	if object, isObject := term.Value.(ast.Object); isObject {
		for _, key := range object.Keys() {
			parts = append(parts, key, object.Get(key))
		}
		return parts
	}
	parts, _ = policies.Items(term.Value)
	return parts
}

func isRoot(term *ast.Term) bool { return nameOf(term) == "input" || nameOf(term) == "data" }

func nameOf(term *ast.Term) ast.Var {
	name, _ := term.Value.(ast.Var)
	return name
}

// isFree reports whether a term is a variable that has no value yet.
func (v variables) isFree(term *ast.Term) bool {
	name, isVar := term.Value.(ast.Var)
	_, isBound := v[name]
	return isVar && !isBound && !isRoot(term)
}

func (v variables) areBound(terms ...*ast.Term) bool {
	return !anyVariable(terms, v.isFree)
}

// atLeast returns each mention, in some terms, of a bound variable that may be of some size or more.
func (v variables) atLeast(least size, terms ...*ast.Term) []*ast.Term {
	return slices.DeleteFunc(variablesIn(terms...), func(term *ast.Term) bool { return v.isFree(term) || v.sizeOf(term) < least })
}

func (v variables) bind(to size, terms ...*ast.Term) { v.bindAs(variable{size: to}, terms...) }

func (v variables) bindAs(facts variable, terms ...*ast.Term) {
	anyVariable(terms, func(name *ast.Term) bool {
		if v.isFree(name) {
			v[nameOf(name)] = facts
		}
		return false
	})
}

func (v variables) sizeOf(term *ast.Term) size {
	switch value := term.Value.(type) {
	case ast.Var:
		if facts, isBound := v[value]; isBound {
			return facts.size
		}
		if term.Equal(ast.InputRootDocument) {
			return request
		}
		return unknown
	case ast.Ref:
		if whole := v.sizeOf(value[0]); whole != weighed {
			return whole
		}
		return unknown
	case *ast.ArrayComprehension, *ast.SetComprehension, *ast.ObjectComprehension:
		return weighed
	}
	if ast.IsConstant(term.Value) {
		return flat
	}
	return weighed // by checkLiterals
}

// isLight reports whether unifying a term with anything at all keeps the stack shallow.
func (v variables) isLight(term *ast.Term) bool {
	switch term.Value.(type) {
	case ast.Set, *ast.SetComprehension:
		return true // OPA compares sets, and does not unify them
	case *ast.Array, ast.Object:
		return v.areBound(term) && len(v.atLeast(request, term)) == 0
	}
	return v.sizeOf(term) <= request
}

// learnFrom notes the variables that an expression binds.
func (b *body) learnFrom(expr *ast.Expr) {
	if expr.Negated {
		return
	}
	terms := termsOf(expr)
	for _, term := range terms {
		if ref, isRef := term.Value.(ast.Ref); isRef {
			b.learnKeys(ref)
		}
	}
	switch {
	case expr.IsEquality() && b.known.areBound(terms[1]):
		b.learnMatch(terms[0], terms[1])
	case expr.IsEquality():
		b.learnMatch(terms[1], terms[0])
	case b.givesScalar(expr):
		b.known.bind(flat, terms...)
	default:
		b.known.bindAs(variable{size: unknown, isUnified: true}, terms...)
	}
}

func (b *body) learnKeys(ref ast.Ref) {
	size := b.known.sizeOf(ast.NewTerm(ref))
	for _, key := range ref[1:] {
		b.known.bindAs(variable{size: size, isUnified: isLiteral(key) && size > request}, key)
	}
}

func (b *body) learnMatch(pattern, value *ast.Term) {
	facts := variable{size: b.known.sizeOf(value), isUnified: !b.known.isLight(value)}
	if facts.size == weighed && (isLiteral(pattern) || b.unweighed) {
		facts.size = unknown
	}
	b.known.bindAs(facts, pattern)
}

func isLiteral(term *ast.Term) bool {
	switch term.Value.(type) {
	case *ast.Array, ast.Object, ast.Set:
		return true
	}
	return false
}

var anyScalar = types.NewAny(types.Nl, types.B, types.N, types.S)

// givesScalar reports whether an expression calls a built-in whose result holds no other value.
func (b *body) givesScalar(expr *ast.Expr) bool {
	if !expr.IsCall() || expr.IsEquality() || b.mocksFunctions {
		return false
	}
	builtin := ast.BuiltinMap[expr.Operator().String()]
	if builtin == nil {
		return false
	}
	result := builtin.Decl.Result()
	return result == nil || slices.ContainsFunc(anyScalar, func(scalar types.Type) bool { return types.Compare(scalar, result) == 0 })
}

// inputsAndOutput parts a call's operands. The output is nil if the call has none.
func (r *rewriter) inputsAndOutput(call *ast.Expr) (inputs []*ast.Term, output *ast.Term) {
	operands := call.Operands()
	arity := r.compiler.GetArity(call.Operator())
	if arity < 0 || len(operands) <= arity {
		return operands, nil
	}
	return operands[:arity], operands[arity]
}
