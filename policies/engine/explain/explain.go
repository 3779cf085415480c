// Package explain says why each rule ended as it did. A decision evaluates whole
// sets, with no tracer. To explain it, each rule is run again by itself, against
// the same documents, input, instant and random numbers.
package explain

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
)

// Explainer looks into what the system, or one stack, made of a request.
type Explainer struct {
	Evaluator *eval.Evaluator
	Run       program.Run
	// Held are the exceptions that the system held for the request, or may have under a `with`.
	Held []string
	// VaryingExceptions is where the exceptions are, if a `with` could change them, and otherwise nil.
	VaryingExceptions paths.Path
	// SystemLookups are the exceptions that any of the system's rules look for.
	SystemLookups analysis.Lookups
	// WithoutConstants is nil unless a built-in failed in one of the system's
	// constants. It is the same layer with those evaluated afresh, which shows the
	// error. That may be slow, so it has a deadline of its own.
	WithoutConstants *Explainer
}

// Decided is what the decision found, which an explanation never contradicts.
type Decided struct {
	Request             *ast.Term // before the transform
	OnlyMonitors        bool
	Enforced, Monitored program.Outcome
	Problems            []*policies.Problem
}

// Explanation is what became of each rule, and all that went wrong. That includes
// built-ins that failed without changing the decision.
type Explanation struct {
	Rules    []*RuleOutcome
	Problems []*policies.Problem
}

// Explain explains every rule of the layer.
func (x *Explainer) Explain(decided Decided) *Explanation {
	explanation := &Explanation{Problems: slices.Clone(decided.Problems)}
	if transform := x.Run.Transform; transform != nil {
		explanation.noteBuiltinErrors(x.transformErrors(decided.Request), transform.Place)
	}
	for i, rule := range x.Run.Rules {
		enforced := !rule.IsMonitor && !decided.OnlyMonitors
		set := decided.Monitored
		if enforced {
			set = decided.Enforced
		}
		outcome := x.explainRule(i, set, explanation)
		outcome.Enforced = enforced
		explanation.Rules = append(explanation.Rules, outcome)
	}
	return explanation
}

func (x *Explainer) transformErrors(request *ast.Term) (errs []topdown.Error) {
	scope := x.Run.Scope()
	scope.Input = request
	scope.BuiltinErrors = &errs
	_, _ = x.Evaluator.Value(scope, x.Run.Transform.Query) // had it failed, the decision would have said so
	if x.WithoutConstants != nil {
		errs = append(errs, x.WithoutConstants.transformErrors(request)...)
	}
	return errs
}

func (x *Explainer) explainRule(position int, set program.Outcome, explanation *Explanation) *RuleOutcome {
	rule := x.Run.Rules[position]
	result := x.Run.Rule(x.Evaluator, rule)
	if plain := x.WithoutConstants; plain != nil {
		afresh := plain.Run.Trace(plain.Evaluator, plain.Run.Rules[position], nil)
		result.BuiltinErrors = append(result.BuiltinErrors, afresh.BuiltinErrors...)
	}
	firesAlone := len(result.Decisions) > 0
	setFailed := set.Verdict == policies.Failed
	if !setFailed {
		// The decision has the last word. It may have skipped, by OPA's rule index, a rule that fires or fails alone.
		result.Decisions = policies.Among(result.Decisions, set.Decisions)
	}
	if result.Problem != nil {
		explanation.note(result.Problem)
	}
	explanation.noteBuiltinErrors(result.BuiltinErrors, rule.Place)

	outcome := &RuleOutcome{Location: rule.Place, Status: NotFired, rule: rule, problem: result.Problem}
	if result.Problem == nil && len(result.BuiltinErrors) > 0 {
		outcome.problem = eval.Describe(&result.BuiltinErrors[0], eval.BuiltinErrorCode, rule.Place)
	}
	if rule.Title != "" {
		outcome.Title = &rule.Title
	}
	decisions := result.Decisions
	switch {
	case (result.Problem != nil && setFailed) || slices.ContainsFunc(decisions, IsMalformed):
		outcome.Status = Errored
	case len(decisions) > 0:
		outcome.Status = Fired
		outcome.Waivers, _ = x.waiversOf(rule, decisions)
	case result.Problem == nil && !firesAlone:
		outcome.Waivers, decisions = x.waiversOf(rule, nil)
		if len(decisions) > 0 {
			outcome.Status = Waived
		} else if len(result.BuiltinErrors) > 0 {
			outcome.Status = Errored
		}
	}
	for _, decision := range policies.SortedSet(decisions) {
		outcome.Results = append(outcome.Results, RuleResult{decision})
		explanation.noteBadEntz(decision, rule.Place)
	}
	return outcome
}

// IsMalformed reports whether a rule's result is not a decision object, which fails its set.
func IsMalformed(decision *ast.Term) bool {
	return RuleResult{decision.Value}.Verdict() == policies.Failed
}

// note adds a problem unless it is there already. One time-out stands for all.
func (x *Explanation) note(problem *policies.Problem) {
	const maxProblems = 20
	isSame := func(other *policies.Problem) bool {
		return other.Code == problem.Code && (other.Code == eval.TimeoutCode || other.String() == problem.String())
	}
	if len(x.Problems) < maxProblems && !slices.ContainsFunc(x.Problems, isSame) {
		x.Problems = append(x.Problems, problem)
	}
}

func (x *Explanation) noteBuiltinErrors(errs []topdown.Error, fallback *policies.Location) {
	const maxLookedAt = 100
	for i := range min(len(errs), maxLookedAt) {
		x.note(eval.Describe(&errs[i], eval.BuiltinErrorCode, fallback))
	}
}

func (x *Explanation) noteBadEntz(decision ast.Value, place *policies.Location) {
	entz := policies.DecisionField(decision, policies.EntzKey)
	if _, isList := policies.Items(entz); entz != nil && !isList {
		x.note(policies.Problemf(eval.BadDecisionCode, place, "entz must be a set or an array, so %s is left out", policies.TypeWithArticle(entz)))
	}
}
