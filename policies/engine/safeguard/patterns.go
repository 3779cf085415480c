package safeguard

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// A pattern unifies two values wherever it names a variable that has one. A variable
// that it names twice gets a second name, so that
//
//	same(x, x) := true
//
// becomes
//
//	same(x, y) := true if x == y
//
// A variable that had its value before is checked, since OPA uses it to narrow the search:
//
//	check(user); data.grants[[user, role]]

// match gathers the changes to the patterns of one expression.
type match struct {
	*body
	place *ast.Location
	// named are the variables that the expression has bound so far.
	named ast.VarSet
	// repeats equate each second name with what it stands for.
	repeats ast.Body
}

func (b *body) newMatch(place *ast.Location) *match {
	return &match{body: b, place: place, named: ast.NewVarSet()}
}

// patterns returns an expression that names no free variable twice, and those that must follow it.
// It adds any checks that must come first.
func (b *body) patterns(written *ast.Expr) (expr *ast.Expr, repeats ast.Body) {
	if b.known.areBound(termsOf(written)...) && b.patternOperand(written) < 0 {
		return written, nil
	}
	m := b.newMatch(written.Location)
	terms := slices.Clone(termsOf(written))
	for i, term := range terms {
		// By the time that OPA comes to a second reference, the first has bound its variables.
		clear(m.named)
		terms[i] = m.keysOf(term)
	}
	if position := b.patternOperand(written); position >= 0 {
		clear(m.named)
		if written.IsEquality() {
			m.name(terms[1-position])
		}
		terms[position] = m.pattern(terms[position])
	}
	if len(m.repeats) == 0 || written.Negated {
		return written, nil
	}
	expr = written.CopyWithoutTerms()
	expr.Terms = terms[0]
	if written.IsCall() {
		expr.Terms = append([]*ast.Term{written.OperatorTerm()}, terms...)
	}
	return expr, m.repeats
}

// patternOperand returns which operand a value that may be heavy is matched with, or -1.
// In a call that is the result, given as one more operand, as in walk(tree, [_, leaf]).
func (b *body) patternOperand(expr *ast.Expr) int {
	if expr.IsEquality() {
		position := slices.IndexFunc(expr.Operands(), func(side *ast.Term) bool { return !b.known.isWhole(side) })
		if position >= 0 && b.known.isLight(expr.Operand(1-position)) {
			return -1
		}
		return position
	}
	if !expr.IsCall() || b.givesScalar(expr) {
		return -1
	}
	if inputs, output := b.inputsAndOutput(expr); output != nil {
		return len(inputs)
	}
	return -1
}

// keysOf deals with the patterns among the keys of a reference, as in grants[[user, _]].
func (m *match) keysOf(term *ast.Term) *ast.Term {
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || m.known.areBound(term) {
		return term
	}
	keys := slices.Clone(ref)
	for i, key := range ref {
		isPattern := isLiteral(key) && !m.known.areBound(key) && m.known.sizeOf(ref[0]) > request
		// In m[k][k] the second is only looked up, unless OPA unifies all the keys with a rule's head.
		if isPattern || (m.named.Contains(nameOf(key)) && m.leadsIntoRule(ref)) {
			keys[i] = m.pattern(key)
		}
		m.name(key)
	}
	return ast.RefTerm(keys...).SetLocation(term.Location)
}

func (m *match) name(terms ...*ast.Term) {
	for _, name := range variablesIn(terms...) {
		if m.known.isFree(name) {
			m.named.Add(nameOf(name))
		}
	}
}

func (m *match) pattern(term *ast.Term) *ast.Term {
	if bound := m.known.atLeast(weighed, term); len(bound) > 0 {
		m.add(checkUnified(m.place, bound...))
	}
	return m.withoutRepeats(term)
}

func (m *match) withoutRepeats(term *ast.Term) *ast.Term {
	if term.IsGround() {
		return term
	}
	// OPA does not unify the members of a set or the keys of an object, so one that repeats a variable goes whole.
	whole := []*ast.Term{term}
	switch value := term.Value.(type) {
	case *ast.Array:
		whole = nil
	case ast.Object:
		whole = value.Keys()
	}
	if slices.ContainsFunc(variablesIn(whole...), func(name *ast.Term) bool { return m.named.Contains(nameOf(name)) }) {
		second := m.newVariable()
		m.repeats = append(m.repeats, ast.Equality.Expr(second, term).SetLocation(m.place))
		return second
	}
	m.name(whole...)
	return m.partsWithoutRepeats(term)
}

func (m *match) partsWithoutRepeats(term *ast.Term) *ast.Term {
	switch value := term.Value.(type) {
	case *ast.Array:
		items := make([]*ast.Term, value.Len())
		for i := range items {
			items[i] = m.withoutRepeats(value.Elem(i))
		}
		return ast.ArrayTerm(items...).SetLocation(term.Location)
	case ast.Object:
		object := ast.NewObjectWithCapacity(value.Len())
		value.Foreach(func(key, item *ast.Term) { object.Insert(key, m.withoutRepeats(item)) })
		return ast.NewTerm(object).SetLocation(term.Location)
	}
	return term
}

// parameters deals with a function's head, which is a pattern for its arguments.
func (b *body) parameters(head *ast.Head) {
	m := b.newMatch(head.Location)
	parameters := make(ast.Args, len(head.Args))
	for i, parameter := range head.Args {
		parameters[i] = m.withoutRepeats(parameter)
	}
	if len(m.repeats) > 0 {
		head.Args = parameters
	}
	b.known.bind(unknown, parameters...)
	b.rewrite(m.repeats)
}

// checkGivenKeys is for variables that may have values before the body starts, though it is
// written to bind them. Asked for admins[user], OPA starts each rule of admins with that user.
func (b *body) checkGivenKeys(keys []*ast.Term, place *ast.Location) {
	keys = slices.DeleteFunc(slices.Clone(keys), func(key *ast.Term) bool { return !b.known[nameOf(key)].isUnified })
	if len(keys) > 0 {
		b.steps = slices.Insert(b.steps, 0, checkUnified(place, keys...))
	}
}
