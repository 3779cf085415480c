package steps

import (
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/source"
	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// interrupted tells the lines that were under way when a problem ended the evaluation. Their values are gone by then.
func (t *teller) interrupted(problem *policies.Problem) *attemptReport {
	var way []*trace.Visit
	for visit := t.recorder.Latest; visit != nil; visit = visit.Frame.Caller {
		way = append(way, visit)
	}
	slices.Reverse(way)
	told := &attemptReport{}
	into := &told.findings
	var from compiledExpr
	for i, visit := range way {
		attempt := &trace.Attempt{Frame: visit.Frame, Visits: []*trace.Visit{visit}}
		s := t.rootScope(attempt)
		if i > 0 {
			s = t.enter(from, attempt)
		}
		if len(s.lines) == 0 {
			break
		}
		from = s.stop()
		if !from.isWithinNot() {
			step := Step{Summary: phrase.Sentence("Evaluating " + from.needed() + " did not finish"), Expression: from.expression()}
			found := &finding{Step: step, isEntered: visit.Frame.Rule != nil, line: from.line}
			*into = append(*into, found)
			into = &found.below
		}
		if !t.mayEnter(from) {
			break
		}
		if problem.Code == eval.EvaluationErrorCode {
			told.cause, *into = t.conflictAt(from)
			if told.cause != "" {
				break
			}
		}
	}
	return told
}

// conflictAt looks for a helper that gave two values where it may give only one.
func (t *teller) conflictAt(at compiledExpr) (cause string, findings []*finding) {
	var successes []*trace.Attempt
	for _, frame := range at.visit.Calls {
		if frame.Rule != nil && !frame.IsOpaque && !frame.Rule.Default && !t.leadsToHidden(frame.Rule.Ref()) {
			successes = append(successes, frame.Successes...)
		}
	}
	if len(successes) < 2 || successes[len(successes)-1].Result == nil {
		return "", nil
	}
	last := successes[len(successes)-1]
	rule := last.Frame.Rule
	position := slices.IndexFunc(successes, func(other *trace.Attempt) bool {
		isSameDocument := other.Frame.Rule.Ref().GroundPrefix().Equal(rule.Ref().GroundPrefix()) && (last.Key == nil || last.Key.Equal(other.Key))
		return isSameDocument && other.Result != nil && !other.Result.Equal(last.Result)
	})
	if position < 0 {
		return "", nil
	}
	var values []string
	for _, attempt := range []*trace.Attempt{successes[position], last} {
		told := t.accountOf(t.enter(at, attempt))
		findings = append(findings, told.findings...)
		line := source.Locate(attempt.Frame.Rule.Location).Line
		values = append(values, fmt.Sprintf("%s at line %d%s", phrase.Value(attempt.Result.Value), line, parenthesis(inWords(told.facts))))
	}
	return nameOfRule(rule) + " may have only one value, and is both " + phrase.And(values), findings
}
