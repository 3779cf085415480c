package program

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/systemdata"
)

// Binding is a program as it runs for one system.
type Binding struct {
	*Program
	// SystemRules are put beside the program's own. They are nil if it was compiled with them.
	SystemRules *Program
	// UseConstants is false if a `with` could change what the system's constants come to.
	UseConstants bool
	// EvaluatesSystemRules is true if SystemRules may have to be evaluated.
	EvaluatesSystemRules bool
}

// Run is a program, a system's documents and a request: all that it takes to ask a query.
type Run struct {
	Binding
	Documents *systemdata.Documents
	Input     *ast.Term
	Live      *direct.Live // of those documents and that request; it may be nil
}

// With returns the run on other documents of the same system.
func (r Run) With(documents *systemdata.Documents) Run {
	r.Documents = documents
	if r.Live != nil {
		r.Live = documents.NewLive(r.Input)
	}
	return r
}

// Scope returns what one query is to run against.
func (r Run) Scope() eval.Scope { return r.scopeFor(r.Runtime(), r.Needs.Reads) }

// scopeFor is Scope for some of the program's rules, given what those read.
func (r Run) scopeFor(runtime link.Runtime, reads []paths.Path) eval.Scope {
	scope := eval.Scope{Compiler: runtime.Compiler, Data: r.Documents.Stored, Input: r.Input}
	if r.SystemRules != nil && r.SystemRules.Outline().ReadsSystemRules(reads) {
		scope.Compiler = runtime.Beside(r.SystemRules.Runtime(), r.EvaluatesSystemRules)
	}
	if r.UseConstants {
		scope.Cache = r.Documents.NewConstantCache()
	}
	return scope
}

// Outcome is what some sets of decisions come to.
type Outcome struct {
	Decisions []*ast.Term
	Verdict   policies.Verdict
	Problems  []*policies.Problem
}

// Collect evaluates some of the program's sets, and judges what is in them.
func (r Run) Collect(e *eval.Evaluator, sets []*Set) Outcome {
	outcome := Outcome{Verdict: policies.Abstain}
	for _, set := range sets {
		decisions, problem := r.members(e, set)
		for _, decision := range decisions {
			verdict, fault := policies.Judge(decision.Value)
			outcome.Verdict = outcome.Verdict.And(verdict)
			if verdict == policies.Failed && problem == nil {
				problem = policies.Problemf(eval.BadDecisionCode, r.whoAdded(e, set, decision), "%s", fault)
			}
		}
		if problem != nil {
			outcome.Verdict = policies.Failed
			outcome.Problems = append(outcome.Problems, problem)
		}
		outcome.Decisions = append(outcome.Decisions, decisions...)
	}
	return outcome
}

func (r Run) whoAdded(e *eval.Evaluator, set *Set, decision *ast.Term) *policies.Location {
	for _, rule := range set.rules {
		if slices.ContainsFunc(r.Rule(e, rule).Decisions, decision.Equal) {
			return rule.Place
		}
	}
	return set.Place
}
