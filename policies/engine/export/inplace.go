package export

import (
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/source"
)

// Stock OPA changes two kinds of value in place, and it runs a system and its stacks in one query.
// One is a set that a rule adds to. The other is stored data that a `with` lays a value over:
//
//	x if y with input as data.libraries.geo.config with input.blocked as []
//
// Here a system empties the list for its stacks as well. So the bundle gives OPA a copy of each such value.

// copier makes anew all that lies along some paths in a value. json.remove does that, and here it
// removes nothing: each path ends in a set, which no request and no stored data has for a key.
const copier = `package overrule.copies

of(value, paths) := copied.value if {
	copied := json.remove({"value": value}, paths)
}
`

var copierRef = ast.MustParseRef("data.overrule.copies.of")

// withCopiesGiven returns a compilation's modules, rewritten where they need a copy.
func withCopiesGiven(compiled *link.Result) (map[string]*source.Module, error) {
	overlaid, err := overlaidValues(compiled.Compiler)
	if err != nil {
		return nil, err
	}
	var written []*ast.Module
	modules := maps.Clone(compiled.Modules)
	for name, module := range compiled.Modules {
		if hasWithInPrint(module) {
			// An agent would run it, but it was not in the compiled rules to be found.
			modules[name] = module.Copy()
			source.RemovePrints(modules[name].Syntax)
		}
		written = append(written, modules[name].Syntax)
	}
	addedTo := analysis.ValuesAddedTo(written)
	if len(overlaid) == 0 && len(addedTo) == 0 {
		return modules, nil
	}
	if target := replacedPartOfCopier(compiled.Compiler); target != nil {
		return nil, fmt.Errorf("a `with` replaces %s, which the bundle needs to keep one rule from changing what another reads", target)
	}
	c := &copying{addedTo: addedTo, words: source.Words(slices.Collect(maps.Values(modules)), nil)}
	for name, module := range modules {
		modules[name] = c.rewritten(module, overlaid[name])
	}
	added, err := generated("copies.rego", copier).Parse()
	if err != nil {
		return nil, err
	}
	modules[added.Name] = added
	return modules, nil
}

type copying struct {
	addedTo map[*ast.Rule]bool
	words   map[string]bool // of all the modules
}

// unusedName returns one that no author's rule, import or variable can hide.
func (c *copying) unusedName(name string) ast.Var {
	for c.words[name] {
		name += "_"
	}
	return ast.Var(name)
}

// rewritten returns a module that needs no copy as it is, so that it goes out as its author wrote it.
func (c *copying) rewritten(module *source.Module, overlaid map[offset]*targets) *source.Module {
	if len(overlaid) == 0 && !slices.ContainsFunc(module.Syntax.Rules, func(rule *ast.Rule) bool { return c.addedTo[rule] }) {
		return module
	}
	changed := module.Copy()
	changed.Syntax.Imports = append(changed.Syntax.Imports,
		&ast.Import{Path: ast.NewTerm(copierRef.Copy()), Alias: c.unusedName("copy_of"), Location: changed.Syntax.Package.Location})
	changed.Walk(ast.NewGenericVisitor(func(node any) (stop bool) {
		if with, isWith := node.(*ast.With); isWith && overlaid[offsetOf(with)] != nil {
			with.Value = c.copyOf(with.Value, overlaid[offsetOf(with)].objects(nil))
		}
		return false
	}))
	for i, rule := range module.Syntax.Rules {
		if c.addedTo[rule] {
			c.giveCopy(changed.Syntax.Rules[i])
		}
	}
	return changed
}

func (c *copying) copyOf(value *ast.Term, along []ast.Ref) *ast.Term {
	var paths []*ast.Term
	for _, path := range along {
		keys := slices.Concat(ast.Ref{ast.StringTerm("value")}, path, ast.Ref{ast.SetTerm(ast.StringTerm("nothing"))})
		paths = append(paths, ast.ArrayTerm(keys...))
	}
	function := ast.RefTerm(ast.NewTerm(c.unusedName("copy_of")))
	return ast.CallTerm(function, value, ast.ArrayTerm(paths...)).SetLocation(value.Location)
}

// giveCopy makes of `p[k] := VALUE`
//
//	p[k] := copied if { original = VALUE; copied = copy_of(original, …) with input as null }
//
// Without the `with`, OPA would take the call from its cache, and two rules would share one copy.
func (c *copying) giveCopy(rule *ast.Rule) {
	original := ast.NewTerm(c.unusedName("original"))
	copied := ast.NewTerm(c.unusedName("copied"))
	call := ast.Equality.Expr(copied, c.copyOf(original, []ast.Ref{nil}))
	call.With = []*ast.With{{Target: ast.NewTerm(ast.InputRootRef.Copy()), Value: ast.NullTerm()}}
	rule.Body.Append(ast.Equality.Expr(original, rule.Head.Value))
	rule.Body.Append(call)
	rule.Head.Value = copied
}

// replacedPartOfCopier returns the copier, or the built-in that it calls, if a `with` replaces that.
func replacedPartOfCopier(compiler *ast.Compiler) (found ast.Ref) {
	parts := []ast.Ref{copierRef, ast.JSONRemove.Ref()}
	for _, module := range compiler.Modules {
		ast.WalkWiths(module, func(with *ast.With) (stop bool) {
			if i := slices.IndexFunc(parts, func(part ast.Ref) bool { return part.Equal(with.Target.Value) }); i >= 0 {
				found = parts[i]
			}
			return false
		})
	}
	return found
}
