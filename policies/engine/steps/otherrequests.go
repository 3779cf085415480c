package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/trace"
)

// Policy often has a rule for each action, and the test of the action may come last:
//
//	"admin" in user.roles
//	input.action == "delete"
//
// However far that rule got, it is not the one to show for a request to read.

// isForOtherRequests reports whether a failed attempt has a line that tests only the action or the resource, and that fails or would.
func (t *teller) isForOtherRequests(s *scope) bool {
	is, isKnown := t.forOthers[s.attempt]
	if !isKnown {
		is = t.testsForOthers(s) || t.needsHelperForOthers(s.stop())
		t.forOthers[s.attempt] = is
	}
	return is
}

// needsHelperForOthers is true of a failed `is_view`, if each of its definitions is for other requests.
func (t *teller) needsHelperForOthers(stop compiledExpr) bool {
	frames := slices.DeleteFunc(slices.Clone(stop.visit.Calls), func(frame *trace.Frame) bool { return frame.Rule != nil && frame.Rule.Default })
	mayBeForThis := func(frame *trace.Frame) bool {
		if frame.Rule == nil || !isFailure(frame) {
			return true
		}
		helper := t.enter(stop, frame.Failures[0])
		return len(helper.lines) == 0 || !t.isForOtherRequests(helper)
	}
	return len(frames) > 0 && t.mayEnter(stop) && !slices.ContainsFunc(frames, mayBeForThis)
}

func (t *teller) testsForOthers(s *scope) bool {
	stop := s.stop()
	start := slices.Index(s.rule.Body, stop.visits[0].Expr)
	if start < 0 || s.outer != nil {
		return false
	}
	for rest := s.rule.Body[start:]; len(rest) > 0 && t.outOfTime == nil; {
		written := t.Form.writtenAt(s.rule, rest[0].Location)
		length := slices.IndexFunc(rest, func(expr *ast.Expr) bool { return t.Form.writtenAt(s.rule, expr.Location) != written })
		if length < 0 {
			length = len(rest)
		}
		if exprs := rest[:length]; written != nil && t.testsOnlyWhatIsAsked(exprs) && (written == stop.written || !t.wouldHold(stop, exprs)) {
			return true
		}
		rest = rest[length:]
	}
	return false
}

// whatIsAsked is in the library's terms, and in HTTP's.
var whatIsAsked = []ast.Ref{
	ast.MustParseRef("input.action"), ast.MustParseRef("input.resource"), ast.MustParseRef("input.method"), ast.MustParseRef("input.path"),
}

func (t *teller) testsOnlyWhatIsAsked(exprs ast.Body) bool {
	asks, usesMore := false, false
	ast.WalkRefs(exprs, func(ref ast.Ref) (skipInside bool) {
		isAsked := slices.ContainsFunc(whatIsAsked, ref.HasPrefix)
		asks = asks || isAsked
		usesMore = usesMore || (!isAsked && ast.RootDocumentNames.Contains(ref[0]))
		return false
	})
	for variable := range exprs.Vars(ast.VarVisitorParams{SkipRefCallHead: true, SkipRefHead: true}) {
		usesMore = usesMore || t.Form.nameOfVariable(variable) != ""
	}
	return asks && !usesMore && !slices.ContainsFunc(exprs, func(expr *ast.Expr) bool { return len(expr.With) > 0 || isPrint(expr) })
}

func (t *teller) wouldHold(at compiledExpr, exprs ast.Body) bool {
	var body ast.Body
	for _, expr := range exprs {
		if !sandbox.IsCheck(expr) {
			copied := *expr
			copied.With = at.with
			body = append(body, &copied)
		}
	}
	return t.holds(at, body, func(ast.Var) bool { return false })
}
