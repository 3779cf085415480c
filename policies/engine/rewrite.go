package engine

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// These rewrites keep what a module means, and every location in it. They are
// made before compiling, so that a bundle can carry the same Rego to stock OPA.

func movedTo(m *module, pkg address) *module {
	moved := m.rewritten()
	moved.syntax.Package.Path = pkg.ref()
	return moved
}

// underOtherName serves a library under global.ID as well as libraries.ID, or
// the reverse. One that uses both names itself is left as it is.
func underOtherName(modules []*module) (aliases []*module) {
	other := map[string]string{"global": "libraries", "libraries": "global"}
	for _, m := range modules {
		pkg := m.pkg()
		if pkg[0] != modules[0].pkg()[0] {
			return nil
		}
		alias := movedTo(m, address{other[pkg[0]]}.child(pkg[1:]...))
		alias.name = m.name + "/" + other[pkg[0]]
		aliases = append(aliases, alias)
	}
	return aliases
}

// withoutIndexUnderOverrides hides the index from each expression whose `with`
// may change the object model, so that the library works from the definition.
func withoutIndexUnderOverrides(m *module) *module {
	found := false
	ast.WalkWiths(m.syntax, func(with *ast.With) bool {
		found = found || overridesDocuments(with)
		return false
	})
	if !found {
		return m
	}
	m = m.rewritten()
	ast.WalkExprs(m.syntax, func(expr *ast.Expr) bool {
		if slices.ContainsFunc(expr.With, overridesDocuments) {
			last := expr.With[len(expr.With)-1].Location
			expr.With = append(expr.With, &ast.With{
				Location: last,
				Target:   ast.NewTerm(indexAddress.ref()).SetLocation(last),
				Value:    ast.ObjectTerm().SetLocation(last),
			})
		}
		return false
	})
	return m
}

// overridesDocuments is false for the three things that a constant document
// cannot depend on: the input, the library's parameters and the clock.
func overridesDocuments(with *ast.With) bool {
	target, ok := with.Target.Value.(ast.Ref)
	return !ok || (!target.HasPrefix(ast.InputRootRef) && !target.HasPrefix(parametersAddress.ref()) && !target.Equal(ast.NowNanos.Ref()))
}

func ruleName(rule *ast.Rule) string { return rule.Head.Ref()[0].String() }

func isDecisionSet(name string) bool { return name == "enforce" || name == "monitor" }

// unifyDecisionSets lets `enforce[d] if`, which OPA reads as an object, stand
// in one package with the two spellings that it reads as a set.
func unifyDecisionSets(modules []*module) []*module {
	sets := map[string]bool{}
	for _, m := range modules {
		for _, rule := range m.syntax.Rules {
			if isDecisionSet(ruleName(rule)) && rule.Head.RuleKind() == ast.MultiValue {
				sets[ruleAddress(rule).key()] = true
			}
		}
	}
	unified := slices.Clone(modules)
	for i, m := range modules {
		for j, rule := range m.syntax.Rules {
			head := rule.Head.Ref()
			if len(head) != 2 || rule.Head.Value == nil || rule.Head.Value.Value != ast.Boolean(true) || !sets[ruleAddress(rule).key()] {
				continue
			}
			if unified[i] == m {
				unified[i] = m.rewritten()
			}
			set := unified[i].syntax.Rules[j].Head
			set.Name, set.Key, set.Value, set.Assign = ast.Var(ruleName(rule)), set.Ref()[1], nil, false
			set.Reference = set.Ref()[:1]
		}
	}
	return unified
}

