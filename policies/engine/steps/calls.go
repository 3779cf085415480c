package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/sandbox"
	"overrule/policies/phrase"
)

// builtinCall is a call of a built-in, with the values that it was given.
type builtinCall struct {
	builtin  *ast.Builtin
	operands []operand
}

// operand has no values if they are secret or unknown, and several if it goes through a collection.
type operand struct {
	term     *ast.Term
	name     string
	values   []ast.Value
	isSecret bool
	// isPattern is true of the left side of ["", "orders", id] = split(path, "/").
	isPattern bool
}

func (o operand) isConstant() bool { return o.isPattern || ast.IsConstant(o.term.Value) }

func isPattern(at compiledExpr, term *ast.Term) bool {
	switch term.Value.(type) {
	case *ast.Array, ast.Object:
		for name := range term.Vars() {
			if defined, _ := at.definition(name); defined.visit == at.visit {
				return true
			}
		}
	}
	return false
}

func (t *teller) operandsOf(at compiledExpr, terms []*ast.Term) []operand {
	operands := make([]operand, len(terms))
	for i, term := range terms {
		operands[i] = operand{term: term, name: t.nameOf(at.scope, term), isSecret: !ast.IsConstant(term.Value) && t.isSecret(at, term)}
		if isPattern(at, term) {
			operands[i] = operand{term: term, isPattern: true}
		} else if !operands[i].isSecret {
			operands[i].values, _ = t.valuesOf(at, term)
		}
	}
	return operands
}

// testAt returns nil unless a spot calls a built-in.
func (t *teller) testAt(at compiledExpr) *builtinCall {
	expr := at.visit.Expr
	if builtin := builtinOf(expr); builtin != nil && !expr.Negated {
		return &builtinCall{builtin: builtin, operands: t.operandsOf(at, expr.Operands())}
	}
	return nil
}

func builtinOf(expr *ast.Expr) *ast.Builtin {
	if !expr.IsCall() {
		return nil
	}
	return ast.BuiltinMap[expr.Operator().String()]
}

func isEquality(builtin *ast.Builtin) bool {
	return builtin == ast.Equality || builtin == ast.Equal || builtin == sandbox.Same || builtin == sandbox.SameKind
}

func isInfix(expr *ast.Expr) bool {
	builtin := builtinOf(expr)
	return builtin != nil && (builtin.Infix != "" || isEquality(builtin))
}

// gives reports whether the call has its result as a last operand, and that is some value.
func (c *builtinCall) gives(value ast.Value) bool {
	last := len(c.operands) - 1
	return c.builtin != ast.Equality && last == c.builtin.Decl.Arity() && len(c.operands[last].values) == 1 && c.operands[last].values[0].Compare(value) == 0
}

// fallsShort reports whether an operand is a number that is compared with a greater one, or has to pass its equal.
func (c *builtinCall) fallsShort(position int) bool {
	if len(c.operands) != 2 || len(c.operands[0].values) != 1 || len(c.operands[1].values) != 1 {
		return false
	}
	number, isNumber := c.operands[position].values[0].(ast.Number)
	other, areNumbers := c.operands[1-position].values[0].(ast.Number)
	if !isNumber || !areNumbers || c.operands[position].isConstant() {
		return false
	}
	if order := number.Compare(other); order != 0 {
		return order < 0
	}
	if position == 0 {
		return c.builtin == ast.GreaterThan || c.builtin == ast.LessThanEq
	}
	return c.builtin == ast.LessThan || c.builtin == ast.GreaterThanEq
}

func (c *builtinCall) withoutResult() *builtinCall {
	return &builtinCall{c.builtin, c.operands[:len(c.operands)-1]}
}

func (c *builtinCall) named() []operand { return withNames(c.operands) }

func withNames(operands []operand) (named []operand) {
	for _, o := range operands {
		if o.name != "" && len(o.values) > 0 && !slices.ContainsFunc(named, func(other operand) bool { return other.name == o.name }) {
			named = append(named, o)
		}
	}
	return named
}

// describe gives the values of some operands. In `a > 1`, where only the first has a name, that is "it".
func describe(operands []operand, isInfix bool) string {
	named := withNames(operands)
	var clauses []string
	for _, o := range named {
		if isInfix && len(named) == 1 && o.term == operands[0].term && !slices.ContainsFunc(operands[1:], func(o operand) bool { return !o.isConstant() }) {
			o.name = "it"
		}
		var values []string
		for _, value := range policies.SortedSet(asTerms(o.values)) {
			values = append(values, phrase.Value(value))
		}
		if len(values) > 1 {
			clauses = append(clauses, o.name+" is only ever "+phrase.Or(values))
		} else {
			clauses = append(clauses, o.name+" is "+values[0])
		}
	}
	return phrase.And(clauses)
}
