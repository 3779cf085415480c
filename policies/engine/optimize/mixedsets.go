package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
)

// Mixed sets. One rule that needs OPA's evaluator does not send its whole set there. Of
//
//	enforce contains {"denied": true} if input.action == "export"
//	enforce contains {"denied": true} if { some tag in input.tags; tag == "secret" }
//
// the first runs directly, and OPA evaluates the set as if it had only the second.
//
// The two are equal if each rule only adds members, so that the set is the union of what they add.

// WithOnly returns a compiler in which the index of a set finds none but some rules. It is for querying that set.
// The rules must be that compiler's own, so this comes before any joining with a system's, which may have its own copy of the set.
func WithOnly(compiler *ast.Compiler, set paths.Path, rules []*ast.Rule) *ast.Compiler {
	isKept := make(map[*ast.Rule]bool, len(rules))
	for _, rule := range rules {
		isKept[rule] = true
	}
	return link.WithIndex(compiler, set, func(whole ast.RuleIndex) ast.RuleIndex { return &narrowIndex{whole, isKept} })
}

type narrowIndex struct {
	ast.RuleIndex
	isKept map[*ast.Rule]bool
}

func (x *narrowIndex) Lookup(resolver ast.ValueResolver) (*ast.IndexResult, error) {
	found, err := x.RuleIndex.Lookup(resolver)
	if err != nil {
		return nil, err
	}
	found.Rules = slices.DeleteFunc(found.Rules, func(rule *ast.Rule) bool { return !x.isKept[rule] })
	return found, nil
}
