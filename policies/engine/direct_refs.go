package engine

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// reference follows a reference into the input, a variable, plain data, or another rule.
func (t *translator) reference(ref ast.Ref) operand {
	if !ref.HasPrefix(ast.DefaultRootRef) {
		return t.below(t.operand(ref[0]), ref[1:])
	}
	node := t.rules
	for i, key := range ref {
		if _, isKnown := key.Value.(ast.String); !isKnown && i > 0 {
			return nil
		}
		if node = node.Child(key.Value); node == nil {
			return t.plainData(ref)
		}
		if len(node.Values) > 0 {
			return t.below(t.singleValue(node, ref[:i+1], nil), ref[i+1:])
		}
	}
	return nil
}

// generator is an operand that may also be set[x] with x still free, as in
// match_requests[message], where the set has one rule and so at most one member.
func (t *translator) generator(term *ast.Term) operand {
	ref, _ := term.Value.(ast.Ref)
	if len(ref) < 3 || !ref.HasPrefix(ast.DefaultRootRef) || !t.isFree(ref[len(ref)-1]) {
		return t.operand(term)
	}
	path, member := ref[:len(ref)-1], ref[len(ref)-1]
	if slices.ContainsFunc(path[1:], isComposed) {
		return nil
	}
	node := t.rules.Find(path)
	if node == nil || len(node.Values) != 1 || !definesExactly(node, path, ast.MultiValue) {
		return nil
	}
	rule := node.Values[0]
	bind := t.match(member, t.inner().body(rule.Body, rule.Head.Key))
	if bind == nil {
		return nil
	}
	slot := t.bound[member.Value.(ast.Var)]
	return func(f *frame) (*ast.Term, finding) {
		if found := bind(f); found != passed {
			f.slots[slot] = ast.InternedTerm(false) // x = set[x] reads it even so
			return nil, found
		}
		return f.slots[slot], passed
	}
}

// inner translates another rule, which has variables of its own.
func (t *translator) inner() *translator {
	return &translator{rules: t.rules, bound: map[ast.Var]int{}, used: t.used}
}

func definesExactly(node *ast.TreeNode, path ast.Ref, kind ast.RuleKind) bool {
	return len(node.Children) == 0 && !slices.ContainsFunc(node.Values, func(rule *ast.Rule) bool {
		return rule.Head.RuleKind() != kind || !rule.Ref().Equal(path)
	})
}

// singleValue stands in for a rule or a function that has one definition, with
// any else and default. With two, they could conflict.
func (t *translator) singleValue(node *ast.TreeNode, path ast.Ref, arguments []*ast.Term) operand {
	rules := slices.DeleteFunc(slices.Clone(node.Values), func(rule *ast.Rule) bool { return rule.Default })
	if len(rules) != 1 || !definesExactly(node, path, ast.SingleValue) || len(rules[0].Head.Args) != len(arguments) {
		return nil
	}
	for branch := rules[0].Else; branch != nil; branch = branch.Else {
		rules = append(rules, branch)
	}
	if i := slices.IndexFunc(node.Values, func(rule *ast.Rule) bool { return rule.Default }); i >= 0 {
		rules = append(rules, node.Values[i])
	}
	first, ok := t.reserve(len(arguments))
	given := t.operands(arguments)
	var branches []operand
	for _, rule := range rules {
		inner := t.inner()
		if t.used.steps++; !ok || t.used.steps > directSize || len(rule.Head.Args) != len(arguments) {
			return nil
		}
		for i, parameter := range rule.Head.Args {
			if !inner.isFree(parameter) {
				return nil
			}
			inner.bound[parameter.Value.(ast.Var)] = first + i
		}
		branches = append(branches, inner.body(rule.Body, rule.Head.Value))
	}
	return with(given, func(f *frame, arguments []*ast.Term) (*ast.Term, finding) {
		copy(f.slots[first:], arguments)
		for _, branch := range branches {
			if term, found := branch(f); found != stopped {
				return term, found
			}
		}
		return nil, stopped
	})
}

func (t *translator) below(start operand, path ast.Ref) operand {
	if start == nil || len(path) == 0 {
		return start
	}
	keysOf := t.operands(path)
	if keysOf == nil {
		return nil
	}
	return func(f *frame) (*ast.Term, finding) {
		term, found := start(f)
		keys, foundKeys := keysOf(f)
		if found = max(found, foundKeys); found != passed {
			return nil, found
		}
		return descend(term.Value, keys)
	}
}

func (t *translator) plainData(ref ast.Ref) operand {
	if len(ref) < 2 {
		return nil
	}
	return with(t.operands(ref[1:]), func(f *frame, keys []*ast.Term) (*ast.Term, finding) {
		root, isString := keys[0].Value.(ast.String)
		if !isString {
			return nil, unsure
		}
		value, rest := f.data.root(string(root)).Descend(keys)
		if value == nil {
			return nil, stopped
		} else if len(rest) == 0 {
			return ast.NewTerm(value), passed
		}
		return descend(value, rest)
	})
}

// descend leaves arrays, and keys that are not strings, to OPA, which takes 0 for "0" in some places.
func descend(value ast.Value, keys []*ast.Term) (term *ast.Term, _ finding) {
	for _, key := range keys {
		if _, isString := key.Value.(ast.String); !isString {
			return nil, unsure
		}
		term = nil
		switch collection := value.(type) {
		case ast.Object:
			term = collection.Get(key)
		case ast.Set:
			if collection.Contains(key) {
				term = key
			}
		case *ast.Array:
			return nil, unsure
		}
		if term == nil {
			return nil, stopped
		}
		value = term.Value
	}
	return term, passed
}
