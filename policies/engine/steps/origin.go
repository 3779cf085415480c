package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// origin is how a term came by its value, or by none.
type origin struct {
	deeper  string // why a helper failed, or gave what it falls back on
	because string // what made a helper give it
	facts   []string
	note    string // as in "its default"
	below   []*finding
	isNear  bool
}

const byDefault = "its default"

// want is what a line asks of a value. The zero want asks nothing in particular.
type want struct {
	value  ast.Value // that it be this
	member ast.Value // that it have this in it
	// isAnyItem is true where it matters whether a collection has items, so that any one of them will do to show.
	isAnyItem bool
	// isMore is true where there are too few, so that what matters is an item that was left out.
	isMore bool
	failed *line     // the one that asks, if it did not hold
	item   *ast.Term // what a comprehension makes of each turn
}

// isMetBy takes a term that may be nil.
func (w want) isMetBy(term *ast.Term) bool {
	return term != nil && ((w.value != nil && term.Value.Compare(w.value) == 0) || (w.member != nil && policies.HasItem(term.Value, w.member)))
}

var wantTrue = want{value: ast.Boolean(true), isAnyItem: true}

// wantedBy is wantTrue for a line that failed.
func wantedBy(failed compiledExpr) want {
	wanted := wantTrue
	wanted.failed = failed.line
	return wanted
}

// originOf follows a term to the helper or the comprehension that made it.
func (t *teller) originOf(at compiledExpr, term *ast.Term, wanted want) origin {
	switch value := term.Value.(type) {
	case ast.Var:
		return t.originOfVariable(at, value, wanted)
	case ast.Ref:
		if value.HasPrefix(ast.DefaultRootRef) {
			return t.originInRules(at, plugged(at, value), wanted)
		}
		if !ast.RootDocumentNames.Contains(value[0]) {
			return t.originOf(at, value[0], want{})
		}
	case *ast.ArrayComprehension:
		return t.originOfItems(at, value.Term, wanted)
	case *ast.SetComprehension:
		return t.originOfItems(at, value.Term, wanted)
	case *ast.ObjectComprehension:
		return t.originOfItems(at, value.Value, wanted)
	}
	return origin{}
}

func (t *teller) originOfItems(at compiledExpr, item *ast.Term, wanted want) origin {
	wanted.item = item
	return t.originInFrames(at, slices.DeleteFunc(slices.Clone(at.visit.Calls), func(frame *trace.Frame) bool { return frame.Rule != nil }), nil, wanted)
}

// originOfMember finds the turn of a loop, or the definition, that made one member of a collection or would have.
func (t *teller) originOfMember(at compiledExpr, frames []*trace.Frame, wanted want) origin {
	isForMember := func(attempt *trace.Attempt) bool {
		item := wanted.item
		if rule := attempt.Frame.Rule; rule != nil {
			item = rule.Head.Key
		}
		if item == nil {
			return false
		}
		value := localValue(attempt.Values, item)
		return value != nil && value.Compare(wanted.member) == 0
	}
	var failed *trace.Attempt
	for _, frame := range frames {
		if i := slices.IndexFunc(frame.Successes, isForMember); i >= 0 {
			return t.originInSuccess(t.enter(at, frame.Successes[i]), want{})
		}
		if i := slices.IndexFunc(frame.Failures, isForMember); i >= 0 && failed == nil {
			failed = frame.Failures[i]
		}
	}
	if failed == nil {
		return origin{}
	}
	told := t.accountOf(t.enter(at, failed))
	return origin{deeper: told.cause, below: told.findings, isNear: told.isNear}
}

// makesItems is true of a comprehension, and of a definition that adds to a set.
func makesItems(frame *trace.Frame) bool {
	return frame.Rule == nil || frame.Rule.Head.RuleKind() == ast.MultiValue
}

func (t *teller) originOfVariable(at compiledExpr, variable ast.Var, wanted want) origin {
	defined, isFound := at.definition(variable)
	if !isFound || defined.visit == at.visit {
		return origin{}
	}
	expr := defined.visit.Expr
	if from := copiedFrom(expr, variable); from != nil {
		return t.originOf(defined, from, wanted)
	}
	if callsRule(expr) {
		return t.originInRules(defined, expr.Operator(), wanted)
	}
	switch builtinOf(expr) {
	case nil, ast.Equality:
		return origin{}
	case ast.Count, ast.Sum, ast.Max, ast.Min, ast.Lower, ast.Upper:
		return t.originOf(defined, expr.Operand(0), want{isAnyItem: true, isMore: wanted.isMore})
	case ast.ObjectGet:
		return t.originOfGet(defined)
	}
	if localValue(defined.attempt.Values, ast.NewTerm(variable)) != ast.Boolean(false) {
		return origin{}
	}
	// As in `is_senior(user) := user.level >= 5`.
	operands := t.operandsOf(defined, expr.Operands()[:len(expr.Operands())-1])
	why := reason{found: describe(operands, isInfix(expr))}.withHint((&builtinCall{builtin: builtinOf(expr), operands: operands}).hint(false))
	part := defined.line
	if brief(textAt(expr.Location)) != part.needed() { // it is only a part of its line
		part = &line{scope: defined.scope, visits: []*trace.Visit{defined.visit}}
	}
	found := t.asFailed(part, t.withOrigins(defined, why, operands))
	return origin{deeper: found.causeAt(part), below: []*finding{found}, isNear: found.isNear}
}

// originOfGet notices that object.get gave its default.
func (t *teller) originOfGet(at compiledExpr) origin {
	operands := t.operandsOf(at, at.visit.Expr.Operands()[:2])
	if len(operands[0].values) != 1 || len(operands[1].values) != 1 {
		return origin{}
	}
	collection := operands[0].values[0]
	name := operands[0].name
	keys, isPath := operands[1].values[0].(*ast.Array)
	if !isPath {
		keys = ast.NewArray(ast.NewTerm(operands[1].values[0]))
	}
	for i := range keys.Len() {
		next := ast.NewTerm(collection).Get(keys.Elem(i))
		if next == nil {
			clause, isNear := phrase.Lacks(name, collection, keys.Elem(i).Value)
			return origin{note: byDefault + ", since " + clause, isNear: isNear}
		}
		collection = next.Value
		name += "[" + phrase.Value(keys.Elem(i).Value) + "]"
	}
	return origin{}
}
