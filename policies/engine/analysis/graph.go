package analysis

import (
	"iter"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// RuleGraph joins the facts of each rule to the compiler's knowledge of which rules use which.
type RuleGraph struct {
	// Facts has an entry for each rule. Those of an else branch are with its first rule.
	Facts map[*ast.Rule]*Facts
	Uses  Uses
}

// OfValues leaves out the siblings, which can fail a rule but not change its value.
func (g *RuleGraph) OfValues() *RuleGraph {
	return &RuleGraph{Facts: g.Facts, Uses: Uses{graph: g.Uses.graph}}
}

// usedBy leaves out the siblings.
func (g *RuleGraph) usedBy(rule *ast.Rule) []*ast.Rule {
	return slices.DeleteFunc(g.Uses.by(rule), func(other *ast.Rule) bool { return g.Facts[other] == nil })
}

// from yields some rules, and once each all that they use.
func (g *RuleGraph) from(rules ...*ast.Rule) iter.Seq[*ast.Rule] {
	return g.Uses.from(rules, func(rule *ast.Rule) bool { return g.Facts[rule] != nil })
}

// reachable yields some rules, and once each all the rules that steps lead to from them.
func reachable(rules []*ast.Rule, steps func(*ast.Rule) []*ast.Rule) iter.Seq[*ast.Rule] {
	return func(yield func(*ast.Rule) bool) {
		seen := map[*ast.Rule]bool{}
		pending := slices.Clone(rules)
		for len(pending) > 0 {
			rule := pending[len(pending)-1]
			pending = pending[:len(pending)-1]
			if seen[rule] {
				continue
			}
			seen[rule] = true
			if !yield(rule) {
				return
			}
			pending = append(pending, steps(rule)...)
		}
	}
}

// Needs returns the facts of some rules together with those of all that they use.
func (g *RuleGraph) Needs(rules ...*ast.Rule) Facts {
	var all Facts
	for rule := range g.from(rules...) {
		all.add(g.Facts[rule])
	}
	all.Reads = paths.Distinct(all.Reads)
	all.Inputs = paths.Distinct(all.Inputs)
	all.Annotated = paths.Distinct(all.Annotated)
	all.Replaced = paths.Distinct(all.Replaced)
	return all
}

// LookupsOf returns the exceptions that a rule, or any that it uses, looks for.
func (g *RuleGraph) LookupsOf(rule *ast.Rule) (all Lookups) {
	for used := range g.from(rule) {
		all = all.Merged(g.Facts[used].Lookups)
	}
	return all
}
