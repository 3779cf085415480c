package steps

import (
	"cmp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

func (t *teller) failedLine(l *line) *finding {
	return t.asFailed(l, t.whyFailed(l.last()))
}

func (t *teller) asFailed(l *line, why reason) *finding {
	found := t.newFinding(l)
	found.Held = false
	found.reason = why
	if why.found == "" && why.inStep != "" {
		why = reason{found: why.inStep, isGap: true}
	}
	found.Summary = phrase.Sentence("Needs " + l.needed() + why.ending())
	found.Values = withValuesOfNegated(found)
	return found
}

func (t *teller) whyFailed(at compiledExpr) reason {
	expr := at.visit.Expr
	if isNegation(expr) {
		return t.whyNegationFailed(at)
	}
	if every, isEvery := expr.Terms.(*ast.Every); isEvery {
		return t.whyEveryFailed(at, every)
	}
	if isLogical(expr) {
		return t.whyLogicalFailed(at)
	}
	for _, term := range termsOf(expr) {
		if gap, isGap := t.gapIn(at, term); isGap {
			// A reference among the operands is read before the `not` is come to.
			if at.written != nil && isNegation(at.written) && !at.isWithinNot() && gap.found != "" {
				gap.found += ", and with an operand missing even `not` fails"
			}
			return gap
		}
	}
	if callsRule(expr) {
		return t.whyCallFailed(at)
	}
	return t.whyTestFailed(at)
}

func callsRule(expr *ast.Expr) bool {
	return expr.IsCall() && expr.Operator().HasPrefix(ast.DefaultRootRef)
}

func (t *teller) whyCallFailed(at compiledExpr) reason {
	function := at.visit.Expr.Operator()
	why := t.originInRules(at, function, wantedBy(at))
	switch {
	case why.deeper != "":
		return reason{deeper: why.deeper, below: why.below, isNear: why.isNear}
	case t.leadsToHidden(function) || !t.mayEnter(at):
		return t.unseen(at)
	}
	frames := framesOf(at.visit, function)
	operands := t.operandsOf(at, at.visit.Expr.Operands())
	found := reason{found: describe(operands, false), below: why.below}
	if len(frames) == 0 || slices.ContainsFunc(frames, func(frame *trace.Frame) bool { return frame.IsOpaque || len(frame.Successes) > 0 }) {
		found.found = phrase.Join(", where ", "it does not hold", found.found) + prefixed(", because ", why.because)
		found.isGap = true
		return found
	}
	found.found = phrase.Join(", where ", "no definition takes those operands", found.found)
	found.isGap = true
	return found.withHint(nearParameter(frames, operands))
}

// nearParameter is for definitions such as may("admin", action), which take some operands and no others.
func nearParameter(frames []*trace.Frame, operands []operand) string {
	for _, frame := range frames {
		for i, parameter := range frame.Rule.Head.Args {
			if i < len(operands) && len(operands[i].values) == 1 && ast.IsScalar(parameter.Value) {
				if hint := phrase.NearAny(operands[i].values[0], []*ast.Term{parameter}); hint != "" {
					return hint
				}
			}
		}
	}
	return ""
}

// unseen is the reason for a line that the telling may not go into.
func (t *teller) unseen(at compiledExpr) reason {
	if at.depth >= deepest {
		return reason{found: "the cause lies too many helpers deep to follow", isGap: true}
	}
	return reason{found: t.whySecret(at), isGap: true}
}

// whyTestFailed is for a comparison, a call of a built-in, or a value that was false.
func (t *teller) whyTestFailed(at compiledExpr) reason {
	expr := at.visit.Expr
	if term, isAlone := expr.Terms.(*ast.Term); isAlone {
		return t.whyFalse(at, term)
	}
	if !expr.IsCall() {
		return reason{}
	}
	operands := t.operandsOf(at, expr.Operands())
	at.isCompared = expr.IsEquality() && at.written != nil && at.written.IsAssignment() && !slices.ContainsFunc(operands, func(o operand) bool { return o.isPattern })
	why := reason{found: describe(operands, isInfix(expr))}
	if slices.ContainsFunc(operands, isSecretOperand) {
		why = reason{found: secretClause + parenthesis(describe(operands, false)), isGap: true}
		return t.withOrigins(at, why, operands)
	}
	if !expr.IsEquality() {
		if message := t.builtinError(at); message != "" {
			return reason{found: phrase.Join(", where ", CallFails+plainError(builtinOf(expr), operands, message)+")", describe(operands, false)), isGap: true, isNear: true}
		}
	}
	failed := &builtinCall{builtin: builtinOf(expr), operands: operands}
	why = why.withHint(cmp.Or(t.contradictionHint(at, failed), failed.hint(false)))
	if refusal := cmp.Or(t.whyTokenIsRefused(at), whySignatureFailed(expr)); refusal != "" {
		return reason{found: refusal, isGap: true, isNear: true}
	}
	return t.withOrigins(at, why, operands).with(t.workingOf(at, operands))
}

// withOrigins follows the first operand that came from a helper.
func (t *teller) withOrigins(at compiledExpr, why reason, operands []operand) reason {
	for i, operand := range operands {
		wanted := want{isMore: (&builtinCall{builtin: builtinOf(at.visit.Expr), operands: operands}).fallsShort(i)}
		if !at.held {
			wanted.failed = at.line
		}
		switch other := operands[len(operands)-1-i]; {
		case len(operands) != 2 || len(other.values) != 1:
		case isEquality(builtinOf(at.visit.Expr)):
			wanted.value = other.values[0]
		case builtinOf(at.visit.Expr) == ast.Member && i == 1:
			wanted.member = other.values[0]
		}
		from := t.originOf(at, operand.term, wanted)
		if len(from.below) == 0 && from.note == "" {
			continue
		}
		why.below = from.below
		if !why.isNear {
			isOneOfSeveral := len(withNames(operands)) > 1 || slices.ContainsFunc(operands, isSecretOperand)
			why.found += originClause(from, operand, wanted, isOneOfSeveral)
			why.deeper = from.deeper
			why.isNear = from.isNear
		}
		break
	}
	return why
}

func isSecretOperand(o operand) bool { return o.isSecret }

// originClause follows the values of a test. If those are several, it must say which of them it speaks of.
func originClause(from origin, of operand, wanted want, isOneOfSeveral bool) string {
	switch {
	case of.isSecret:
		return ""
	case !isOneOfSeveral:
		return prefixed(", ", from.note) + prefixed(", because ", from.because)
	}
	clause := prefixed("; "+of.name+" has ", from.note) + prefixed("; "+of.name+" has that value because ", from.because)
	if from.deeper != "" && wanted.value != nil {
		clause += "; for " + of.name + " to be " + phrase.Value(wanted.value)
	}
	return clause
}

func (t *teller) whyFalse(at compiledExpr, term *ast.Term) reason {
	from := t.originOf(at, term, wantTrue)
	switch {
	case from.deeper != "":
		return reason{deeper: from.deeper, below: from.below, isNear: from.isNear}
	case t.isSecret(at, term):
		return reason{found: secretClause, isGap: true, below: from.below}
	}
	why := reason{found: "it is false" + prefixed(", ", from.note) + prefixed(", because ", from.because), below: from.below, isNear: from.isNear}
	return why.with(t.workingOf(at, t.operandsOf(at, []*ast.Term{term})))
}

// whyNegationFailed tells why what is negated held.
func (t *teller) whyNegationFailed(at compiledExpr) reason {
	attempt := firstSuccess(at.visit.Calls, nil)
	if attempt == nil || at.depth >= deepest {
		return reason{}
	}
	told := t.accountOf(t.enter(at, attempt))
	why := reason{found: inWords(told.facts), isGap: true, below: told.findings, isNear: told.isNear}
	if inner := onlyLineOf(told); inner != nil && !strings.HasPrefix(why.found, inner.line.text()) && len(inner.below) > 0 {
		why.found = inner.line.text() + " holds" + prefixed(", because ", why.found)
	}
	return why
}

// onlyLineOf returns the x of `not x`, or nil for a `not` with a body.
func onlyLineOf(negated *attemptReport) *finding {
	if len(negated.findings) == 1 && negated.findings[0].line.isWithinNot() {
		return negated.findings[0]
	}
	return nil
}

// withValuesOfNegated also puts the steps below the x of `not x` below that line, which is one step and not two.
func withValuesOfNegated(found *finding) []Value {
	if len(found.below) != 1 || found.below[0].line == nil || found.below[0].line.outer != found.line || !found.below[0].line.isWithinNot() {
		return found.Values
	}
	inner := found.below[0]
	found.below = inner.below
	values := found.Values
	for _, value := range inner.Values {
		if !slices.ContainsFunc(values, func(other Value) bool { return other.Name == value.Name }) {
			values = append(values, value)
		}
	}
	return values
}

func (t *teller) whyEveryFailed(at compiledExpr, every *ast.Every) reason {
	position := slices.IndexFunc(at.visit.Calls, isFailure)
	if position < 0 || at.depth >= deepest {
		domain := t.operandsOf(at, []*ast.Term{every.Domain})
		if position < 0 && len(domain[0].values) == 1 && ast.IsScalar(domain[0].values[0]) {
			return reason{found: describe(domain, false) + ", which is not a list", isGap: true, isNear: true}
		}
		return reason{}
	}
	told := t.furthest(at.visit.Calls[position:position+1], func(attempt *trace.Attempt) *scope { return t.enter(at, attempt) })
	if told == nil {
		return reason{}
	}
	stop := told.findings[len(told.findings)-1].line.last()
	item := t.operandsOf(stop, []*ast.Term{every.Value})[0]
	cause := told.cause
	if len(item.values) == 1 && item.name != "" && !strings.Contains(cause, " is "+phrase.Value(item.values[0])) {
		cause += ", where " + item.name + " is " + phrase.Value(item.values[0])
	}
	return reason{deeper: cause, below: told.findings, isNear: told.isNear}
}
