package explain

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/systemdata"
)

// Waivers returns the exceptions that waived one rule. It does only the part of explaining that this takes.
func (x *Explainer) Waivers(rule *program.Rule) []string {
	names, _ := x.waiversOf(rule, nil)
	if len(names) == 0 {
		return nil
	}
	result := x.Run.Rule(x.Evaluator, rule)
	if result.Problem != nil {
		return nil
	}
	if len(result.Decisions) > 0 {
		names, _ = x.waiversOf(rule, result.Decisions)
	}
	return names
}

// waiversOf finds whether a rule would have fired but for some exceptions, by running it
// without them. It returns those, and what the rule then adds. Of a rule that did fire, and
// gave some decisions, it asks whether it would have given more denials.
func (x *Explainer) waiversOf(rule *program.Rule, given []*ast.Term) (names []string, decisions []*ast.Term) {
	candidates := x.candidatesFor(rule)
	var withoutAll []*ast.Term
	if len(candidates) > 1 {
		withoutAll = x.runWithout(rule, given, candidates)
	}
	const fewEnoughToTryEach = 8
	if len(withoutAll) == 0 && len(candidates) > fewEnoughToTryEach {
		return nil, nil
	}
	for i, name := range candidates {
		if found := x.runWithout(rule, given, candidates[i:i+1]); len(found) > 0 {
			names = append(names, name)
			decisions = append(decisions, found...)
		}
	}
	if len(names) > 0 || len(withoutAll) == 0 {
		return names, decisions
	}
	// No one exception is needed, so each of several is enough.
	for i, name := range candidates {
		others := slices.Delete(slices.Clone(candidates), i, i+1)
		if len(x.runWithout(rule, given, others)) == 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		names = candidates
	}
	return names, withoutAll
}

func (x *Explainer) lookupsOf(rule *program.Rule) analysis.Lookups {
	if x.Run.EvaluatesSystemRules {
		// It may also look by way of the system's rules, which it was not compiled with.
		return rule.Lookups.Merged(x.SystemLookups)
	}
	return rule.Lookups
}

// candidatesFor returns the exceptions that the system holds and a rule may look for.
func (x *Explainer) candidatesFor(rule *program.Rule) (candidates []string) {
	lookups := x.lookupsOf(rule)
	if lookups.IsEmpty() {
		return nil
	}
	held := x.Held
	if len(lookups.Names) == 1 && !lookups.Others && slices.Contains(held, lookups.Names[0]) {
		return lookups.Names // most rules look for one, and the log asks this of every decision
	}
	if lookups.Others && x.VaryingExceptions != nil {
		tracer := &exceptionsTracer{path: x.VaryingExceptions, seen: slices.Clone(held)}
		x.Run.Trace(x.Evaluator, rule, tracer)
		slices.Sort(tracer.seen)
		held = slices.Compact(tracer.seen)
	}
	for _, name := range held {
		if lookups.Includes(name) {
			candidates = append(candidates, name)
		}
	}
	return candidates
}

// exceptionsTracer notes the names in the exceptions each time that they are worked
// out. Under a `with`, they can have names that are written nowhere.
type exceptionsTracer struct {
	path paths.Path
	seen []string
}

func (*exceptionsTracer) Enabled() bool { return true }

func (*exceptionsTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (t *exceptionsTracer) TraceEvent(event topdown.Event) {
	rule, isRule := event.Node.(*ast.Rule)
	if isRule && event.Op == topdown.ExitOp && slices.Equal(paths.OfRule(rule), t.path) {
		t.seen = append(t.seen, systemdata.ExceptionNames(event.Plug(rule.Head.Value).Value)...)
	}
}

func (x *Explainer) runWithout(rule *program.Rule, given []*ast.Term, exceptions []string) []*ast.Term {
	run := x.Run.With(x.Run.Documents.Without(exceptions))
	decisions := run.Adds(x.Evaluator, rule)
	if len(given) > 0 && countDenials(decisions) <= countDenials(given) {
		return nil
	}
	return decisions
}

func countDenials(decisions []*ast.Term) (count int) {
	for _, decision := range policies.SortedSet(decisions) {
		if (RuleResult{decision}).Verdict() == policies.Deny {
			count++
		}
	}
	return count
}
