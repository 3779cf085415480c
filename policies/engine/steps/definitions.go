package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// framesOf returns the definitions that were tried for one reference of an expression.
func framesOf(visit *trace.Visit, ref ast.Ref) (frames []*trace.Frame) {
	known := ref.GroundPrefix()
	for _, frame := range visit.Calls {
		if frame.Rule == nil {
			continue
		}
		if path := frame.Rule.Ref().GroundPrefix(); (known.HasPrefix(path) || path.HasPrefix(known)) && paths.Of(ref).Overlaps(paths.Of(frame.Rule.Ref())) {
			frames = append(frames, frame)
		}
	}
	return frames
}

func (t *teller) originInRules(at compiledExpr, ref ast.Ref, wanted want) origin {
	frames := framesOf(at.visit, ref)
	if isInLibrary(ast.NewTerm(ref)) {
		return t.originInLibrary(at, ref, frames)
	}
	var key *ast.Term
	if length := t.ruleLength(ref); length > 0 && length < len(ref) {
		key, wanted = ref[length], want{isAnyItem: true, failed: wanted.failed}
	}
	if !t.mayEnter(at) {
		return origin{}
	}
	return t.originInFrames(at, slices.DeleteFunc(frames, func(frame *trace.Frame) bool { return frame.IsOpaque }), key, wanted)
}

func (t *teller) originInFrames(at compiledExpr, frames []*trace.Frame, key *ast.Term, wanted want) origin {
	if at.depth >= deepest {
		return origin{}
	}
	enter := func(attempt *trace.Attempt) *scope { return t.enter(at, attempt) }
	success := firstSuccess(frames, key)
	if wanted.member != nil && len(frames) > 0 && makesItems(frames[0]) {
		if from := t.originOfMember(at, frames, wanted); len(from.below) > 0 || success != nil {
			return from
		}
	}
	if success != nil && makesItems(success.Frame) && wanted.isMore {
		frames, success = withoutSuccesses(frames), nil
	}
	if success != nil && makesItems(success.Frame) && !wanted.isAnyItem {
		return origin{}
	}
	helpful, isEachTried := t.helpful(wanted.failed, frames)
	givesWanted := func(frame *trace.Frame) bool {
		return slices.Contains(helpful, frame) || (isFailure(frame) && frame.Rule != nil && wanted.isMetBy(frame.Rule.Head.Value))
	}
	if slices.ContainsFunc(frames, givesWanted) && (success == nil || !wanted.isMetBy(success.Result)) {
		frames = slices.DeleteFunc(slices.Clone(frames), func(frame *trace.Frame) bool { return !givesWanted(frame) })
	} else if success != nil && !t.isFallback(success.Frame.Rule) {
		from := t.originInSuccess(enter(success), wanted)
		if makesItems(success.Frame) && key == nil && len(success.Frame.Successes) > 1 && from.because != "" {
			from.because += " for one of the items"
		}
		return t.withUntriedElse(from, success, wanted)
	}

	var from origin
	if success != nil && success.Frame.Rule.Default {
		from.note = byDefault
	}
	if failure := t.furthest(frames, enter); failure != nil {
		from.deeper, from.below, from.isNear = failure.cause, failure.findings, failure.isNear
	}
	if from.deeper != "" && success != nil && isEachTried && !slices.ContainsFunc(frames, givesWanted) {
		from.deeper += ", though no definition gives a value that would do"
	}
	return from
}

func withoutSuccesses(frames []*trace.Frame) (failures []*trace.Frame) {
	for _, frame := range frames {
		failures = append(failures, &trace.Frame{Rule: frame.Rule, Failures: frame.Failures})
	}
	return failures
}

// withUntriedElse notices that the wanted value is that of an `else` after the branch that held.
func (t *teller) withUntriedElse(from origin, success *trace.Attempt, wanted want) origin {
	if success.Frame.Rule == nil || from.because == "" || wanted.isMetBy(success.Result) {
		return from
	}
	for branch := success.Frame.Rule.Else; branch != nil; branch = branch.Else {
		if wanted.isMetBy(branch.Head.Value) && !t.isFallback(branch) {
			from.because += "; the `else` that gives " + phrase.Value(branch.Head.Value.Value) + " comes later, and so is not tried"
			break
		}
	}
	return from
}

// isFallback is true of a default, and of an `else` that has no condition.
func (t *teller) isFallback(rule *ast.Rule) bool {
	if rule == nil {
		return false
	}
	body := t.Form.written[rule].Body
	isLaterBranch := t.Form.linked.Rules.Facts[rule] == nil
	return rule.Default || (isLaterBranch && len(body) == 1 && (isImplied(body[0]) || textAt(body[0].Location) == "true"))
}

// subtractsSets is true of `missing := required - given`, where how an item came to be in given is no reason for what is missing.
func (s *scope) subtractsSets() bool {
	return slices.ContainsFunc(s.attempt.Visits, func(visit *trace.Visit) bool {
		if builtinOf(visit.Expr) != ast.Minus {
			return false
		}
		_, isSet := localValue(s.attempt.Values, visit.Expr.Operand(1)).(ast.Set)
		return isSet
	})
}

func (t *teller) originInSuccess(s *scope, wanted want) origin {
	// A value that will not do may have been worked out in the head, as in `ok := a > b` or `found := [x | …]`.
	if result := s.attempt.Result; result != nil && len(s.lines) > 0 && (result.Value == ast.Boolean(false) || isEmpty(result.Value) || wanted.member != nil || wanted.isMore) {
		from := t.originOf(s.head(), s.rule.Head.Value, wanted)
		if from.deeper != "" || (wanted.member != nil && len(from.facts) > 0 && ast.ContainsComprehensions(s.rule.Body)) {
			from.below = entered(from.below, s)
			return from
		}
	}
	// How one item came to be in a collection says nothing of another.
	if result := s.attempt.Result; result != nil && !ast.IsScalar(result.Value) && (!wanted.isAnyItem || wanted.isMore) && ast.ContainsComprehensions(s.rule.Body) {
		return origin{}
	}
	told := t.accountOf(s)
	if _, givesSet := termValue(s.attempt.Result).(ast.Set); givesSet && s.subtractsSets() {
		return origin{below: told.findings}
	}
	return origin{because: inWords(told.facts), facts: told.facts, below: told.findings, isNear: told.isNear}
}

// entered returns some findings as they lie below the line that uses a helper.
func entered(findings []*finding, helper *scope) []*finding {
	if len(findings) == 0 {
		return nil
	}
	if first := findings[0].line; first != nil && first.rule == helper.rule {
		for _, found := range findings {
			found.isEntered = true
		}
		return findings
	}
	// They are those of a helper that this one only hands on.
	l := helper.stop().line
	step := Step{Held: true, Summary: phrase.Sentence(helper.name + " is " + l.needed()), Expression: l.expression()}
	return []*finding{{Step: step, reason: reason{below: findings}, isEntered: true, line: l}}
}

// firstSuccess prefers the attempt that gave some key, and any definition to the default.
func firstSuccess(frames []*trace.Frame, key *ast.Term) (first *trace.Attempt) {
	for _, frame := range frames {
		for _, attempt := range frame.Successes {
			if key != nil && attempt.Key != nil && attempt.Key.Equal(key) {
				return attempt
			}
			if first == nil || (first.Frame.Rule != nil && first.Frame.Rule.Default) {
				first = attempt
			}
		}
	}
	// The one that gave it may not have been kept, and another would mislead.
	if first != nil && first.Key != nil && key != nil && key.IsGround() {
		return nil
	}
	return first
}
