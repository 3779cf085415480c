package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

// Each side of an `and` or an `or` is traced as a body of its own.

func isLogical(expr *ast.Expr) bool {
	switch expr.Terms.(type) {
	case *ast.LogicalAnd, *ast.LogicalOr:
		return true
	}
	return false
}

// whyLogicalFailed gives the cause of each side that failed, which for an `and` is only one.
func (t *teller) whyLogicalFailed(at compiledExpr) (why reason) {
	for _, side := range at.visit.Calls {
		if at.depth >= deepest {
			break
		}
		if told := t.furthest([]*trace.Frame{side}, func(attempt *trace.Attempt) *scope { return t.enter(at, attempt) }); told != nil {
			why.deeper = phrase.Join("; or else ", why.deeper, told.cause)
			why.below = slices.Concat(why.below, told.findings)
			why.isNear = why.isNear || told.isNear
		}
	}
	return why
}

func (t *teller) tellLogical(found *finding) {
	at := found.line.last()
	found.Summary = at.text() + " holds"
	for _, side := range at.visit.Calls {
		if len(side.Successes) > 0 && at.attempt.Held && at.depth < deepest {
			told := t.accountOf(t.enter(at, side.Successes[0]))
			found.below = slices.Concat(found.below, told.findings)
			found.facts = slices.Concat(found.facts, told.facts)
		}
	}
}
