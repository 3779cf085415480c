package analysis

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// ValuesAddedTo returns the rules whose value may be a set that another rule adds to. With
//
//	grants[role] := data.libraries.roles.basic if some role in input.roles
//	grants.admin contains "delete"
//
// OPA adds "delete" to the library's own set, for all who read it afterwards. So the first rule must give a copy.
func ValuesAddedTo(modules []*ast.Module) map[*ast.Rule]bool {
	// OPA gathers into one object all the rules at or below one that has a computed key in its head.
	gathered := gatheredObjects{}
	var rules []*ast.Rule
	for _, module := range modules {
		for _, rule := range module.Rules {
			rules = append(rules, rule)
			if slices.ContainsFunc(rule.Head.Ref()[1:], isComputed) {
				gathered.add(paths.OfRule(rule))
			}
		}
	}
	if len(gathered) == 0 {
		return nil
	}
	hasAdder := map[level]bool{}
	for _, rule := range rules {
		if at, isGathered := levelOf(rule, gathered); isGathered && rule.Head.RuleKind() == ast.MultiValue {
			hasAdder[at] = true
		}
	}
	addedTo := map[*ast.Rule]bool{}
	for _, rule := range slices.DeleteFunc(rules, givesNoSet) {
		if at, isGathered := levelOf(rule, gathered); isGathered && hasAdder[at] {
			addedTo[rule] = true
		}
	}
	return addedTo
}

func isComputed(key *ast.Term) bool { return !ast.IsScalar(key.Value) }

// level is a depth within an object that is gathered from several rules.
type level struct {
	object string
	depth  int
}

// gatheredObjects are paths by their length, so that not every start of a long path need be looked up.
type gatheredObjects map[int]map[string]bool

func (g gatheredObjects) add(path paths.Path) {
	if g[len(path)] == nil {
		g[len(path)] = map[string]bool{}
	}
	g[len(path)][path.MapKey()] = true
}

func levelOf(rule *ast.Rule, gathered gatheredObjects) (at level, isGathered bool) {
	path := paths.OfRule(rule)
	for i := range path {
		if gathered[i+1] == nil {
			continue
		}
		if object := path[:i+1].MapKey(); gathered[i+1][object] {
			return level{object, len(rule.Module.Package.Path) + len(rule.Head.Ref())}, true
		}
	}
	return level{}, false
}

// givesNoSet reports whether a rule plainly has no set to put into a gathered object, in which `default` and `else` have no part.
func givesNoSet(rule *ast.Rule) bool {
	head := rule.Head
	return head.RuleKind() == ast.MultiValue || len(head.Args) > 0 || rule.Default || ast.IsScalar(head.Value.Value)
}
