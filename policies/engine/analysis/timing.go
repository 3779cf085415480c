package analysis

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// Timing says why some rules cannot be evaluated when they are saved. A rule may be in both sets.
type Timing struct {
	// Varying are those whose value may differ between two requests.
	Varying map[*ast.Rule]bool
	// Deferred are those that need the model's index or the library's parameters, or that a sibling may fail for some requests.
	Deferred map[*ast.Rule]bool
}

// Timing sorts the rules. Using one that reads the input makes no rule vary if a `with`
// replaces all that it reads, which is how a model is made from a directory's records.
func (g *RuleGraph) Timing() Timing {
	var vary, later []*ast.Rule
	users := map[*ast.Rule][]*ast.Rule{}
	for rule, facts := range g.Facts {
		if facts.variesOtherwise() {
			vary = append(vary, rule)
		}
		if paths.AnyOverlap(facts.Reads, givenLater) {
			later = append(later, rule)
		}
		for _, used := range g.usedBy(rule) {
			users[used] = append(users[used], rule)
		}
	}
	varying := withUsers(vary, users)
	seen := inputsSeen{graph: g, known: make(map[*ast.Rule][]paths.Path, len(g.Facts))}
	for rule := range g.Facts {
		if len(seen.by(rule)) > 0 {
			varying[rule] = true
		}
	}
	if len(g.Uses.siblings) > 0 {
		later = append(later, g.addSiblings(users, varying)...)
	}
	return Timing{Varying: varying, Deferred: withUsers(later, users)}
}

// addSiblings makes each rule a user of its siblings, and returns the rules that have one that varies.
func (g *RuleGraph) addSiblings(users map[*ast.Rule][]*ast.Rule, varying map[*ast.Rule]bool) (mayFail []*ast.Rule) {
	for rule := range g.Facts {
		for _, sibling := range g.Uses.siblingsOf(rule, map[*ast.TreeNode]bool{}) {
			users[sibling] = append(users[sibling], rule)
			if varying[sibling] {
				mayFail = append(mayFail, rule)
			}
		}
	}
	return mayFail
}

// withUsers returns some rules, those that use them, those that use those, and so on.
func withUsers(rules []*ast.Rule, users map[*ast.Rule][]*ast.Rule) map[*ast.Rule]bool {
	all := map[*ast.Rule]bool{}
	for rule := range reachable(rules, func(used *ast.Rule) []*ast.Rule { return users[used] }) {
		all[rule] = true
	}
	return all
}

// inputsSeen works out which parts of its input each rule depends on, itself or by the rules that it uses.
type inputsSeen struct {
	graph *RuleGraph
	known map[*ast.Rule][]paths.Path
}

// mostInputParts keeps the work in step with the number of rules. More count as the whole input.
const mostInputParts = 16

var wholeInput = []paths.Path{{}}

func (s inputsSeen) by(rule *ast.Rule) []paths.Path {
	if parts, isKnown := s.known[rule]; isKnown {
		return parts
	}
	s.known[rule] = wholeInput // in case of recursion
	facts := s.graph.Facts[rule]
	if facts.PassesInput {
		return wholeInput
	}
	parts := slices.Clone(facts.Inputs)
	for _, used := range s.graph.usedBy(rule) {
		for _, part := range s.by(used) {
			if len(facts.givenInput) == 0 || !facts.hidesFrom(paths.OfRule(used), part) {
				parts = append(parts, part)
			}
		}
	}
	parts = paths.Distinct(parts)
	if len(parts) > mostInputParts {
		parts = wholeInput
	}
	s.known[rule] = parts
	return parts
}

func liesInAny(path paths.Path, others []paths.Path) bool {
	return slices.ContainsFunc(others, func(other paths.Path) bool { return path.Within(other...) })
}

// hidesFrom reports whether a part of the input is replaced wherever the rule uses a document.
func (f *Facts) hidesFrom(document, part paths.Path) bool {
	hidden := 0
	for _, given := range f.givenInput {
		if given.document.Overlaps(document) && liesInAny(part.Known(), given.replaced) {
			hidden++
		}
	}
	mentions := 0
	for _, read := range f.Reads {
		if read.Overlaps(document) {
			mentions++
		}
	}
	return hidden > 0 && hidden == mentions
}
