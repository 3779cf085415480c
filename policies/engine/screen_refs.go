package engine

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// reference follows a reference into the input, a variable, plain data, or a rule that a screen can hold whole.
func (c *screener) reference(ref ast.Ref) operand {
	if !ref.HasPrefix(ast.DefaultRootRef) {
		return c.below(c.operand(ref[0]), ref[1:])
	}
	node := c.rules
	for i, key := range ref {
		if _, isKnown := key.Value.(ast.String); !isKnown && i > 0 {
			return nil
		}
		if node = node.Child(key.Value); node == nil {
			return c.plainData(ref)
		}
		if len(node.Values) > 0 {
			return c.below(c.ruleValue(node, ref[:i+1]), ref[i+1:])
		}
	}
	return nil
}

// ruleValue stands in for a rule that has one definition, and so cannot conflict with another.
func (c *screener) ruleValue(node *ast.TreeNode, path ast.Ref) operand {
	rule := node.Values[0]
	if _, hasRoom := c.reserve(1); !hasRoom || len(node.Values)+len(node.Children) > 1 || rule.Else != nil ||
		len(rule.Head.Args) > 0 || rule.Head.RuleKind() != ast.SingleValue || !rule.Ref().Equal(path) {
		return nil
	}
	inner := &screener{rules: c.rules, bound: map[ast.Var]int{}, used: c.used}
	body := inner.leading(rule.Body)
	value := inner.operand(rule.Head.Value)
	if c.used = inner.used; len(body) < len(rule.Body) || value == nil {
		return nil
	}
	return func(s *screening) (*ast.Term, finding) {
		if found := body.run(s); found != passed {
			return nil, found
		}
		return value(s)
	}
}

func (c *screener) below(start operand, path ast.Ref) operand {
	if start == nil || len(path) == 0 {
		return start
	}
	keysOf := c.keys(path)
	if keysOf == nil {
		return nil
	}
	return func(s *screening) (*ast.Term, finding) {
		term, found := start(s)
		keys, foundKeys := keysOf(s)
		if found = max(found, foundKeys); found != passed {
			return nil, found
		}
		return descend(term, keys)
	}
}

func (c *screener) keys(path ast.Ref) func(*screening) ([]*ast.Term, finding) {
	if !slices.ContainsFunc(path, func(key *ast.Term) bool { return !isScalar(key) }) {
		return func(*screening) ([]*ast.Term, finding) { return path, passed }
	}
	return c.operands(path)
}

// descend leaves arrays, and keys that are not strings, to OPA, which converts between 0 and "0" in some places.
func descend(term *ast.Term, keys []*ast.Term) (*ast.Term, finding) {
	for _, key := range keys {
		if _, isString := key.Value.(ast.String); !isString {
			return nil, unsure
		}
		switch collection := term.Value.(type) {
		case ast.Object:
			term = collection.Get(key)
		case ast.Set:
			if term = nil; collection.Contains(key) {
				term = key
			}
		case *ast.Array:
			return nil, unsure
		default:
			term = nil
		}
		if term == nil {
			return nil, stopped
		}
	}
	return term, passed
}

func (c *screener) plainData(ref ast.Ref) operand {
	keysOf := c.keys(ref[1:])
	if keysOf == nil {
		return nil
	}
	return func(s *screening) (*ast.Term, finding) {
		keys, found := keysOf(s)
		if found != passed {
			return nil, found
		}
		root, isString := keys[0].Value.(ast.String)
		if !isString {
			return nil, unsure
		}
		value, rest := s.data.root(string(root)).Descend(keys)
		if value == nil {
			return nil, stopped
		}
		return descend(ast.NewTerm(value), rest)
	}
}
