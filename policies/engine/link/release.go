package link

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Release must be the last use of a result whose Runtime is kept. It frees the compiler, which each rule's
// index holds on to and which is several times the size of a usual policy, and the places that no error names.
func (r *Result) Release() {
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skipChildren bool) { return forgetPlaces(visitor, node) })
	for _, module := range r.Compiler.Modules {
		module.Comments = nil
		shareKeys(module.Package.Path)
		for _, rule := range module.Rules {
			visitor.Walk(rule)
		}
	}
	*r.Compiler = ast.Compiler{}
}

// forgetPlaces leaves those of rules and expressions, and of the two terms that OPA puts errors at.
func forgetPlaces(visitor *ast.GenericVisitor, node any) (skipChildren bool) {
	switch node := node.(type) {
	case *ast.Every:
		visitor.Walk(node.Body)
		return true
	case *ast.ObjectComprehension:
		visitor.Walk(node.Body)
		return true
	case ast.Ref:
		shareKeys(node)
	case *ast.Term:
		// Only what the parser made has a place. The rest may be in use by other compilers.
		if node.Location != nil {
			node.Location = nil
		}
	}
	return false
}

func shareKeys(ref ast.Ref) {
	for i, key := range ref {
		if text, isString := key.Value.(ast.String); isString && key.Location != nil {
			ref[i] = policies.SharedString(text)
		}
	}
}
