package steps

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// heldLine returns the steps for a line that held. Only where the whole attempt held does it go into helpers.
func (t *teller) heldLine(l *line) []*finding {
	at := l.last()
	switch {
	case isPrint(at.visit.Expr):
		return t.printsOf(l)
	case !t.hasEffortLeft():
		return nil
	}
	found := t.newFinding(l)
	every, isEvery := at.visit.Expr.Terms.(*ast.Every)
	switch {
	case isNegation(at.visit.Expr):
		t.tellNegation(found)
	case isEvery:
		t.tellEvery(found, every)
	case isLogical(at.visit.Expr):
		t.tellLogical(found)
	default:
		t.tellTest(found)
	}
	if l.written == nil && len(found.below)+len(found.facts) == 0 {
		return nil // a head that only puts values together
	}
	found.Summary = phrase.Sentence(found.Summary)
	found.facts = fewFacts(found.facts)
	if replaced := l.replacing(); replaced != "" && len(found.facts) > 0 {
		found.facts[len(found.facts)-1] += ", " + replaced
	}
	return []*finding{found}
}

func (t *teller) tellNegation(found *finding) {
	at := found.line.last()
	holds := at.text() + " holds"
	found.Summary = holds
	found.facts = []string{holds}
	if at.depth >= deepest {
		return
	}
	told := t.furthest(at.visit.Calls, func(attempt *trace.Attempt) *scope { return t.enter(at, attempt) })
	if told == nil {
		return
	}
	found.below, found.isNear = told.findings, told.isNear
	fact := holds + parenthesis(told.cause)
	if inner := onlyLineOf(told); inner != nil {
		switch {
		case inner.found == "" && inner.deeper == "":
			fact = holds
		case inner.found == "" && !usesLibrary(inner.line):
			fact = inner.line.text() + " does not hold (" + inner.deeper + ")"
		case inner.found == "" || inner.standsAlone:
			fact = inner.clause()
		default:
			fact = at.text() + " (" + inner.clause() + ")"
		}
		if inner.found != "" {
			found.Summary = holds + ": " + inner.found
		}
	}
	found.facts = []string{fact}
	found.Values = withValuesOfNegated(found)
	if !at.attempt.Held {
		found.below = nil
	}
}

func (t *teller) tellEvery(found *finding, every *ast.Every) {
	at := found.line.last()
	found.Summary = t.loopOf(at, every) + " passes"
	if domain := t.operandsOf(at, []*ast.Term{every.Domain})[0]; len(domain.values) == 1 && isEmpty(domain.values[0]) {
		found.Summary += ", since there is none"
	}
	found.facts = []string{found.Summary}
	if attempt := firstSuccess(at.visit.Calls, nil); attempt != nil && at.attempt.Held && at.depth < deepest {
		found.below = t.accountOf(t.enter(at, attempt)).findings
	}
}

func (t *teller) tellTest(found *finding) {
	l := found.line
	at := l.last()
	expr := at.visit.Expr
	term, isAlone := expr.Terms.(*ast.Term)
	var from origin
	// An empty set holds too, and not for the reasons why it is empty.
	if l.attempt.Held && (!isAlone || !isEmpty(t.valueOf(at, term))) {
		from = t.originsOf(l)
	}
	found.below, found.isNear, found.facts = from.below, from.isNear, from.facts

	switch {
	case l.onlyBinds():
		found.Summary = t.bindings(found)
		if l.written != nil && l.subtractsSets() && ast.ContainsComprehensions(l.written) {
			found.facts = nil
		}
		if test := t.testAt(at); test != nil && l.written == nil && test.gives(wantTrue.value) {
			found.Summary = t.factOf(at, test.withoutResult(), found)
			found.facts = append(slices.Clone(from.facts), found.Summary)
		}
		return
	case callsRule(expr) || (isAlone && len(from.below) > 0):
		found.Summary = l.text() + " holds"
		switch {
		case usesLibrary(l) && len(from.below) > 0: // it speaks for itself
		case from.note == byDefault:
			found.Summary += " by " + byDefault
			found.facts = []string{found.Summary + parenthesis(prefixed("to be otherwise, ", inWords(from.facts)))}
		case len(from.facts) == 0:
			found.facts = []string{found.Summary + parenthesis(describe(t.operandsOf(at, expr.Operands()), false))}
		case l.depth == 0:
			found.facts = []string{found.Summary + parenthesis(inWords(from.facts))}
		}
		return
	case isAlone:
		found.Summary = t.factOfValue(at, term, found)
	default:
		found.Summary = t.factOf(at, &builtinCall{builtin: builtinOf(expr), operands: t.operandsOf(at, expr.Operands())}, found)
	}
	found.facts = []string{found.Summary + prefixed(", ", from.note) + prefixed(", since ", inWords(from.facts))}
}

