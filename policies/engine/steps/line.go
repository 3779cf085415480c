package steps

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// scope is one attempt at a body, with the way by which the telling came to it.
type scope struct {
	attempt *trace.Attempt
	rule    *ast.Rule // the definition that the body is, or is within
	name    string    // who needs what the body asks
	suffix  string    // ends what it needs, as in " for every x in xs"
	with    []*ast.With
	depth   int
	// isUnderSecret is true if a `with` that is in force has a secret value.
	isUnderSecret bool
	// outer is the line that has this body within it. It is nil for the body of a rule.
	outer      *line
	isNegation bool
	lines      []*line
}

// line is one expression as its author wrote it. The compiler makes several of
// one, as `a := input.x; gt(a, 1)` of `input.x > 1`, and the last is the one that tests.
type line struct {
	*scope
	visits  []*trace.Visit
	written *ast.Expr // nil for a part of a head
	held    bool
	// isCompared is true of a failed assignment to a rule's key, which had its value from the one who asked.
	isCompared bool
}

// compiledExpr is one compiled expression of a line.
type compiledExpr struct {
	*line
	visit *trace.Visit
}

func (l *line) at(visit *trace.Visit) compiledExpr { return compiledExpr{l, visit} }

func (l *line) last() compiledExpr { return l.at(l.visits[len(l.visits)-1]) }

// replacements are all the `with`s that are in force.
func (s compiledExpr) replacements() []*ast.With { return slices.Concat(s.with, s.visit.With) }

func (t *teller) rootScope(attempt *trace.Attempt) *scope {
	return t.withLines(&scope{attempt: attempt, rule: t.rule, name: "the rule"})
}

// enter returns the scope of an attempt that was made for a spot: in a helper, or in a body that lies within it.
func (t *teller) enter(from compiledExpr, attempt *trace.Attempt) *scope {
	s := &scope{attempt: attempt, rule: attempt.Frame.Rule, with: from.replacements(), depth: from.depth + 1}
	if s.rule != nil {
		s.name = nameOfRule(s.rule)
		return t.withLines(s)
	}
	s.rule, s.name, s.suffix, s.outer = from.rule, from.name, from.suffix, from.line
	s.isUnderSecret = from.isUnderSecret || t.replacesWithSecret(from.rule, from.visit.Expr)
	s.isNegation = isNegation(from.visit.Expr)
	switch terms := from.visit.Expr.Terms.(type) {
	case *ast.Every:
		s.suffix = " for " + t.loopOf(from, terms)
	case []*ast.Term, *ast.Term:
		s.name, s.suffix = "an item", ""
	}
	if s.isNegation {
		s.name, s.suffix = "what is negated", from.suffix
	}
	return t.withLines(s)
}

func (t *teller) mayEnter(from compiledExpr) bool {
	return from.depth < deepest && !from.isUnderSecret && !t.handsOnSecret(from.rule, from.visit.Expr)
}

func nameOfRule(rule *ast.Rule) string { return brief(rule.Head.Ref().GroundPrefix().String()) }

func isNegation(expr *ast.Expr) bool {
	_, isNot := expr.Terms.(*ast.Not)
	return isNot || expr.Negated
}

func (t *teller) withLines(s *scope) *scope {
	for _, visit := range s.attempt.Visits {
		if sandbox.IsCheck(visit.Expr) || isImplied(visit.Expr) || fillsInText(visit.Expr) {
			continue
		}
		written := t.Form.writtenAt(s.rule, visit.Expr.Location)
		if s.outer != nil && !s.isNegation && written == s.outer.written {
			written = nil // the head of a comprehension
		}
		if len(s.lines) == 0 || s.lines[len(s.lines)-1].written != written {
			s.lines = append(s.lines, &line{scope: s, written: written, held: true})
		}
		latest := s.lines[len(s.lines)-1]
		latest.visits = append(latest.visits, visit)
	}
	if len(s.lines) > 0 {
		s.lines[len(s.lines)-1].held = s.attempt.Held
	}
	return s
}

