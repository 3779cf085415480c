package source

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// These rewrites keep what a module means, and every location in it. They are
// made before compiling, so that a bundle can carry the same Rego to stock OPA.

func movedTo(module *Module, pkg paths.Path) *Module {
	moved := module.Copy()
	moved.Syntax.Package.Path = pkg.Ref()
	return moved
}

// underOtherName serves a library under global.ID as well as libraries.ID, or
// the reverse. One that uses both names itself is left as it is.
func underOtherName(modules []*Module) (aliases []*Module) {
	otherRoot := map[string]string{"global": "libraries", "libraries": "global"}
	for _, module := range modules {
		pkg := module.Package()
		if pkg[0] != modules[0].Package()[0] {
			return nil
		}
		pkg[0] = otherRoot[pkg[0]]
		alias := movedTo(module, pkg)
		alias.Name = module.Name + "/" + pkg[0]
		aliases = append(aliases, alias)
	}
	return aliases
}

// unifyDecisionSets lets `enforce[d] if`, which OPA reads as an object, stand
// in one package with the two spellings that it reads as a set.
func unifyDecisionSets(modules []*Module) []*Module {
	sets := map[string]bool{}
	for _, module := range modules {
		for _, rule := range module.Syntax.Rules {
			if IsDecisionSet(RuleName(rule)) && rule.Head.RuleKind() == ast.MultiValue {
				sets[paths.OfRule(rule).MapKey()] = true
			}
		}
	}
	addsKeyToSet := func(rule *ast.Rule) bool {
		return len(rule.Head.Ref()) == 2 && isTrue(rule.Head.Value) && sets[paths.OfRule(rule).MapKey()]
	}
	unified := slices.Clone(modules)
	for i, module := range modules {
		if !slices.ContainsFunc(module.Syntax.Rules, addsKeyToSet) {
			continue
		}
		unified[i] = module.Copy()
		for _, rule := range unified[i].Syntax.Rules {
			if addsKeyToSet(rule) {
				makeSetRule(rule)
			}
		}
	}
	return unified
}

func isTrue(term *ast.Term) bool { return term != nil && term.Value == ast.Boolean(true) }

func makeSetRule(rule *ast.Rule) {
	head := rule.Head
	ref := head.Ref()
	head.Name = ast.Var(RuleName(rule))
	head.Reference = ref[:1]
	head.Key = ref[1]
	head.Value = nil
	head.Assign = false
}

// withTextKeysOfData makes data["2"] of data[2]. The two are the same to OPA's
// store, but its type checker accepts the number only in the first rule that it
// happens to check.
func withTextKeysOfData(module *Module) *Module {
	hasNumber := false
	mayShadowData := slices.ContainsFunc(module.Syntax.Imports, func(i *ast.Import) bool { return i.Name() == "data" })
	visitor := ast.NewGenericVisitor(func(node any) bool {
		switch node := node.(type) {
		case ast.Ref:
			hasNumber = hasNumber || numberAfterData(node) != nil
			mayShadowData = mayShadowData || node.Equal(ast.DefaultRootRef)
		case ast.Args:
			mayShadowData = mayShadowData || node.Vars().Contains("data")
		}
		return false
	})
	visitor.Walk(module.Syntax)
	if !hasNumber || mayShadowData {
		return module
	}
	module = module.Copy()
	ast.WalkRefs(module.Syntax, func(ref ast.Ref) bool {
		if number := numberAfterData(ref); number != nil {
			ref[1] = ast.NewTerm(ast.String(number.String())).SetLocation(number.Location)
		}
		return false
	})
	return module
}

func numberAfterData(ref ast.Ref) *ast.Term {
	if len(ref) < 2 || !ref.HasPrefix(ast.DefaultRootRef) {
		return nil
	}
	if _, isNumber := ref[1].Value.(ast.Number); !isNumber {
		return nil
	}
	return ref[1]
}

// RemovePrints puts `true` in the place of each call of print.
func RemovePrints(syntax *ast.Module) {
	(&Module{Syntax: syntax}).Walk(ast.NewGenericVisitor(func(node any) (stop bool) {
		if expr, isExpr := node.(*ast.Expr); isExpr && IsPrint(expr) {
			*expr = ast.Expr{Index: expr.Index, Location: expr.Location, Terms: ast.BooleanTerm(true).SetLocation(expr.Location)}
		}
		return false
	}))
}

// IsPrint reports whether an expression is a call of print.
func IsPrint(expr *ast.Expr) bool { return expr.IsCall() && expr.Operator().Equal(ast.Print.Ref()) }
