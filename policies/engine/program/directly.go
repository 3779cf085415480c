package program

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/optimize/direct"
)

// This is where a run takes the shortcuts past OPA's evaluator: direct rules, the rule index and mixed sets.

// prepareShortcuts is called once the set has all its rules.
func (b *builder) prepareShortcuts(set *Set) {
	node := b.program.runtime.Compiler.RuleTree.Find(set.Path.Ref())
	isUnion := node != nil && len(node.Children) == 0 && len(node.Values) == len(set.rules) &&
		!slices.ContainsFunc(set.rules, func(rule *Rule) bool { return rule.direct == nil })
	if !isUnion || len(set.rules) < 2 {
		return
	}
	set.maySplit = b.shortcuts.Has(optimize.MixedSets)
	b.noteReads(set)
	misleadsIndex := func(rule *Rule) bool { return !optimize.CanIndex(rule.compiled) }
	if b.shortcuts.Has(optimize.RuleIndex) && !slices.ContainsFunc(set.rules, misleadsIndex) {
		set.index = node.Index
		set.byCompiled = make(map[*ast.Rule]*Rule, len(set.rules))
		for _, rule := range set.rules {
			set.byCompiled[rule.compiled] = rule
		}
	}
}

// eachCandidate calls try with a set's rules, or only with those that OPA would try for the input.
func (r Run) eachCandidate(set *Set, try func(*Rule)) {
	// Asking the index takes about as long as trying a few rules, unless those have OPA evaluate the system's.
	const fewRules = 6
	asksIndex := set.index != nil && (len(set.rules) > fewRules || r.EvaluatesSystemRules)
	if asksIndex {
		hasAnswered := optimize.Candidates(set.index, r.Input, func(compiled *ast.Rule) { try(set.byCompiled[compiled]) })
		if hasAnswered {
			return
		}
	}
	for _, rule := range set.rules {
		try(rule)
	}
}

// EachCandidate calls try with the enforce and monitor rules, but for some that cannot fire for the input.
func (r Run) EachCandidate(try func(*Rule)) {
	for _, set := range r.Enforce {
		r.eachCandidate(set, try)
	}
	for _, set := range r.Monitor {
		r.eachCandidate(set, try)
	}
}

func (r Run) newFrame(e *eval.Evaluator) *direct.Frame {
	return direct.NewFrame(e, direct.Sources{Input: r.Input, Folded: r.Documents.Folded, Evaluated: r.Documents.Evaluated(), Live: r.Live})
}

// members returns the decisions in a set.
func (r Run) members(e *eval.Evaluator, set *Set) ([]*ast.Term, *policies.Problem) {
	var decisions []*ast.Term
	var unsure []*Rule
	settledAny := false
	frame := r.newFrame(e)
	try := func(rule *Rule) {
		if len(unsure) > 0 && !set.maySplit {
			return
		}
		decision, outcome := rule.direct.Run(frame)
		if outcome == direct.Unsure {
			unsure = append(unsure, rule)
			return
		}
		settledAny = true
		if outcome == direct.Passed {
			decisions = append(decisions, decision)
		}
	}
	r.eachCandidate(set, try)
	frame.Close()
	switch {
	case len(unsure) == 0:
		return asSet(decisions), nil
	case r.sleep != nil:
		// A program's first request must get the answer that later ones will.
		r.Program = r.awake()
		return r.members(e, set.rules[0].awake().set)
	case set.maySplit && settledAny:
		return r.withTheRest(e, set, decisions, unsure)
	}
	return e.Members(r.Scope(), set.Query)
}

// asSet sorts decisions, and keeps the first of those that are equal.
func asSet(decisions []*ast.Term) []*ast.Term {
	slices.SortStableFunc(decisions, ast.TermValueCompare)
	return slices.CompactFunc(decisions, (*ast.Term).Equal)
}

// directly returns the decision that one rule adds, if any, and if the rule can run directly.
func (r Run) directly(e *eval.Evaluator, rule *Rule) (decisions []*ast.Term, isSure bool) {
	frame := r.newFrame(e)
	defer frame.Close()
	decision, outcome := rule.direct.Run(frame)
	if outcome == direct.Passed {
		decisions = append(decisions, decision)
	}
	return decisions, outcome != direct.Unsure
}
