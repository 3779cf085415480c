package engine

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// Most rules are a straight line: a few comparisons, and then a decision. Such a
// rule has at most one result and needs no search, so it is run directly, on OPA's
// compiled form and with OPA's built-in functions, in a tenth of the time that
// OPA's evaluator takes. A direct run never reports a failure and never guesses: at
// a loop, a `with`, an error or anything else, it gives up, and the evaluator
// starts afresh. Property tests hold the two to the same answers.

type (
	// step is one expression.
	step func(*frame) finding
	// operand yields a term if its finding is passed.
	operand func(*frame) (*ast.Term, finding)
)

// finding is ordered, so that max combines the findings of operands.
type finding uint8

const (
	passed  finding = iota
	stopped         // false, or undefined
	unsure
)

// directSize bounds the expressions of a direct rule, and also its variables and arguments.
const directSize = 48

// directBytes leaves large results to the evaluator, and so to its limit on a whole set.
const directBytes = 4 << 10

// frame is the memory that direct rules run in.
type frame struct {
	input  *ast.Term
	data   *dataReader
	slots  [directSize]*ast.Term
	call   topdown.BuiltinContext
	result *ast.Term
	keep   func(*ast.Term) error // setResult, bound once
}

func (f *frame) setResult(term *ast.Term) error {
	f.result = term
	return nil
}

// directly returns the one decision that a rule adds, if it is sure of that.
func (r *rule) directly(e *evaluation, within scope) (*ast.Term, finding) {
	if r.direct == nil || e.Cancelled() {
		return nil, unsure
	}
	e.data.own, e.frame.input = within.data, within.input
	result, found := r.direct(&e.frame)
	if found == passed && policies.SizeUpTo(result.Value, directBytes) > directBytes {
		return nil, unsure
	}
	return result, found
}

// newDirect translates a body that binds resultVar.
func newDirect(alone ast.Body, rules *ast.TreeNode) operand {
	return (&translator{rules: rules, bound: map[ast.Var]int{}, used: &budget{}}).body(alone, ast.NewTerm(resultVar))
}

// translator turns compiled Rego into closures. Its methods return nil for what cannot run directly.
type translator struct {
	rules *ast.TreeNode
	bound map[ast.Var]int // the slot of each variable
	used  *budget
}

type budget struct{ steps, slots int }

func (t *translator) reserve(slots int) (first int, ok bool) {
	first = t.used.slots
	t.used.slots += slots
	return first, t.used.slots <= directSize
}

// body runs a body, and then yields a term. It goes as far as it can, since the
// lines before one that needs OPA may already stop the rule.
func (t *translator) body(body ast.Body, result *ast.Term) operand {
	var steps []step
	for _, expr := range body {
		next := t.expression(expr)
		if next == nil {
			break
		}
		steps = append(steps, next)
	}
	var value operand
	if len(steps) == len(body) {
		value = t.operand(result)
	}
	return func(f *frame) (*ast.Term, finding) {
		for _, step := range steps {
			if found := step(f); found != passed {
				return nil, found
			}
		}
		if value == nil {
			return nil, unsure
		}
		return value(f)
	}
}

func (t *translator) expression(expr *ast.Expr) step {
	if t.used.steps++; t.used.steps > directSize || len(expr.With) > 0 {
		return nil
	}
	var holds step
	bound := len(t.bound)
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		holds = isTrue(t.generator(terms))
	case []*ast.Term:
		if expr.IsEquality() && len(terms) == 3 {
			holds = t.unify(terms[1], terms[2])
		} else {
			holds = t.call(terms)
		}
	}
	switch {
	case !expr.Negated || holds == nil:
		return holds
	case len(t.bound) > bound:
		return nil
	}
	return func(f *frame) finding {
		return [...]finding{passed: stopped, stopped: passed, unsure: unsure}[holds(f)]
	}
}

func isTrue(value operand) step {
	if value == nil {
		return nil
	}
	return func(f *frame) finding {
		term, found := value(f)
		if found == passed && term.Value == ast.Boolean(false) {
			return stopped
		}
		return found
	}
}

func (t *translator) unify(a, b *ast.Term) step {
	switch {
	case truthVar.Equal(a.Value):
		// Rules that give one key different values conflict, so `true` is the only safe one.
		if b.Value != ast.Boolean(true) {
			return nil
		}
		return isTrue(t.operand(b))
	case t.isFree(a):
		return t.match(a, t.generator(b))
	case t.isFree(b):
		return t.match(b, t.generator(a))
	}
	return t.match(a, t.operand(b))
}

func (t *translator) isFree(term *ast.Term) bool {
	name, isVar := term.Value.(ast.Var)
	_, isBound := t.bound[name]
	return isVar && !isBound && !ast.RootDocumentNames.Contains(term)
}

// match binds a free variable to a value, and compares anything else with it.
func (t *translator) match(term *ast.Term, value operand) step {
	if value == nil {
		return nil
	}
	if t.isFree(term) {
		slot, ok := t.reserve(1)
		if t.bound[term.Value.(ast.Var)] = slot; !ok {
			return nil
		}
		return func(f *frame) (found finding) {
			f.slots[slot], found = value(f)
			return found
		}
	}
	other := t.operand(term)
	if other == nil {
		return nil
	}
	return func(f *frame) finding {
		a, foundA := value(f)
		b, foundB := other(f)
		if found := max(foundA, foundB); found != passed || a.Value.Compare(b.Value) == 0 {
			return found
		}
		return stopped
	}
}
