package engine

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

func (t *translator) operand(term *ast.Term) operand {
	if ast.IsConstant(term.Value) {
		return func(*frame) (*ast.Term, finding) { return term, passed }
	}
	switch value := term.Value.(type) {
	case ast.Ref:
		return t.reference(value)
	case ast.Var:
		if slot, isBound := t.bound[value]; isBound {
			return func(f *frame) (*ast.Term, finding) { return f.slots[slot], passed }
		} else if value == "input" {
			return func(f *frame) (*ast.Term, finding) { return f.input, passed }
		}
	case *ast.Array:
		items, _ := policies.Items(value)
		return t.build(items, func(items []*ast.Term) *ast.Term { return ast.ArrayTerm(slices.Clone(items)...) })
	case ast.Set:
		return t.build(value.Slice(), func(items []*ast.Term) *ast.Term { return ast.SetTerm(items...) })
	case ast.Object:
		return t.object(value)
	}
	return nil
}

func (t *translator) object(literal ast.Object) operand {
	keys := literal.Keys()
	if slices.ContainsFunc(keys, isComposed) {
		return nil
	}
	values := make([]*ast.Term, len(keys))
	for i, key := range keys {
		values[i] = literal.Get(key)
	}
	return t.build(values, func(values []*ast.Term) *ast.Term {
		object := ast.NewObjectWithCapacity(len(keys))
		for i, key := range keys {
			object.Insert(key, values[i])
		}
		return ast.NewTerm(object)
	})
}

func isComposed(term *ast.Term) bool { return !isScalar(term) }

func (t *translator) build(parts []*ast.Term, assemble func([]*ast.Term) *ast.Term) operand {
	return with(t.operands(parts), func(_ *frame, parts []*ast.Term) (*ast.Term, finding) { return assemble(parts), passed })
}

type operands func(*frame) ([]*ast.Term, finding)

// operands evaluates terms into slots that lie side by side.
func (t *translator) operands(terms []*ast.Term) operands {
	if !slices.ContainsFunc(terms, isComposed) {
		return func(*frame) ([]*ast.Term, finding) { return terms, passed }
	}
	first, ok := t.reserve(len(terms))
	var values []operand
	for i := 0; ok && i < len(terms); i++ {
		values = append(values, t.operand(terms[i]))
		ok = values[i] != nil
	}
	if !ok {
		return nil
	}
	return func(f *frame) (_ []*ast.Term, all finding) {
		for i, value := range values {
			term, found := value(f)
			f.slots[first+i], all = term, max(all, found)
		}
		return f.slots[first : first+len(values)], all
	}
}

// with goes on once all of some operands have a value.
func with(given operands, use func(*frame, []*ast.Term) (*ast.Term, finding)) operand {
	if given == nil {
		return nil
	}
	return func(f *frame) (*ast.Term, finding) {
		terms, found := given(f)
		if found != passed {
			return nil, found
		}
		return use(f, terms)
	}
}

// directBuiltins have at most one result, which depends on their operands alone.
var directBuiltins = []*ast.Builtin{
	ast.Equal, ast.NotEqual, ast.LessThan, ast.LessThanEq, ast.GreaterThan, ast.GreaterThanEq, ast.Member,
	ast.StartsWith, ast.EndsWith, ast.Contains, ast.Lower, ast.Upper, ast.Concat, ast.Sprintf, ast.GlobMatch,
	ast.Count, ast.ObjectGet, ast.IsString, ast.IsNumber, ast.IsBoolean, ast.IsObject, ast.IsArray, rolesThat,
}

// call translates a call, whose last term is its output if there is one more than it takes.
func (t *translator) call(terms []*ast.Term) step {
	operator, _ := terms[0].Value.(ast.Ref)
	var result operand
	var arity int
	if i := slices.IndexFunc(directBuiltins, func(b *ast.Builtin) bool { return b.Ref().Equal(operator) }); i >= 0 {
		arity = directBuiltins[i].Decl.Arity()
		result = t.builtin(directBuiltins[i].Name, terms[1:1+arity])
	} else if node := t.rules.Find(operator); node != nil && len(node.Values) > 0 {
		arity = len(node.Values[0].Head.Args)
		result = t.singleValue(node, operator, terms[1:1+arity])
	}
	if len(terms) > 1+arity {
		return t.match(terms[1+arity], result)
	}
	return isTrue(result)
}

func (t *translator) builtin(name string, arguments []*ast.Term) operand {
	apply := topdown.GetBuiltin(name)
	if own := libraryBuiltins[name]; own != nil {
		apply = own.Func
	}
	return with(t.operands(arguments), func(f *frame, arguments []*ast.Term) (*ast.Term, finding) {
		if f.result = nil; f.call.Cancel.Cancelled() || apply(f.call, arguments, f.keep) != nil || f.result == nil {
			return nil, unsure
		}
		return f.result, passed
	})
}
