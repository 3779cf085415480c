package analysis

import (
	"iter"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// RuleGraph joins the facts of each rule to the compiler's knowledge of which rules use which.
type RuleGraph struct {
	// Facts has an entry for each rule. Those of an else branch are with its first rule.
	Facts map[*ast.Rule]*Facts
	Uses  *ast.Graph
}

func (g *RuleGraph) usedBy(rule *ast.Rule) (used []*ast.Rule) {
	for branch := rule; branch != nil; branch = branch.Else {
		for node := range g.Uses.Dependencies(branch) {
			other, _ := node.(*ast.Rule)
			if g.Facts[other] != nil {
				used = append(used, other)
			}
		}
	}
	return used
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
	for rule := range reachable(rules, g.usedBy) {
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
	for used := range reachable([]*ast.Rule{rule}, g.usedBy) {
		all = all.Merged(g.Facts[used].Lookups)
	}
	return all
}

// Timing says why some rules cannot be evaluated when they are saved. A rule may be in both sets.
type Timing struct {
	// Varying are those whose value may differ between two requests.
	Varying map[*ast.Rule]bool
	// Deferred are those that need the model's index or the library's parameters.
	Deferred map[*ast.Rule]bool
}

// Timing sorts the rules. Using one that reads the input makes no rule vary under
// `with input as …`, which is how a model is made from a directory's records.
func (g *RuleGraph) Timing() Timing {
	var readInput, varyOtherwise, readLater []*ast.Rule
	users := map[*ast.Rule][]*ast.Rule{}
	passInput := map[*ast.Rule][]*ast.Rule{} // those of a rule's users that let it see the request
	for rule, facts := range g.Facts {
		if facts.readsInput() {
			readInput = append(readInput, rule)
		}
		if facts.variesOtherwise() {
			varyOtherwise = append(varyOtherwise, rule)
		}
		if paths.AnyOverlap(facts.Reads, givenLater) {
			readLater = append(readLater, rule)
		}
		for _, used := range g.usedBy(rule) {
			users[used] = append(users[used], rule)
			if len(facts.givenInput) == 0 || !facts.hidesInputFrom(paths.OfRule(used)) {
				passInput[used] = append(passInput[used], rule)
			}
		}
	}
	varying := withUsers(readInput, passInput)
	maps.Copy(varying, withUsers(varyOtherwise, users))
	return Timing{Varying: varying, Deferred: withUsers(readLater, users)}
}

// withUsers returns some rules, those that use them, those that use those, and so on.
func withUsers(rules []*ast.Rule, users map[*ast.Rule][]*ast.Rule) map[*ast.Rule]bool {
	all := map[*ast.Rule]bool{}
	for rule := range reachable(rules, func(used *ast.Rule) []*ast.Rule { return users[used] }) {
		all[rule] = true
	}
	return all
}
