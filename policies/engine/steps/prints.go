package steps

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/trace"
	"overrule/policies/phrase"
)

func isPrint(expr *ast.Expr) bool { return builtinOf(expr) == ast.InternalPrint }

// printsOf returns a step for each time that a line printed, in any turn of a loop.
func (t *teller) printsOf(l *line) (findings []*finding) {
	for i, printed := range t.recorder.Prints {
		if printed.Visit.Expr == l.last().visit.Expr {
			findings = append(findings, &finding{Step: t.printStep(printed), line: l, printed: i + 1})
		}
	}
	return findings
}

func (t *teller) printStep(printed trace.Print) Step {
	const longest = 1000
	place := printed.Visit.Expr.Location
	step := Step{Held: true, Summary: "print: " + withoutBreaks(phrase.Cut(printed.Text, longest))}
	if written := t.Form.writtenAt(ruleOf(printed.Visit, t.rule), place); written != nil {
		place = written.Location
	}
	step.Expression = expressionAt(place)
	if !t.mayShowPrint(printed.Visit, t.rule) {
		step.Summary = "print: not shown, since it may hold what your roles do not let you read."
	}
	return step
}

// isNewPrint is for a rule with secrets, where how often a line prints could tell the length of a hidden list.
func (t *teller) isNewPrint(printed trace.Print) bool {
	isShown := t.mayShowPrint(printed.Visit, t.rule)
	return !slices.ContainsFunc(t.recorder.Prints, func(earlier trace.Print) bool {
		return earlier.Visit.Expr == printed.Visit.Expr && t.mayShowPrint(earlier.Visit, t.rule) == isShown && (!isShown || earlier.Text == printed.Text)
	})
}

// otherPrints returns those of attempts that are not told.
func (t *teller) otherPrints(shown []int) (steps []Step) {
	for i, printed := range t.recorder.Prints {
		if !slices.Contains(shown, i+1) {
			steps = append(steps, t.printStep(printed))
		}
	}
	if t.recorder.HasMorePrints {
		steps = append(steps, Step{Held: true, Summary: "More was printed than is shown.", Expression: expressionAt(t.recorder.Prints[0].Visit.Expr.Location)})
	}
	return steps
}
