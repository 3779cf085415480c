package engine

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// Most rules do not fire for most requests, and their first lines show it:
// input.action == "export". A screen is those lines, checked directly, which
// costs a tenth of starting OPA. Like OPA's rule index, it only ever skips a
// rule that would neither fire nor fail. Whatever it is unsure of, OPA decides.
type screen []check

type (
	check func(*screening) finding
	// operand yields a term with the finding passed, and otherwise says why it cannot.
	operand func(*screening) (*ast.Term, finding)
)

type finding uint8

const (
	passed  finding = iota
	stopped         // false, or undefined
	unsure
)

// screenSlots bounds a screen's variables and arguments, and so its length.
const screenSlots = 32

// screening is the memory that screens run in.
type screening struct {
	input  *ast.Term
	data   *dataReader
	slots  [screenSlots]*ast.Term
	result *ast.Term
	keep   func(*ast.Term) error
}

// stops reports whether the rule is sure to add nothing.
func (checks screen) stops(e *evaluation, within scope) bool {
	s := &e.screening
	e.data.own, s.data, s.input = within.data, &e.data, within.input
	return !e.Cancelled() && checks.run(s) == stopped
}

func (checks screen) run(s *screening) finding {
	for _, check := range checks {
		if found := check(s); found != passed {
			return found
		}
	}
	return passed
}

// screenedBuiltins have one result, and take no longer than reading their operands.
var screenedBuiltins = []*ast.Builtin{
	ast.Equal, ast.NotEqual, ast.LessThan, ast.LessThanEq, ast.GreaterThan, ast.GreaterThanEq, ast.Member,
	ast.StartsWith, ast.EndsWith, ast.Contains, ast.Lower, ast.Upper, ast.Count, ast.ObjectGet,
	ast.IsString, ast.IsNumber, ast.IsBoolean, ast.IsObject, ast.IsArray,
}

// screener makes a screen of a compiled body. Its methods return nil for what a screen cannot hold.
type screener struct {
	rules *ast.TreeNode
	bound map[ast.Var]int
	used  int
}

func newScreen(body ast.Body, rules *ast.TreeNode) screen {
	return (&screener{rules: rules, bound: map[ast.Var]int{}}).leading(body)
}

// leading returns the checks of a body, up to the first expression that needs OPA.
func (c *screener) leading(body ast.Body) (checks screen) {
	for _, expr := range body {
		next := c.expression(expr)
		if next == nil {
			break
		}
		checks = append(checks, next)
	}
	return checks
}

func (c *screener) reserve(slots int) (first int, ok bool) {
	first, c.used = c.used, c.used+slots
	return first, c.used <= screenSlots
}

func (c *screener) expression(expr *ast.Expr) check {
	var holds check
	bound := len(c.bound)
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		holds = isTrue(c.operand(terms))
	case []*ast.Term:
		if expr.IsEquality() && len(terms) == 3 {
			holds = c.unify(terms[1], terms[2])
		} else {
			holds = c.call(terms)
		}
	}
	switch {
	case holds == nil || len(expr.With) > 0 || (expr.Negated && len(c.bound) > bound):
		return nil
	case expr.Negated:
		return func(s *screening) finding {
			return [...]finding{passed: stopped, stopped: passed, unsure: unsure}[holds(s)]
		}
	}
	return holds
}

func isTrue(value operand) check {
	if value == nil {
		return nil
	}
	return func(s *screening) finding {
		term, found := value(s)
		if found == passed && term.Value == ast.Boolean(false) {
			return stopped
		}
		return found
	}
}

func (c *screener) unify(a, b *ast.Term) check {
	if c.isFree(b) {
		return c.match(b, c.operand(a))
	}
	return c.match(a, c.operand(b))
}

func (c *screener) isFree(term *ast.Term) bool {
	name, isVar := term.Value.(ast.Var)
	_, isBound := c.bound[name]
	return isVar && !isBound && !ast.RootDocumentNames.Contains(term)
}

// match binds a free variable to a value, and compares anything else with it.
func (c *screener) match(term *ast.Term, value operand) check {
	if value == nil {
		return nil
	}
	if c.isFree(term) {
		slot, ok := c.reserve(1)
		if c.bound[term.Value.(ast.Var)] = slot; !ok {
			return nil
		}
		return func(s *screening) (found finding) {
			s.slots[slot], found = value(s)
			return found
		}
	}
	other := c.operand(term)
	if other == nil {
		return nil
	}
	return func(s *screening) finding {
		a, foundA := other(s)
		b, foundB := value(s)
		if found := max(foundA, foundB); found != passed || a.Value.Compare(b.Value) == 0 {
			return found
		}
		return stopped
	}
}

// operands evaluates terms into slots that lie side by side.
func (c *screener) operands(terms []*ast.Term) func(*screening) ([]*ast.Term, finding) {
	first, ok := c.reserve(len(terms))
	values := make([]operand, len(terms))
	for i := 0; ok && i < len(terms); i++ {
		values[i] = c.operand(terms[i])
		ok = values[i] != nil
	}
	if !ok {
		return nil
	}
	return func(s *screening) (_ []*ast.Term, all finding) {
		for i, value := range values {
			term, found := value(s)
			s.slots[first+i], all = term, max(all, found)
		}
		return s.slots[first : first+len(values)], all
	}
}

func (c *screener) call(terms []*ast.Term) check {
	i := slices.IndexFunc(screenedBuiltins, func(b *ast.Builtin) bool { return b.Ref().Equal(terms[0].Value) })
	if i < 0 {
		return nil
	}
	apply, arity := topdown.GetBuiltin(screenedBuiltins[i].Name), screenedBuiltins[i].Decl.Arity()
	operands := c.operands(terms[1 : 1+arity])
	if operands == nil {
		return nil
	}
	result := func(s *screening) (*ast.Term, finding) {
		arguments, found := operands(s)
		if found != passed {
			return nil, found
		}
		if s.result = nil; s.keep == nil {
			s.keep = func(term *ast.Term) error { s.result = term; return nil }
		}
		if apply(topdown.BuiltinContext{Metrics: metrics.NoOp()}, arguments, s.keep) != nil || s.result == nil {
			return nil, unsure
		}
		return s.result, passed
	}
	if len(terms) > 1+arity {
		return c.match(terms[1+arity], result)
	}
	return isTrue(result)
}

func (c *screener) operand(term *ast.Term) operand {
	switch value := term.Value.(type) {
	case ast.Ref:
		return c.reference(value)
	case ast.Var:
		if slot, isBound := c.bound[value]; isBound {
			return func(s *screening) (*ast.Term, finding) { return s.slots[slot], passed }
		}
		if value == "input" {
			return func(s *screening) (*ast.Term, finding) { return s.input, passed }
		}
	default:
		if ast.IsConstant(value) {
			return func(*screening) (*ast.Term, finding) { return term, passed }
		}
	}
	return nil
}
