package library

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

const attributesKey = "membership-attributes"

// attributeMatcher finds the groups or roles whose membership-attributes a
// subject has, without trying each: a candidate is filed under one of the
// strings that it asks for.
type attributeMatcher struct {
	byString map[[2]string][]candidate // by attribute and value
	others   []candidate
}

type candidate struct {
	name   string
	wanted ast.Object
}

func (m *attributeMatcher) add(name string, membership ast.Value) {
	wanted, ok := policies.Field(membership, attributesKey).(ast.Object)
	if !ok || wanted.Len() == 0 {
		return
	}
	entry := candidate{name, wanted}
	filed := wanted.Until(func(key, value *ast.Term) bool {
		pair, ok := stringPair(key, value)
		if ok {
			if m.byString == nil {
				m.byString = map[[2]string][]candidate{}
			}
			m.byString[pair] = append(m.byString[pair], entry)
		}
		return ok
	})
	if !filed {
		m.others = append(m.others, entry)
	}
}

func stringPair(key, value *ast.Term) ([2]string, bool) {
	k, keyIsString := key.Value.(ast.String)
	v, valueIsString := value.Value.(ast.String)
	return [2]string{string(k), string(v)}, keyIsString && valueIsString
}

// match returns, sorted, the names that take in a subject with these attributes.
func (m *attributeMatcher) match(attributes ast.Value) (names []string) {
	object, ok := attributes.(ast.Object)
	if !ok || len(m.byString)+len(m.others) == 0 {
		return nil
	}
	try := func(candidates []candidate) {
		for _, c := range candidates {
			if fits(object, c.wanted) {
				names = append(names, c.name)
			}
		}
	}
	try(m.others)
	object.Foreach(func(key, value *ast.Term) {
		if pair, ok := stringPair(key, value); ok {
			try(m.byString[pair])
		}
	})
	slices.Sort(names)
	return names
}

// fits is the Go twin of fits in directory.rego.
func fits(whole, part ast.Value) bool {
	wanted, isObject := part.(ast.Object)
	if !isObject {
		return whole.Compare(part) == 0
	}
	held, isObject := whole.(ast.Object)
	return isObject && !wanted.Until(func(key, value *ast.Term) bool {
		found := held.Get(key)
		return found == nil || !fits(found.Value, value.Value)
	})
}
