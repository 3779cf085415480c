package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// memberOrOperand is an operand that may also be set[x] with x still free, as in
// match_requests[message], where the set has one rule and so at most one member.
func (t *translator) memberOrOperand(term *ast.Term) operand {
	ref, _ := term.Value.(ast.Ref)
	if len(ref) < 3 || !ref.HasPrefix(ast.DefaultRootRef) || !t.isFree(ref[len(ref)-1]) {
		return t.operand(term)
	}
	path, member := ref[:len(ref)-1], ref[len(ref)-1].Value.(ast.Var)
	if !areScalars(path[1:]) {
		return nil
	}
	node := t.rules.Find(path)
	if node == nil || len(node.Values) != 1 || !definesExactly(node, path, ast.MultiValue) {
		return nil
	}
	rule := node.Values[0]
	bind := t.bind(member, t.forOtherRule().body(rule.Body, rule.Head.Key))
	if bind == nil {
		return nil
	}
	slot := t.slots[member]
	return func(f *Frame) (*ast.Term, Outcome) {
		if outcome := bind(f); outcome != Passed {
			f.slots[slot] = ast.InternedTerm(false) // x = set[x] reads it even so
			return nil, outcome
		}
		return f.slots[slot], Passed
	}
}

// definesExactly reports whether a node's rules are of one kind, and define that path and nothing below it.
func definesExactly(node *ast.TreeNode, path ast.Ref, kind ast.RuleKind) bool {
	differs := func(rule *ast.Rule) bool { return rule.Head.RuleKind() != kind || !rule.Ref().Equal(path) }
	return len(node.Children) == 0 && !slices.ContainsFunc(node.Values, differs)
}

// branchesOf returns a rule's one definition, its else branches and its default,
// in the order that they are tried. It returns nil for two definitions, which could conflict.
func branchesOf(node *ast.TreeNode) (branches []*ast.Rule) {
	var defaults []*ast.Rule
	for _, rule := range node.Values {
		if rule.Default {
			defaults = append(defaults, rule)
			continue
		}
		if branches != nil {
			return nil
		}
		for branch := rule; branch != nil; branch = branch.Else {
			branches = append(branches, branch)
		}
	}
	return append(branches, defaults...)
}

// singleValue gives the value of a rule, or of a call of a function.
func (t *translator) singleValue(node *ast.TreeNode, path ast.Ref, arguments []*ast.Term) operand {
	rules := branchesOf(node)
	if rules == nil || !definesExactly(node, path, ast.SingleValue) {
		return nil
	}
	firstParameter, ok := t.reserveSlots(len(arguments))
	if !ok {
		return nil
	}
	given := t.operands(arguments)
	branches := make([]operand, len(rules))
	for i, rule := range rules {
		if !t.spendStep() || len(rule.Head.Args) != len(arguments) {
			return nil
		}
		branches[i] = t.forOtherRule().branch(rule, firstParameter)
		if branches[i] == nil {
			return nil
		}
	}
	return given.then(func(f *Frame, values []*ast.Term) (*ast.Term, Outcome) {
		copy(f.slots[firstParameter:], values)
		for _, branch := range branches {
			if term, outcome := branch(f); outcome != Stopped {
				return term, outcome
			}
		}
		return nil, Stopped
	})
}

func (t *translator) branch(rule *ast.Rule, firstParameter int) operand {
	for i, parameter := range rule.Head.Args {
		if !t.isFree(parameter) {
			return nil // it is a pattern, as in f("a") or f(x, x)
		}
		t.slots[parameter.Value.(ast.Var)] = firstParameter + i
	}
	return t.body(rule.Body, rule.Head.Value)
}
