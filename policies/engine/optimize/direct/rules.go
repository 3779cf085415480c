package direct

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// memberOrOperand is an operand that may also be set[x] with x still free, as in
// match_requests[message], where the set has one rule and so at most one member.
func (t *bodyTranslator) memberOrOperand(term *ast.Term) operand {
	ref, _ := term.Value.(ast.Ref)
	if len(ref) < 3 || !ref.HasPrefix(ast.DefaultRootRef) || !t.isFree(ref[len(ref)-1]) {
		return t.operand(term)
	}
	path, member := ref[:len(ref)-1], ref[len(ref)-1].Value.(ast.Var)
	if !areScalars(path[1:]) {
		return nil
	}
	node := t.rulesAt(path)
	if node == nil {
		return nil
	}
	bind := t.match(ast.NewTerm(member), t.use(node, ast.MultiValue, nil))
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

// rulesAt returns nil unless a path has rules, and none lie above it. OPA would evaluate those, as it does may[id].read for may.ana.
func (t *bodyTranslator) rulesAt(path ast.Ref) *ast.TreeNode {
	node := t.rules
	for _, key := range path {
		if len(node.Values) > 0 {
			return nil
		}
		node = node.Child(key.Value)
		if node == nil {
			return nil
		}
	}
	if len(node.Values) == 0 {
		return nil
	}
	return node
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

// helper is a rule or a function that others use. It gives its value, or if it is a set, its one member.
type helper struct {
	kind     ast.RuleKind
	arity    int
	branches []operand
	cost     cost
}

// use gives what the rule at a node does, if it is of one kind.
func (t *bodyTranslator) use(node *ast.TreeNode, kind ast.RuleKind, arguments []*ast.Term) operand {
	used := t.helperAt(node)
	if used == nil || used.kind != kind || used.arity != len(arguments) {
		return nil
	}
	given := t.operands(arguments)
	fits := t.spend(used.cost)
	if !fits {
		return nil
	}
	first := t.used
	return given.then(func(f *Frame, values []*ast.Term) (*ast.Term, Outcome) {
		own := f.slots
		f.slots = own[first:]
		copy(f.slots, values)
		term, outcome := used.run(f)
		f.slots = own
		return term, outcome
	})
}

func (h *helper) run(f *Frame) (*ast.Term, Outcome) {
	for _, branch := range h.branches {
		if term, outcome := branch(f); outcome != Stopped {
			return term, outcome
		}
	}
	return nil, Stopped
}

func (t *Translator) helperAt(node *ast.TreeNode) *helper {
	if t.library != nil {
		if shared, isLibrarys := t.library.helpers[node]; isLibrarys {
			return shared
		}
	}
	if _, isKnown := t.helpers[node]; !isKnown {
		t.helpers[node] = nil // so that translating ends, whatever it meets
		t.helpers[node] = t.newHelper(node)
	}
	return t.helpers[node]
}

func (t *Translator) newHelper(node *ast.TreeNode) *helper {
	first := node.Values[0]
	h := &helper{kind: first.Head.RuleKind(), arity: len(first.Head.Args)}
	if function := t.functions[paths.OfRule(first).MapKey()]; function != nil {
		h.cost = cost{steps: 1, slots: h.arity}
		h.branches = []operand{func(f *Frame) (*ast.Term, Outcome) { return function(f, f.slots[:h.arity]) }}
		return h
	}
	path := first.Ref()
	rules := branchesOf(node)
	if rules == nil || !path.IsGround() || !definesExactly(node, path, h.kind) {
		return nil
	}
	for _, rule := range rules {
		branch := t.newBody(&h.cost).branch(rule, h.arity)
		if branch == nil {
			return nil
		}
		h.branches = append(h.branches, branch)
	}
	return h
}

// branch finds a function's arguments in the first slots.
func (t *bodyTranslator) branch(rule *ast.Rule, arity int) operand {
	_, hasSlots := t.reserveSlots(arity)
	fits := t.spend(cost{steps: 1})
	if !hasSlots || !fits || len(rule.Head.Args) != arity {
		return nil
	}
	for i, parameter := range rule.Head.Args {
		if !t.isFree(parameter) {
			return nil // it is a pattern, as in f("a") or f(x, x)
		}
		t.slots[parameter.Value.(ast.Var)] = i
	}
	if rule.Head.RuleKind() == ast.MultiValue {
		return t.body(rule.Body, rule.Head.Key)
	}
	return t.body(rule.Body, rule.Head.Value)
}
