package steps

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// mostDefinitions is how many of one helper's are compared.
const mostDefinitions = 1000

// furthest tells the failed attempt that got furthest in any of some frames, or returns nil if there is none.
// Of those that got equally far, a near miss comes first, and then the earliest.
func (t *teller) furthest(frames []*trace.Frame, enter func(*trace.Attempt) *scope) *attemptReport {
	frames = slices.DeleteFunc(slices.Clone(frames), func(frame *trace.Frame) bool { return !isFailure(frame) })
	frames = frames[:min(len(frames), mostDefinitions)]
	var tied []*scope
	for _, frame := range frames {
		for i, attempt := range frame.Failures {
			if i > 0 && !t.hasEffortLeft() {
				break
			}
			tied = t.keepFurthest(tied, enter(attempt))
		}
	}
	if len(tied) == 0 {
		return nil
	}
	chosen := tied[0]
	if len(tied) > 1 {
		chosen = t.nearest(tied)
	}
	told := *t.accountOf(chosen)
	told.progress = t.progressOf(chosen)
	told.scope = chosen
	told.cause += t.otherTries(chosen, tied, told.isNear)
	if !told.isNear {
		told.cause += t.otherDefinitions(chosen, frames, enter, len(told.cause))
	}
	return &told
}

func (t *teller) keepFurthest(tied []*scope, next *scope) []*scope {
	if len(next.lines) == 0 {
		return tied
	}
	if len(tied) == 0 {
		return []*scope{next}
	}
	switch t.progressOf(next).compare(t.progressOf(tied[0])) {
	case 1:
		return []*scope{next}
	case 0:
		return append(tied, next)
	}
	return tied
}

func (s *scope) stop() compiledExpr { return s.lines[len(s.lines)-1].last() }

// head is a spot after the last, from which a variable in a definition's head can be followed back.
func (s *scope) head() compiledExpr {
	return compiledExpr{line: s.stop().line, visit: &trace.Visit{Expr: s.stop().visit.Expr}}
}

// nearest looks at each comparison that failed, but tells only the first few attempts in full.
func (t *teller) nearest(tied []*scope) *scope {
	const mostLookedAt, mostTold = 300, 8
	for _, s := range tied[:min(len(tied), mostLookedAt)] {
		if test := t.testAt(s.stop()); test != nil && test.hint(false) != "" {
			return s
		}
	}
	for _, s := range tied[:min(len(tied), mostTold)] {
		if t.hasEffortLeft() && t.accountOf(s).isNear {
			return s
		}
	}
	for _, s := range tied[:min(len(tied), mostTold)] {
		if !t.isForOtherRequests(s) {
			return s
		}
	}
	return tied[0]
}

// otherTries says how the other turns of a loop went.
func (t *teller) otherTries(chosen *scope, tied []*scope, isNear bool) string {
	frame := chosen.attempt.Frame
	tied = slices.DeleteFunc(slices.Clone(tied), func(s *scope) bool { return s.attempt.Frame != frame || s == chosen })
	// How many turns there were could tell the length of a secret list.
	if frame.Ties < 2 || t.hasSecretVariables(chosen.rule) {
		return ""
	}
	closest := fmt.Sprintf(" (one of %d tried)", frame.Ties)
	if isNear {
		closest = fmt.Sprintf(" (the closest of %d tried)", frame.Ties)
	}
	test := t.testAt(chosen.stop())
	if test == nil || isNear || frame.Ties > len(frame.Failures) {
		return closest
	}
	for _, operand := range test.named() {
		var others []string
		for _, s := range tied {
			value := t.valueOf(s.stop(), operand.term)
			if value != nil && ast.IsScalar(value) && value.Compare(operand.values[0]) != 0 && !slices.Contains(others, phrase.Value(value)) {
				others = append(others, phrase.Value(value))
			}
		}
		if len(others) > 0 {
			return fmt.Sprintf(" (%s was also %s)", operand.name, phrase.And(others))
		}
	}
	return closest
}

// otherDefinitions says where a few of them stopped, if the sentence is still short.
func (t *teller) otherDefinitions(chosen *scope, frames []*trace.Frame, enter func(*trace.Attempt) *scope, length int) string {
	const most, longest = 3, 250
	var stops []string
	for _, frame := range frames {
		if len(stops) > most || frame.Rule == nil || frame.Rule == chosen.rule || nameOfRule(frame.Rule) != chosen.name {
			continue
		}
		if s := enter(frame.Failures[0]); len(s.lines) > 0 && s.stop().needed() != chosen.stop().needed() && !slices.Contains(stops, s.stop().needed()) {
			stops = append(stops, s.stop().needed())
		}
	}
	switch {
	case len(stops) == 0 || length > longest:
		return ""
	case len(stops) == 1:
		return fmt.Sprintf("; another definition of %s stops at %s", chosen.name, stops[0])
	case len(stops) > most:
		stops[most] = "others"
	}
	return fmt.Sprintf("; other definitions of %s stop at %s", chosen.name, phrase.And(stops))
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
