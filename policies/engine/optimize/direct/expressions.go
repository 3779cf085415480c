package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
)

type (
	// step runs one expression.
	step func(*Frame) Outcome
	// operand gives a term, if its outcome is Passed.
	operand func(*Frame) (*ast.Term, Outcome)
)

// bodyTranslator turns one body into closures. Its methods return nil for what cannot run directly.
type bodyTranslator struct {
	*Translator
	slots map[ast.Var]int // where each bound variable is in the frame
	used  int             // how many slots are taken
	cost  *cost
}

// cost is what running a rule may take, with all the rules that it uses.
type cost struct{ steps, slots int }

// These bound a cost. Nothing is cached here, so rules that each use the next twice would otherwise take for ever.
const maxSteps, maxSlots = 256, 96

func (t *Translator) newBody(total *cost) *bodyTranslator {
	return &bodyTranslator{Translator: t, slots: map[ast.Var]int{}, cost: total}
}

// spend adds the cost of something that runs in the slots after those that are taken.
func (t *bodyTranslator) spend(more cost) (isWithinBounds bool) {
	total := cost{steps: t.cost.steps + more.steps, slots: max(t.cost.slots, t.used+more.slots)}
	if total.steps > maxSteps || total.slots > maxSlots {
		return false
	}
	*t.cost = total
	return true
}

func (t *bodyTranslator) reserveSlots(count int) (first int, ok bool) {
	first = t.used
	ok = t.spend(cost{slots: count})
	t.used += count
	return first, ok
}

// body runs a body, and then gives a term. It translates as far as it can, since
// the lines before one that needs OPA may already stop the rule.
func (t *bodyTranslator) body(body ast.Body, result *ast.Term) operand {
	// Nothing is unified or looped over here, and each collection is weighed as it is made.
	body = slices.DeleteFunc(slices.Clone(body), sandbox.IsCheck)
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
	return func(f *Frame) (*ast.Term, Outcome) {
		for _, run := range steps {
			if outcome := run(f); outcome != Passed {
				return nil, outcome
			}
		}
		if value == nil {
			return nil, Unsure
		}
		return value(f)
	}
}

var opposite = [...]Outcome{Passed: Stopped, Stopped: Passed, Unsure: Unsure}

func (t *bodyTranslator) expression(expr *ast.Expr) step {
	fits := t.spend(cost{steps: 1})
	switch {
	case !fits:
		return nil
	case len(expr.With) == 0:
		return t.withoutReplacing(expr)
	case len(expr.With) == 1 && paths.ParametersRef.Equal(expr.With[0].Target.Value):
		return t.withParameters(expr)
	}
	return nil
}

func (t *bodyTranslator) withParameters(expr *ast.Expr) step {
	given := expr.With[0].Value
	if _, isRef := given.Value.(ast.Ref); isRef {
		return nil // it could name a function
	}
	parameters := t.operand(given)
	holds := t.withoutReplacing(expr)
	if parameters == nil || holds == nil {
		return nil
	}
	return func(f *Frame) Outcome {
		value, outcome := parameters(f)
		if outcome != Passed {
			return Unsure
		}
		outer := f.parameters
		f.parameters = value
		outcome = holds(f)
		f.parameters = outer
		return outcome
	}
}

func (t *bodyTranslator) withoutReplacing(expr *ast.Expr) step {
	boundBefore := len(t.slots)
	var holds step
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		holds = isTrue(t.memberOrOperand(terms))
	case []*ast.Term:
		if expr.IsEquality() && len(terms) == 3 {
			holds = t.unify(terms[1], terms[2])
		} else {
			holds = t.call(terms)
		}
	}
	if holds == nil || !expr.Negated {
		return holds
	}
	if len(t.slots) > boundBefore {
		return nil // what a negated expression binds does not outlast it
	}
	return func(f *Frame) Outcome { return opposite[holds(f)] }
}

func isTrue(value operand) step {
	if value == nil {
		return nil
	}
	return func(f *Frame) Outcome {
		term, outcome := value(f)
		if outcome == Passed && term.Value == ast.Boolean(false) {
			return Stopped
		}
		return outcome
	}
}

func (t *bodyTranslator) unify(a, b *ast.Term) step {
	switch {
	case t.isFree(a):
		return t.match(a, t.memberOrOperand(b))
	case t.isFree(b):
		return t.match(b, t.memberOrOperand(a))
	}
	return t.match(a, t.operand(b))
}

func (t *bodyTranslator) isFree(term *ast.Term) bool {
	name, isVar := term.Value.(ast.Var)
	_, isBound := t.slots[name]
	return isVar && !isBound && !ast.RootDocumentNames.Contains(term)
}

// match binds a free variable to a value, and compares anything else with it.
func (t *bodyTranslator) match(term *ast.Term, value operand) step {
	if value == nil {
		return nil
	}
	if t.isFree(term) {
		return t.bind(term.Value.(ast.Var), value)
	}
	other := t.operand(term)
	if other == nil {
		return nil
	}
	return func(f *Frame) Outcome {
		a, outcomeA := value(f)
		b, outcomeB := other(f)
		outcome := max(outcomeA, outcomeB)
		if outcome == Passed && a.Value.Compare(b.Value) != 0 {
			return Stopped
		}
		return outcome
	}
}

func (t *bodyTranslator) bind(name ast.Var, value operand) step {
	slot, ok := t.reserveSlots(1)
	if !ok {
		return nil
	}
	t.slots[name] = slot
	return func(f *Frame) Outcome {
		term, outcome := value(f)
		f.slots[slot] = term
		return outcome
	}
}
