package program

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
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

// RuleResult is what one rule does by itself.
type RuleResult struct {
	Decisions     []*ast.Term
	Problem       *policies.Problem
	BuiltinErrors []topdown.Error
}

// Rule runs one rule by itself.
func (r Run) Rule(e *eval.Evaluator, rule *Rule) RuleResult {
	if decisions, isSure := r.directly(e, rule); isSure {
		return RuleResult{Decisions: decisions}
	}
	return r.Trace(e, rule, nil)
}

// Adds returns those of a rule's decisions that its whole set has too, or none if the rule
// fails. OPA's rule index may skip a rule that fires alone, as when 1 looks for the key "1".
func (r Run) Adds(e *eval.Evaluator, rule *Rule) []*ast.Term {
	if decisions, isSure := r.directly(e, rule); isSure {
		return decisions // a direct run leaves such keys to OPA
	}
	alone := r.Trace(e, rule, nil)
	if alone.Problem != nil || len(alone.Decisions) == 0 {
		return nil
	}
	all, problem := r.members(e, rule.set)
	if problem != nil {
		return alone.Decisions
	}
	return policies.Among(alone.Decisions, all)
}

// Trace is Rule, always by OPA's evaluator, with a tracer that may be nil.
func (r Run) Trace(e *eval.Evaluator, rule *Rule, tracer topdown.QueryTracer) (result RuleResult) {
	rule = rule.awake()
	scope := r.Scope()
	scope.Tracer = tracer
	scope.BuiltinErrors = &result.BuiltinErrors
	if rule.alone == nil {
		if r.gives(e, scope, rule) {
			result.Decisions, result.Problem = e.Members(r.Scope(), rule.set.Query)
		}
		return result
	}
	bytes := 0
	result.Problem = e.Run(scope, rule.alone, rule.Place, func(found topdown.QueryResult) {
		truth := found[truthVar]
		if bytes <= sandbox.MaxValueBytes && (truth == nil || truth.Value != ast.Boolean(false)) {
			bytes += policies.SizeUpTo(found[eval.ResultVar].Value, sandbox.MaxValueBytes)
			result.Decisions = append(result.Decisions, found[eval.ResultVar])
		}
	})
	if bytes > sandbox.MaxValueBytes {
		return RuleResult{Problem: policies.Problemf(eval.BadDecisionCode, rule.Place,
			"the rule's results are larger than %s", policies.Bytes(sandbox.MaxValueBytes))}
	}
	return result
}

// gives reports whether a rule that cannot add decisions by itself, as `enforce := {…}`
// cannot, has a part in its set. One that fails has, since the set then fails too.
func (r Run) gives(e *eval.Evaluator, scope eval.Scope, rule *Rule) bool {
	if rule.compiled.Default {
		return !slices.ContainsFunc(rule.set.rules, func(other *Rule) bool { return !other.compiled.Default && r.gives(e, r.Scope(), other) })
	}
	for branch := rule.compiled; branch != nil; branch = branch.Else {
		holds := false
		body := slices.Concat(branch.Body, keysLeadTo(rule.compiled, rule.set.Path))
		problem := e.Run(scope, body, rule.Place, func(topdown.QueryResult) { holds = true })
		if holds || problem != nil {
			return true
		}
	}
	return false
}
