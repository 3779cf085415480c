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
	written *ast.Expr
	terms   []*ast.Term // the expression's own, or what is to replace them
	// named are the variables that the expression has bound so far.
	named ast.VarSet
	// repeats compare each second name with the first.
	repeats []*ast.Expr
}

func (b *body) newMatch(expr *ast.Expr) *match {
	return &match{body: b, written: expr, terms: slices.Clone(termsOf(expr)), named: ast.NewVarSet()}
}

func (m *match) steps() []*ast.Expr {
	if len(m.repeats) == 0 {
		return []*ast.Expr{m.written}
	}
	expr := m.written.CopyWithoutTerms()
	expr.Terms = m.terms[0]
	if m.written.IsCall() {
		expr.Terms = append([]*ast.Term{m.written.OperatorTerm()}, m.terms...)
	}
	return append([]*ast.Expr{expr}, m.repeats...)
}

// isValue is false of a pattern, such as [first, _].
func (m *match) isValue(term *ast.Term) bool {
	if _, isRef := term.Value.(ast.Ref); isRef {
		return true
	}
	isOpen := func(name *ast.Term) bool { return m.known.isFree(name) && !m.named.Contains(nameOf(name)) }
	return !slices.ContainsFunc(variablesIn(term), isOpen)
}

// keysOf deals with the patterns among the keys of a reference, as in grants[[user, _]].
func (m *match) keysOf(position int, term *ast.Term) {
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || m.known.areBound(term) {
		return
	}
	keys := slices.Clone(ref)
	for i, key := range ref {
		if isLiteral(key) && !m.isValue(key) && m.known.sizeOf(ref[0]) > request {
			keys[i] = m.pattern(key)
		}
		for _, name := range variablesIn(key) {
			m.named.Add(nameOf(name))
		}
	}
	m.terms[position] = ast.RefTerm(keys...).SetLocation(term.Location)
}

// output deals with a result that is given as one more operand, as in walk(tree, [_, leaf]).
func (m *match) output() {
	if !m.written.IsCall() || m.givesScalar(m.written) {
		return
	}
	if inputs, output := m.inputsAndOutput(m.written); output != nil {
		m.terms[len(inputs)] = m.pattern(output)
	}
}

// sides deals with an equality that binds variables.
func (m *match) sides() {
	left, right := m.terms[0], m.terms[1]
	switch {
	case m.isValue(right):
		m.terms[0] = m.pattern(left)
	case m.isValue(left):
		m.terms[1] = m.pattern(right)
	default:
		m.checkBoundIn(left, right)
	}
}

func (m *match) pattern(term *ast.Term) *ast.Term {
	m.checkBoundIn(term)
	return m.withoutRepeats(term)
}

func (m *match) checkBoundIn(terms ...*ast.Term) {
	if bound := m.known.atLeast(weighed, terms...); len(bound) > 0 {
		m.add(checkUnified(m.written.Location, bound...))
	}
}

// withoutRepeats leaves the members of sets and the keys of objects, which OPA does not unify.
func (m *match) withoutRepeats(term *ast.Term) *ast.Term {
	if term.IsGround() {
		return term
	}
	switch value := term.Value.(type) {
	case ast.Var:
		return m.onceOnly(term)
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

func (m *match) onceOnly(name *ast.Term) *ast.Term {
	if !m.known.isFree(name) || m.written.Negated {
		return name
	}
	if !m.named.Contains(nameOf(name)) {
		m.named.Add(nameOf(name))
		return name
	}
	second := m.newVariable()
	m.repeats = append(m.repeats, same(name, second, m.written.Location))
	return second
}

// parameters deals with a function's head, which is a pattern for its arguments.
func (b *body) parameters(head *ast.Head) {
	m := b.newMatch(&ast.Expr{Location: head.Location})
	parameters := make(ast.Args, len(head.Args))
	for i, parameter := range head.Args {
		parameters[i] = m.withoutRepeats(parameter)
	}
	if len(m.repeats) > 0 {
		head.Args = parameters
		b.add(m.repeats...)
	}
	b.known.bind(unknown, parameters...)
}

// checkGivenKeys is for variables that may have values before the body starts, though it is
// written to bind them. Asked for admins[user], OPA starts each rule of admins with that user.
func (b *body) checkGivenKeys(keys []*ast.Term, place *ast.Location) {
	keys = slices.DeleteFunc(slices.Clone(keys), func(key *ast.Term) bool { return !b.known[nameOf(key)].isUnified })
	if len(keys) > 0 {
		b.steps = slices.Insert(b.steps, 0, checkUnified(place, keys...))
	}
}
