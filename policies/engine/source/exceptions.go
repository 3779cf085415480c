package source

import (
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// withGrantedExceptions makes features.exceptions hold the granted exceptions
// as well as the declared ones. The features' own rule,
//
//	exceptions := {"a"}
//
// moves to data.overrule.declared, and in its place comes
//
//	exceptions := data.overrule.exceptions.merge(data.overrule.declared.exceptions)
//
// Features that declare none get no rule: their grants are plain data.
func withGrantedExceptions(modules []*Module, system string) []*Module {
	features := paths.Features(system)
	// A package there can only be empty, and is no exception.
	modules = slices.DeleteFunc(slices.Clone(modules), func(module *Module) bool { return module.Package().Within(paths.Exceptions(system)...) })
	isFeatures := func(module *Module) bool { return slices.Equal(module.Package(), features) }
	declares := func(module *Module) bool {
		return isFeatures(module) && slices.ContainsFunc(module.Syntax.Rules, isExceptionsRule)
	}
	rewritten := slices.Clone(modules)
	if !slices.ContainsFunc(modules, declares) {
		// They may still speak of `exceptions`.
		for i, module := range modules {
			if isFeatures(module) && Words([]*Module{module}, nil)["exceptions"] && !bindsExceptions(module) {
				rewritten[i] = module.Copy()
				addImport(rewritten[i], paths.Exceptions(system))
			}
		}
		return rewritten
	}
	var otherFeatures []paths.Path
	for _, module := range modules {
		for _, rule := range module.Syntax.Rules {
			if isFeatures(module) && !isExceptionsRule(rule) {
				otherFeatures = append(otherFeatures, features.Child(RuleName(rule)))
			}
		}
	}
	otherFeatures = paths.Distinct(otherFeatures)
	for i, module := range modules {
		if declares(module) {
			rewritten[i] = module.withoutRules(isExceptionsRule)
			rewritten = append(rewritten, declarationsOf(module, otherFeatures))
		}
	}
	return append(rewritten, mergingModule(system))
}

func isExceptionsRule(rule *ast.Rule) bool { return RuleName(rule) == "exceptions" }

// bindsExceptions reports whether `exceptions` is a variable of the module's own,
// as in exceptions = {"a"} or data.lists[exceptions].
func bindsExceptions(module *Module) (binds bool) {
	name := ast.VarTerm("exceptions")
	module.Walk(ast.NewGenericVisitor(func(node any) bool {
		switch node := node.(type) {
		case *ast.Expr:
			binds = binds || (node.IsEquality() && !node.Negated && name.Equal(node.Operand(0)))
		case *ast.Term:
			ref, isRef := node.Value.(ast.Ref)
			binds = binds || (isRef && slices.ContainsFunc(ref[1:], name.Equal))
		}
		return binds
	}))
	return binds
}

// declarationsOf moves a module's `exceptions` rules out. They still see the other features by name.
func declarationsOf(module *Module, otherFeatures []paths.Path) *Module {
	declared := module.withoutRules(func(rule *ast.Rule) bool { return !isExceptionsRule(rule) })
	declared.Syntax.Package.Path = paths.Declared[:2].Ref()
	declared.Name += "/declared"
	for _, feature := range otherFeatures {
		addImport(declared, feature)
	}
	return declared
}

const mergingRule = `
exceptions := data.overrule.exceptions.merge(data.overrule.declared.exceptions) if true

else := data.overrule.exceptions.merge(set())
`

var mergingSyntax = sync.OnceValue(func() *ast.Module {
	return ast.MustParseModuleWithOpts("package features\n"+mergingRule, ast.ParserOptions{RegoVersion: ast.RegoV1})
})

func mergingModule(system string) *Module {
	text := PackageLine(paths.Features(system)) + mergingRule
	syntax := mergingSyntax().Copy()
	syntax.Package.Path = paths.Features(system).Ref()
	return &Module{Name: "metadata/" + system + "/features/exceptions.rego/granted", Syntax: syntax, Text: text}
}

func addImport(module *Module, target paths.Path) {
	name := ast.Var(target.Last())
	if slices.ContainsFunc(module.Syntax.Imports, func(i *ast.Import) bool { return i.Name() == name }) {
		return
	}
	place := module.Syntax.Package.Location
	added := &ast.Import{Location: place, Path: ast.NewTerm(target.Ref()).SetLocation(place)}
	module.Syntax.Imports = append(module.Syntax.Imports, added)
}

// checkExceptionsShape refuses exceptions that grants could not be added to.
func checkExceptionsShape(module *Module, system string) *policies.Error {
	exceptions := paths.Exceptions(system)
	isPackage := module.Package().Within(exceptions...)
	for _, rule := range module.Syntax.Rules {
		isFunction := len(rule.Head.Args) > 0 && paths.OfRule(rule).Within(exceptions...)
		if isPackage || isFunction {
			return Errorf(rule.Location, `exceptions must be a rule of the features that holds names, as in exceptions := {"a"}, not a package or a function`)
		}
	}
	return nil
}
