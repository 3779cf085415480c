package steps

import "overrule/policies/phrase"

// attemptReport is one attempt, in words.
type attemptReport struct {
	held     bool
	findings []*finding
	cause    string   // if it failed
	facts    []string // if it held
	isNear   bool     // the cause or a fact is a near miss
	progress progress
	scope    *scope // of a failed attempt that got furthest
}

// nearness takes a near miss for one and a half conditions that held.
func (a *attemptReport) nearness() int {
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

func (t *teller) accountOf(s *scope) *attemptReport {
	if known := t.accounts[s.attempt]; known != nil {
		return known
	}
	told := &attemptReport{held: s.attempt.Held}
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
	told.facts = withNearMissesKept(told)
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