// separateExceptions moves a system's `exceptions` rules out of its features,
// and puts in their place one that adds the granted exceptions to them.
func separateExceptions(modules []*module, system string) []*module {
	features := featuresAddress(system)
	isExceptions := func(rule *ast.Rule) bool { return ruleName(rule) == "exceptions" }
	var siblings []string
	var declaring []int
	for i, m := range modules {
		if !slices.Equal(m.pkg(), features) {
			continue
		}
		for _, rule := range m.syntax.Rules {
			if !isExceptions(rule) {
				siblings = append(siblings, ruleName(rule))
			}
		}
		if slices.ContainsFunc(m.syntax.Rules, isExceptions) {
			declaring = append(declaring, i)
		}
	}
	if len(declaring) == 0 {
		return importingExceptions(modules, features)
	}
	slices.Sort(siblings)
	modules = slices.Clone(modules)
	for _, i := range declaring {
		declared, rest := movedTo(modules[i], declaredAddress[:2]), modules[i].rewritten()
		declared.name += "/declared"
		declared.syntax.Rules = slices.DeleteFunc(declared.syntax.Rules, func(r *ast.Rule) bool { return !isExceptions(r) })
		for _, name := range slices.Compact(slices.Clone(siblings)) {
			addImport(declared, features.child(name))
		}
		rest.syntax.Rules = slices.DeleteFunc(rest.syntax.Rules, isExceptions)
		modules[i] = rest
		modules = append(modules, declared)
	}
	text := packageLine(features) + "\nexceptions := data.overrule.exceptions.merge(" + declaredAddress.String() +
		") if true\n\nelse := data.overrule.exceptions.merge(set())\n"
	name := "metadata/" + system + "/features/exceptions.rego/granted"
	syntax := ast.MustParseModuleWithOpts(text, ast.ParserOptions{RegoVersion: ast.RegoV1, Capabilities: capabilities()})
	return append(modules, &module{name: name, syntax: syntax, text: text})
}

// importingExceptions lets features that declare none still speak of `exceptions`.
func importingExceptions(modules []*module, features address) []*module {
	modules = slices.Clone(modules)
	for i, m := range modules {
		if slices.Equal(m.pkg(), features) && mentions([]*module{m})["exceptions"] {
			modules[i] = m.rewritten()
			addImport(modules[i], features.child("exceptions"))
		}
	}
	return modules
}

func addImport(m *module, target address) {
	name := ast.Var(target[len(target)-1])
	if !slices.ContainsFunc(m.syntax.Imports, func(i *ast.Import) bool { return i.Name() == name }) {
		place := m.syntax.Package.Location
		m.syntax.Imports = append(m.syntax.Imports, &ast.Import{Location: place, Path: ast.NewTerm(target.ref()).SetLocation(place)})
	}
}

func isTestRule(rule *ast.Rule) bool {
	name := ruleName(rule)
	return strings.HasPrefix(name, "test_") || strings.HasPrefix(name, "todo_test_")
}

func hasTestRules(m *module) bool { return slices.ContainsFunc(m.syntax.Rules, isTestRule) }

// looksLikeTest tells a test from data such as `test_accounts := {…}`.
func looksLikeTest(rule *ast.Rule) bool {
	return isTestRule(rule) && len(rule.Head.Args) == 0 && !rule.Head.Assign && !rule.Default &&
		rule.Head.Value != nil && rule.Head.Value.Value == ast.Boolean(true)
}

// asksMain reports whether a rule reads data.main, which only tests are given.
func asksMain(rule *ast.Rule) (found bool) {
	ast.WalkRefs(rule, func(ref ast.Ref) bool {
		found = found || ref.HasPrefix(address{"main"}.ref())
		return found
	})
	return found
}

// withoutTestRules drops the tests that ask for the decision, which in a bundle
// would be recursion. Any other rule stays whatever its name, since a stack may read it.
func withoutTestRules(modules []*module) []*module {
	if !slices.ContainsFunc(modules, hasTestRules) {
		return modules
	}
	mentioned := mentions(modules)
	isUnused := func(rule *ast.Rule) bool { return looksLikeTest(rule) && asksMain(rule) && !mentioned[ruleName(rule)] }
	modules = slices.Clone(modules)
	for i, m := range modules {
		if slices.ContainsFunc(m.syntax.Rules, isUnused) {
			modules[i] = m.rewritten()
			modules[i].syntax.Rules = slices.DeleteFunc(modules[i].syntax.Rules, isUnused)
		}
	}
	return modules
}

// mentions returns the names and strings in the modules, outside their tests.
func mentions(modules []*module) map[string]bool {
	words := map[string]bool{}
	visitor := ast.NewGenericVisitor(func(node any) bool {
		switch node := node.(type) {
		case *ast.Rule:
			return looksLikeTest(node)
		case ast.Var:
			words[string(node)] = true
		case ast.String:
			words[string(node)] = true
		}
		return false
	})
	for _, m := range modules {
		visitor.Walk(m.syntax)
	}
	return words
}
