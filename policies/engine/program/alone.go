package program

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/sandbox"
)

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
