package steps

import (
	"cmp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// account is one attempt, in words.
type account struct {
	held     bool
	findings []*finding
	cause    string   // if it failed
	facts    []string // if it held
	isNear   bool     // the cause or a fact is a near miss
	progress progress
}

// nearness takes a near miss for one and a half conditions that held.
func (a *account) nearness() int {
	if a.isNear {
		return 2*a.progress.conditions + 3
	}
	return 2 * a.progress.conditions
}

// finding is a step, with those that account for it.
type finding struct {
	Step
	reason
	// isEntered is true of the lines of a helper, which are one deeper than the line that uses it.
	isEntered bool
	line      *line    // nil within the built-in library
	facts     []string // if it held
	printed   int      // which print it shows, counting from 1
}

// reason is why a line came out as it did.
type reason struct {
	found string // what the line came upon, as in `it is 2`
	// isGap is true if found says what is wrong, where otherwise it only gives values.
	isGap bool
	// standsAlone is true if found makes sense without the line, as `the request has no "subject"` does.
	standsAlone bool
	// deeper is the cause that lies in a helper. With nothing found, it stands for the line's own.
	deeper string
	// inStep is what the line's own step says where nothing was found.
	inStep string
	below  []*finding
	isNear bool
}

// clause is the reason by itself.
func (r reason) clause() string { return phrase.Join(": ", r.found, r.deeper) }

// causeAt is the reason as the cause of a line's failing.
func (r reason) causeAt(l *line) string {
	if r.found == "" && r.deeper != "" {
		return r.deeper
	}
	return l.name + " needs " + l.needed() + l.suffix + r.ending() + prefixed(": ", r.deeper)
}

func (r reason) ending() string {
	switch {
	case r.found == "":
		return ", which does not hold"
	case r.isGap:
		return ", but " + r.found
	}
	return ", and " + r.found
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}

// withHint adds a near miss, unless that is "".
func (r reason) withHint(hint string) reason {
	r.found = phrase.Join("; ", r.found, hint)
	r.isNear = r.isNear || hint != ""
	return r
}

func (t *teller) accountOf(s *scope) *account {
	if known := t.accounts[s.attempt]; known != nil {
		return known
	}
	told := &account{held: s.attempt.Held}
	t.accounts[s.attempt] = told
	lines := s.lines
	// The cause is told first, so that the lines before it cannot use up its share.
	var failed *finding
	if !told.held && len(lines) > 0 {
		failed = t.failedLine(lines[len(lines)-1])
		lines = lines[:len(lines)-1]
		told.cause, told.isNear = phrase.Join(", ", failed.line.replacing(), failed.causeAt(failed.line)), failed.isNear
		told.cause = phrase.Cut(told.cause, longestClause)
	}
	for _, l := range lines {
		for _, found := range t.heldLine(l) {
			told.findings = append(told.findings, found)
			told.facts = append(told.facts, found.facts...)
			told.isNear = told.isNear || (told.held && found.isNear)
		}
	}
	if failed != nil {
		told.findings = append(told.findings, failed)
	}
	for _, found := range told.findings {
		found.isEntered = s.attempt.Frame.Rule != nil
	}
	return told
}

func (t *teller) newFinding(l *line) *finding {
	t.linesTold++
	t.noteTexts(l)
	return &finding{Step: Step{Held: l.held, Expression: l.expression(), Values: t.shownValues(l)}, line: l}
}

// noteTexts keeps those that a line has written in it or in its variables, since any may name an exception.
func (t *teller) noteTexts(l *line) {
	const most = 64
	for _, visit := range l.visits {
		ast.WalkTerms(ast.Args(termsOf(visit.Expr)), func(term *ast.Term) (skipInside bool) {
			ref, isRef := term.Value.(ast.Ref)
			if isRef {
				term = ref[len(ref)-1]
			}
			text, isText := localValue(l.attempt.Values, term).(ast.String)
			if isText && len(t.texts) < most && !slices.Contains(t.texts, string(text)) && !t.isSecret(l.at(visit), term) {
				t.texts = append(t.texts, string(text))
			}
			return isRef
		})
	}
}

// shownValues returns what the references and variables of a line stood for.
func (t *teller) shownValues(l *line) (shown []Value) {
	const most = 8
	for _, visit := range l.visits {
		for _, term := range namedTerms(l.at(visit)) {
			name, term := t.shownAs(l.at(visit), term)
			isNew := !slices.ContainsFunc(shown, func(value Value) bool { return value.Name == name })
			if name == "" || !isNew || len(shown) == most || t.isSecret(l.at(visit), term) || isInLibrary(term) {
				continue
			}
			if values, isKnown := t.valuesOf(l.at(visit), term); isKnown {
				shown = append(shown, Value{Name: name, Value: asOne(values)})
			}
		}
	}
	return shown
}

// shownAs gives the xs of `some x in xs` for the reference that goes through it.
func (t *teller) shownAs(at spot, term *ast.Term) (name string, shown *ast.Term) {
	if ref, isRef := term.Value.(ast.Ref); isRef && term.Location == nil && len(ref) > 1 && at.written != nil && at.written.IsSome() {
		if term = prefixOf(ref, len(ref)-1); term != ref[0] {
			return t.spell(at.scope, ref[:len(ref)-1]), term
		}
	}
	return t.nameOf(at.scope, term), term
}

func prefixOf(ref ast.Ref, length int) *ast.Term {
	if length == 1 && !ast.RootDocumentNames.Contains(ref[0]) {
		return ref[0]
	}
	return ast.NewTerm(ref[:length])
}

// namedTerms returns the references and the variables of a spot. A variable that copies a reference comes before it, since its value is at hand.
func namedTerms(at spot) (terms []*ast.Term) {
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skipInside bool) {
		term, isTerm := node.(*ast.Term)
		if !isTerm {
			return false
		}
		switch value := term.Value.(type) {
		case ast.Var:
			if at.attempt.Values[value] != nil {
				terms = append(terms, term)
			}
		case ast.Ref:
			terms = append(terms, term)
			visitor.Walk(ast.Args(value[1:]))
			return true
		}
		return ast.IsComprehension(term.Value)
	})
	visitor.Walk(ast.Args(termsOf(at.visit.Expr)))
	return terms
}

