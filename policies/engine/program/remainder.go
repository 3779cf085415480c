package program

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
)

// remainder is those rules of a set that a request left to OPA: see optimize/mixedsets.go.
type remainder struct {
	rules   []*Rule
	runtime link.Runtime // in which the set has no others
	reads   []paths.Path
}

// A set keeps its first few remainders, since most requests leave the same rules.
const maxRemainders = 8

// mostRulesWithOwnReads bounds the work of finding what each rule of a set reads, with all that it uses.
const mostRulesWithOwnReads = 64

// noteReads lets a remainder do without the system's rules when only the rest of its stack reads them.
func (b *builder) noteReads(set *Set) {
	if !b.isStack || len(set.rules) > mostRulesWithOwnReads {
		return
	}
	set.rulesHaveReads = true
	for _, rule := range set.rules {
		rule.reads = b.compiled.Rules.Needs(rule.compiled).Reads
	}
}

func (p *Program) remainderOf(set *Set, rules []*Rule) *remainder {
	var known []*remainder
	if kept := set.remainders.Load(); kept != nil {
		known = *kept
	}
	for _, rest := range known {
		if slices.Equal(rest.rules, rules) {
			return rest
		}
	}
	rest := &remainder{rules: slices.Clone(rules), runtime: p.runtime}
	var compiled []*ast.Rule
	for _, rule := range rules {
		compiled = append(compiled, rule.compiled)
		rest.reads = append(rest.reads, rule.reads...)
	}
	if !set.rulesHaveReads {
		rest.reads = p.Needs.Reads
	}
	rest.runtime.Compiler = optimize.WithOnly(p.runtime.Compiler, set.Path, compiled)
	if len(known) < maxRemainders {
		set.remainders.Store(new(append(slices.Clip(known), rest)))
	}
	return rest
}

// withTheRest adds to the decisions of a set's direct rules those that OPA finds for its others.
func (r Run) withTheRest(e *eval.Evaluator, set *Set, decisions []*ast.Term, rules []*Rule) ([]*ast.Term, *policies.Problem) {
	rest := r.remainderOf(set, rules)
	others, problem := e.Members(r.scopeFor(rest.runtime, rest.reads), set.Query)
	if problem != nil {
		return nil, problem
	}
	// Of two decisions that differ only as 1 and 1.0 do, a set keeps the earlier rule's, and only OPA knows which that is.
	for _, decision := range decisions {
		i, isThere := slices.BinarySearchFunc(others, decision, ast.TermValueCompare)
		if isThere && !policies.Identical(others[i].Value, decision.Value) {
			return e.Members(r.Scope(), set.Query)
		}
	}
	return asSet(append(decisions, others...)), nil
}
