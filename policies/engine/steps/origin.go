package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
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
func wantedBy(failed spot) want {
	wanted := wantTrue
	wanted.failed = failed.line
	return wanted
}

// originOf follows a term to the helper or the comprehension that made it.
func (t *teller) originOf(at spot, term *ast.Term, wanted want) origin {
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

func (t *teller) originOfItems(at spot, item *ast.Term, wanted want) origin {
	wanted.item = item
	return t.originInFrames(at, slices.DeleteFunc(slices.Clone(at.visit.Calls), func(frame *trace.Frame) bool { return frame.Rule != nil }), nil, wanted)
}

// originOfMember finds the turn of a loop, or the definition, that made one member of a collection or would have.
func (t *teller) originOfMember(at spot, frames []*trace.Frame, wanted want) origin {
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

func (t *teller) originOfVariable(at spot, variable ast.Var, wanted want) origin {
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
	why := reason{found: describe(operands, isInfix(expr))}.withHint((&test{builtin: builtinOf(expr), operands: operands}).hint(false))
	part := defined.line
	if brief(textAt(expr.Location)) != part.needed() { // it is only a part of its line
		part = &line{scope: defined.scope, visits: []*trace.Visit{defined.visit}}
	}
	found := t.asFailed(part, t.withOrigins(defined, why, operands))
	return origin{deeper: found.causeAt(part), below: []*finding{found}, isNear: found.isNear}
}

// originOfGet notices that object.get gave its default.
func (t *teller) originOfGet(at spot) origin {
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

func (t *teller) originInRules(at spot, ref ast.Ref, wanted want) origin {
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

func (t *teller) originInFrames(at spot, frames []*trace.Frame, key *ast.Term, wanted want) origin {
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