// asOne makes a list of the values of a reference that goes through a collection.
func asOne(values []ast.Value) ast.Value {
	switch len(values) {
	case 0:
		return nil
	case 1:
		return phrase.Short(values[0])
	}
	return phrase.Short(ast.NewArray(asTerms(values)...))
}

func asTerms(values []ast.Value) []*ast.Term {
	terms := make([]*ast.Term, len(values))
	for i, value := range values {
		terms[i] = ast.NewTerm(value)
	}
	return terms
}

// longestClause is more than a sentence keeps. Without it, helpers that each use the next twice would double their text at every level.
const longestClause = 2000

// fewFacts returns the first few that differ, each of a bounded length.
func fewFacts(facts []string) (few []string) {
	const most = 16
	for _, fact := range facts {
		if fact = phrase.Cut(fact, longestClause); len(few) < most && !slices.Contains(few, fact) {
			few = append(few, fact)
		}
	}
	return few
}

// inWords lists the first few facts.
func inWords(facts []string) string {
	const most = 5
	distinct := fewFacts(facts)
	if len(distinct) > most {
		distinct = append(distinct[:most], "more")
	}
	if len(distinct) > 1 && strings.ContainsAny(strings.Join(distinct, ""), ",;") {
		return strings.Join(distinct, ", and ")
	}
	return phrase.And(distinct)
}

// Because lists what made the rule hold, apart from the facts that some texts stand in.
func (a *Account) Because(without ...string) string {
	return inWords(slices.DeleteFunc(slices.Clone(a.Facts), func(fact string) bool {
		return slices.ContainsFunc(without, func(text string) bool { return strings.Contains(fact, text) })
	}))
}

// progress is how far an attempt got: through how many conditions, those of the helper that stopped it included, and through how many lines.
type progress struct{ conditions, lines int }

func (p progress) compare(other progress) int {
	return cmp.Or(cmp.Compare(p.conditions, other.conditions), cmp.Compare(p.lines, other.lines))
}

func (t *teller) progressOf(s *scope) progress {
	made, isKnown := t.progress[s.attempt]
	if isKnown || len(s.lines) == 0 {
		return made
	}
	last := s.lines[len(s.lines)-1].last()
	if !isNegation(last.visit.Expr) && t.mayEnter(last) {
		for _, frame := range last.visit.Calls[:min(len(last.visit.Calls), mostDefinitions)] {
			if isFailure(frame) {
				made = slices.MaxFunc([]progress{made, t.progressOf(t.enter(last, frame.Failures[0]))}, progress.compare)
			}
		}
	}
	for _, l := range s.lines[:len(s.lines)-1] {
		made.lines++
		if !l.onlyBinds() && !isPrint(l.last().visit.Expr) {
			made.conditions++
		}
	}
	t.progress[s.attempt] = made
	return made
}

func isFailure(frame *trace.Frame) bool { return len(frame.Successes) == 0 && len(frame.Failures) > 0 }

func (t *teller) mayEnter(from spot) bool {
	return from.depth < deepest && !from.isUnderSecret && !t.handsOnSecret(from.rule, from.visit.Expr)
}
