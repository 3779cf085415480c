package safeguard

import "github.com/open-policy-agent/opa/v1/ast"

// HideVariables keeps variables' values out of stack traces, which are wanted only for their places.
// At each error, OPA measures the text of every variable that has a place, in every frame, however heavy.
func HideVariables(compiler *ast.Compiler) {
	for _, module := range compiler.Modules {
		for _, rule := range module.Rules {
			ast.WalkTerms(rule, func(term *ast.Term) (stop bool) {
				// Only what the parser made has a place. The rest may be in use by other compilers.
				if _, isVar := term.Value.(ast.Var); isVar && term.Location != nil {
					term.Location = nil
				}
				return false
			})
		}
	}
}