func parenthesis(text string) string {
	if text == "" {
		return ""
	}
	return " (" + text + ")"
}

// originsOf goes into each helper and comprehension that a line uses.
func (t *teller) originsOf(l *line) (all origin) {
	for _, visit := range l.visits {
		at := l.at(visit)
		var found []origin
		switch {
		case callsRule(visit.Expr):
			found = append(found, t.originInRules(at, visit.Expr.Operator(), want{isAnyItem: true}))
		case builtinOf(visit.Expr) == ast.ObjectGet && !l.onlyBinds():
			found = append(found, t.originOfGet(at))
		case len(visit.Calls) > 0:
			for _, term := range termsOf(visit.Expr) {
				if _, isVariable := term.Value.(ast.Var); !isVariable {
					found = append(found, t.originOf(at, term, t.wantAt(l)))
				}
			}
		}
		for _, from := range found {
			all.below = slices.Concat(all.below, from.below)
			all.facts = slices.Concat(all.facts, from.facts)
			if from.deeper != "" && (!l.onlyBinds() || from.isNear) {
				all.facts = append(all.facts, from.deeper)
			}
			all.note = phrase.Join(", ", all.note, from.note)
			all.isNear = all.isNear || from.isNear
		}
	}
	return all
}

// wantAt has `x in xs` ask how x came to be in xs.
func (t *teller) wantAt(l *line) want {
	if at := l.last(); builtinOf(at.visit.Expr) == ast.Member {
		return want{member: localValue(l.attempt.Values, at.visit.Expr.Operand(0))}
	}
	test := t.testAt(l.last())
	return want{isAnyItem: true, isMore: test != nil && (test.fallsShort(0) || test.fallsShort(1))}
}

// bindings says what values a line gave to its variables.
func (t *teller) bindings(found *finding) string {
	l := found.line
	var bound []operand
	for _, visit := range l.visits {
		for _, term := range namedTerms(l.at(visit)) {
			variable, _ := term.Value.(ast.Var)
			if defined, _ := l.definition(variable); defined.visit == visit && t.Form.nameOfVariable(variable) != "" {
				bound = append(bound, t.operandsOf(l.at(visit), []*ast.Term{term})...)
			}
		}
	}
	if text := describe(bound, false); text != "" {
		return text
	}
	return l.needed() + " has a value"
}

// factOfValue is for a line that is a value, which holds unless that is false.
func (t *teller) factOfValue(at compiledExpr, term *ast.Term, found *finding) string {
	value := t.operandsOf(at, []*ast.Term{term})[0]
	if len(value.values) != 1 || value.name == "" {
		return at.text() + " holds"
	}
	if ref, isRef := term.Value.(ast.Ref); isRef && len(ref) > 1 && value.values[0].Compare(plugged(at, ref)[len(ref)-1].Value) == 0 {
		return t.spell(at.scope, ref[:len(ref)-1]) + " has " + phrase.Value(value.values[0])
	}
	fact := describe([]operand{value}, false)
	if looksFalse(value.values[0]) {
		found.isNear = true
		fact += ", which counts as true, as every value but false does"
	}
	return fact
}

func (t *teller) factOf(at compiledExpr, test *builtinCall, found *finding) string {
	named := test.named()
	hint := cmp.Or(test.hint(true), t.otherItemHint(at, test))
	found.isNear = found.isNear || hint != ""
	if isEquality(test.builtin) && len(named) == 1 && len(named[0].values) == 1 && slices.ContainsFunc(test.operands, operand.isConstant) {
		return describe(named, false)
	}
	if item := test.operands; test.builtin == ast.Member && len(item) == 2 && len(item[0].values) == 1 && item[1].name != "" {
		if item[0].name == "" {
			return item[1].name + " has " + phrase.Value(item[0].values[0])
		}
		return describe(item[:1], false) + ", which is in " + item[1].name
	}
	if hint == "" {
		hint = t.workingOf(at, test.operands).clause
	}
	values := phrase.Join("; ", describe(test.operands, isInfix(at.visit.Expr)), hint)
	if values != "" && isInfix(at.visit.Expr) {
		return at.text() + parenthesis(values)
	}
	return at.text() + " holds" + parenthesis(values)
}
