package engine

import (
	"context"

	"overrule/policies"
	"overrule/policies/engine/eval"
)

// Shown returns a layer's problems as fit to tell.
func (d *Decision) Shown(l *Layer, problems []*policies.Problem, reads Reader) []*policies.Problem {
	if len(problems) == 0 || l.ID == "" {
		return problems
	}
	shown := make([]*policies.Problem, len(problems))
	for i, problem := range problems {
		shown[i] = d.shownOne(l, problem, reads)
	}
	return shown
}

func (d *Decision) shownOne(l *Layer, problem *policies.Problem, reads Reader) *policies.Problem {
	shown := Shown(problem, l.Owner, reads)
	if shown == problem && d.mayQuoteSecret(l, problem, reads) {
		return withheld(problem, "all that it uses")
	}
	return shown
}

// Shown returns a problem of an owner's rules as fit to tell. OPA's messages quote
// the values that a rule was working on, which may be those of a stack or a library that the owner calls.
func Shown(problem *policies.Problem, owner *policies.Owner, reads Reader) *policies.Problem {
	hidden := ""
	switch place := problem.Location; {
	case problem.Code == eval.TimeoutCode || problem.Code == eval.CancelledCode:
	case !reads(owner.ID):
		hidden = owner.String()
	case place != nil && place.IsInStack() && !reads(place.Owner()):
		hidden = policies.NewOwner(policies.Stack, place.Owner()).String()
	case place != nil && place.IsInLibrary() && !reads(place.Owner()):
		hidden = policies.NewOwner(policies.Library, place.Owner()).String()
	case !reads.ReadsAll(problem.CompiledWith):
		hidden = "both the system and the stack"
	}
	if hidden == "" {
		return problem
	}
	return withheld(problem, hidden)
}

func withheld(problem *policies.Problem, hidden string) *policies.Problem {
	return policies.Problemf(problem.Code, problem.Location, "a rule failed; those who may read %s are shown why", hidden)
}

// mayQuoteSecret is for an error at a line that someone reads, as in to_number(data.libraries.hr.boss).
func (d *Decision) mayQuoteSecret(l *Layer, problem *policies.Problem, reads Reader) bool {
	isOPAs := problem.Code == eval.BuiltinErrorCode || problem.Code == eval.EvaluationErrorCode
	if !isOPAs || problem.Location == nil || d.IsWhollyRead(l, reads) {
		return false
	}
	form, unfit := d.graph.plainForm(d.graph.compileWaitOf(context.Background()), d.System, l.Stack)
	return unfit != nil || form.MayQuoteSecret(problem, d.graph.hiddenFrom(reads))
}
