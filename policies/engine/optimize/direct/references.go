package direct

import "github.com/open-policy-agent/opa/v1/ast"

// reference follows a reference into the input, a variable, data, or another rule.
func (t *bodyTranslator) reference(ref ast.Ref) operand {
	if !ref.HasPrefix(ast.DefaultRootRef) {
		return t.below(t.operand(ref[0]), ref[1:])
	}
	node := t.rules
	for i, key := range ref {
		_, isString := key.Value.(ast.String)
		if i > 0 && !isString {
			return nil // only evaluation shows whether it leads to a rule
		}
		node = node.Child(key.Value)
		if node == nil {
			return t.data(ref[1:])
		}
		if len(node.Values) > 0 {
			return t.below(t.use(node, ast.SingleValue, nil), ref[i+1:])
		}
	}
	return nil // a whole package
}

// below gives what some keys lead to within a value.
func (t *bodyTranslator) below(start operand, path ast.Ref) operand {
	if start == nil || len(path) == 0 {
		return start
	}
	keysOf := t.operands(path)
	if keysOf == nil {
		return nil
	}
	return func(f *Frame) (*ast.Term, Outcome) {
		term, startOutcome := start(f)
		keys, keysOutcome := keysOf(f)
		if outcome := max(startOutcome, keysOutcome); outcome != Passed {
			return nil, outcome
		}
		return descend(term.Value, keys)
	}
}

func (t *bodyTranslator) data(path ast.Ref) operand {
	if len(path) == 0 {
		return nil
	}
	return t.operands(path).then(func(f *Frame, keys []*ast.Term) (*ast.Term, Outcome) { return f.Read(keys) })
}

// descend leaves arrays, and keys that are not strings, to OPA, which takes 0 for "0" in some places.
func descend(value ast.Value, keys []*ast.Term) (*ast.Term, Outcome) {
	var found *ast.Term
	for _, key := range keys {
		if _, isString := key.Value.(ast.String); !isString {
			return nil, Unsure
		}
		found = nil
		switch collection := value.(type) {
		case ast.Object:
			found = collection.Get(key)
		case ast.Set:
			if collection.Contains(key) {
				found = key
			}
		case *ast.Array:
			return nil, Unsure
		}
		if found == nil {
			return nil, Stopped
		}
		value = found.Value
	}
	return found, Passed
}