// fillsInText is true of the set that the compiler puts around each operand of print, and each part of a template string.
func fillsInText(expr *ast.Expr) bool {
	if !expr.IsEquality() {
		return false
	}
	_, isSet := expr.Operand(1).Value.(*ast.SetComprehension)
	return isSet && !strings.HasPrefix(textAt(expr.Operand(1).Location), "{")
}

func (l *line) place() *ast.Location {
	if l.written != nil {
		return l.written.Location
	}
	if place := l.last().visit.Expr.Location; place != nil {
		return place
	}
	return l.rule.Location
}

func (l *line) expression() *Expression { return expressionAt(l.place()) }

func expressionAt(place *ast.Location) *Expression {
	const longest = 2000
	return &Expression{Source: phrase.Cut(textAt(place), longest), Location: source.Locate(place)}
}

// isWithinNot is true of the x in `not x`, which is traced as a body of its own.
func (l *line) isWithinNot() bool { return l.isNegation && l.written == l.outer.written }

// text is the line for a sentence, without its `with`s.
func (l *line) text() string {
	place := l.place()
	text := string(place.Text)
	if l.written != nil && len(l.written.With) > 0 && spans(place, l.written.With[0].Location) {
		text = text[:l.written.With[0].Location.Offset-place.Offset]
	}
	if l.isWithinNot() {
		text = strings.TrimPrefix(text, "not")
	}
	return brief(text)
}

// replacing is the line's `with`s, or "", so that what they put in place is not taken for the request or the data.
// The parameters of a library rule are left out, since the rule tells of those.
func (l *line) replacing() string {
	if l.written == nil || l.isWithinNot() {
		return ""
	}
	const longest = 70
	var clauses []string
	for _, with := range l.written.With {
		if !strings.HasPrefix(with.Target.String(), "data.library.") {
			clauses = append(clauses, phrase.Cut(brief(textAt(with.Location)), longest))
		}
	}
	// Some `with`s bring another along, which has the same place.
	return phrase.And(slices.Compact(clauses))
}

// needed is text, less the name that an assignment gives.
func (l *line) needed() string {
	if l.isCompared {
		return strings.Replace(l.text(), ":=", "==", 1)
	}
	if l.written != nil && l.written.IsAssignment() {
		if _, value, isPlain := source.Assignment(l.written); isPlain && value.Location != nil {
			return brief(textAt(value.Location))
		}
	}
	return l.text()
}

// definition returns the spot that gave a variable its value. There is none for a function's parameter.
func (s *scope) definition(variable ast.Var) (_ compiledExpr, isFound bool) {
	if s.outer != nil {
		if found, isOutside := s.outer.definition(variable); isOutside && !hasBodyFor(found.visit.Expr, variable) {
			return found, true
		}
	}
	if s.rule.Head.Args.Vars().Contains(variable) {
		return compiledExpr{}, false
	}
	for _, l := range s.lines {
		for _, visit := range l.visits {
			if visit.Expr.Vars(ast.VarVisitorParams{SkipClosures: true, SkipRefCallHead: true}).Contains(variable) {
				return l.at(visit), true
			}
		}
	}
	return compiledExpr{}, false
}

// hasBodyFor reports whether a variable is the key or the value of an `every`.
func hasBodyFor(expr *ast.Expr, variable ast.Var) bool {
	every, isEvery := expr.Terms.(*ast.Every)
	return isEvery && every.KeyValueVars().Contains(variable)
}

// onlyBinds reports whether a line gives a name a value, and tests nothing but that there is one.
func (l *line) onlyBinds() bool {
	if l.written == nil || l.written.IsAssignment() || l.written.IsSome() {
		return true
	}
	isBoundHere := func(term *ast.Term) bool {
		variable, isVariable := term.Value.(ast.Var)
		if !isVariable {
			return false
		}
		found, _ := l.definition(variable)
		return found.visit == l.last().visit
	}
	return l.written.IsEquality() && !l.written.Negated && slices.ContainsFunc(l.last().visit.Expr.Operands(), isBoundHere)
}

// termsOf returns the operands of a call, or the term that is the whole expression.
func termsOf(expr *ast.Expr) []*ast.Term {
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		return []*ast.Term{terms}
	case *ast.Every:
		return []*ast.Term{terms.Domain}
	}
	return expr.Operands()
}
