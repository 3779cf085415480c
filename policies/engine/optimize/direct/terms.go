package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/sandbox"
)

func (t *bodyTranslator) operand(term *ast.Term) operand {
	if ast.IsConstant(term.Value) {
		return func(*Frame) (*ast.Term, Outcome) { return term, Passed }
	}
	switch value := term.Value.(type) {
	case ast.Ref:
		return t.reference(value)
	case ast.Var:
		return t.variable(value)
	case *ast.Array:
		items, _ := policies.Items(value)
		return t.collection(items, func(items []*ast.Term) *ast.Term { return ast.ArrayTerm(slices.Clone(items)...) })
	case ast.Set:
		return t.collection(value.Slice(), func(items []*ast.Term) *ast.Term { return ast.SetTerm(items...) })
	case ast.Object:
		return t.object(value)
	}
	return nil
}

func (t *bodyTranslator) variable(name ast.Var) operand {
	if slot, isBound := t.slots[name]; isBound {
		return func(f *Frame) (*ast.Term, Outcome) { return f.slots[slot], Passed }
	}
	if name == "input" {
		return func(f *Frame) (*ast.Term, Outcome) { return f.Input, Passed }
	}
	return nil
}

func (t *bodyTranslator) object(literal ast.Object) operand {
	keys := literal.Keys()
	if !areScalars(keys) {
		return nil
	}
	values := make([]*ast.Term, len(keys))
	for i, key := range keys {
		values[i] = literal.Get(key)
	}
	return t.collection(values, func(values []*ast.Term) *ast.Term {
		object := ast.NewObjectWithCapacity(len(keys))
		for i, key := range keys {
			object.Insert(key, values[i])
		}
		return ast.NewTerm(object)
	})
}

func areScalars(terms []*ast.Term) bool {
	return !slices.ContainsFunc(terms, func(term *ast.Term) bool { return !ast.IsScalar(term.Value) })
}

func (t *bodyTranslator) collection(parts []*ast.Term, assemble func([]*ast.Term) *ast.Term) operand {
	return t.operands(parts).then(func(_ *Frame, values []*ast.Term) (*ast.Term, Outcome) {
		made := assemble(values)
		if sandbox.IsTooHeavyToKeep(made) {
			return nil, Unsure
		}
		return made, Passed
	})
}

// operands gives several terms, which stay good until it is run again.
type operands func(*Frame) ([]*ast.Term, Outcome)

// operands evaluates terms into slots that lie side by side.
func (t *bodyTranslator) operands(terms []*ast.Term) operands {
	if areScalars(terms) {
		return func(*Frame) ([]*ast.Term, Outcome) { return terms, Passed }
	}
	first, ok := t.reserveSlots(len(terms))
	if !ok {
		return nil
	}
	values := make([]operand, len(terms))
	for i, term := range terms {
		values[i] = t.operand(term)
		if values[i] == nil {
			return nil
		}
	}
	return func(f *Frame) ([]*ast.Term, Outcome) {
		all := Passed
		for i, value := range values {
			term, outcome := value(f)
			f.slots[first+i] = term
			all = max(all, outcome)
		}
		return f.slots[first : first+len(values)], all
	}
}

// then goes on once all the operands have a value.
func (given operands) then(use func(*Frame, []*ast.Term) (*ast.Term, Outcome)) operand {
	if given == nil {
		return nil
	}
	return func(f *Frame) (*ast.Term, Outcome) {
		terms, outcome := given(f)
		if outcome != Passed {
			return nil, outcome
		}
		return use(f, terms)
	}
}
