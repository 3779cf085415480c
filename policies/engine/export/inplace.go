package export

import (
	"errors"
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

// withCopiesGiven returns a compilation's modules, rewritten where they need a copy.
func withCopiesGiven(compiled *link.Result) (map[string]*source.Module, error) {
	overlaid, err := overlaidValues(compiled.Compiler)
	if err != nil {
		return nil, err
	}
	var written []*ast.Module
	for _, module := range compiled.Modules {
		written = append(written, module.Syntax)
	}
	addedTo := analysis.ValuesAddedTo(written)
	if len(overlaid)+len(addedTo) > 0 && replacesJSONRemove(written) {
		return nil, errors.New("a `with` replaces json.remove, which the bundle needs to keep one rule from changing what another reads")
	}
	modules := maps.Clone(compiled.Modules)
	for name, module := range compiled.Modules {
		modules[name] = rewritten(module, overlaid[name], addedTo)
		if hasWithInPrint(module.Syntax) {
			// An agent would run it, but it was not in the compiled rules to be found.
			modules[name] = modules[name].Copy()
			source.RemovePrints(modules[name].Syntax)
		}
	}
	return modules, nil
}

// rewritten returns a module that needs no copy as it is, so that it goes out as its author wrote it.
func rewritten(module *source.Module, overlaid map[offset]*targets, addedTo map[*ast.Rule]bool) *source.Module {
	if len(overlaid) == 0 && !slices.ContainsFunc(module.Syntax.Rules, func(rule *ast.Rule) bool { return addedTo[rule] }) {
		return module
	}
	changed := module.Copy()
	ast.WalkWiths(changed.Syntax, func(with *ast.With) (stop bool) {
		if below := overlaid[offsetOf(with)]; below != nil {
			with.Value = copyOf(with.Value, below.objects(nil))
		}
		return false
	})
	for i, rule := range module.Syntax.Rules {
		if addedTo[rule] {
			head := changed.Syntax.Rules[i].Head
			head.Value = copyOf(head.Value, []ast.Ref{nil})
		}
	}
	return changed
}

// offset is where a `with` is in its module. Compiling leaves that as it was.
type offset int

func offsetOf(with *ast.With) offset { return offset(with.Location.Offset) }

// targets is a tree of all that any `with` replaces, by key.
type targets struct {
	key   *ast.Term
	below map[string]*targets
	size  int // how many keys were added below it
}

func (t *targets) add(path ast.Ref) *targets {
	for i, key := range path {
		if t.below[key.String()] == nil {
			t.below[key.String()] = &targets{key: key, below: map[string]*targets{}}
		}
		t.size += len(path) - i
		t = t.below[key.String()]
	}
	return t
}

// objects returns paths that pass through every object that OPA would put a key into.
func (t *targets) objects(path ast.Ref) (found []ast.Ref) {
	for _, name := range slices.Sorted(maps.Keys(t.below)) {
		if next := t.below[name]; len(next.below) > 0 {
			found = append(found, next.objects(path.Append(next.key))...)
		}
	}
	if len(found) == 0 {
		return []ast.Ref{path}
	}
	return found
}

// overlaidValues returns, by module, each `with` whose value another could replace a part of. It looks
// at the compiled rules, in which imports are resolved.
func overlaidValues(compiler *ast.Compiler) (map[string]map[offset]*targets, error) {
	all := &targets{below: map[string]*targets{}}
	places := map[string]map[offset]*targets{}
	for name, module := range compiler.Modules {
		places[name] = map[offset]*targets{}
		ast.WalkWiths(module, func(with *ast.With) (stop bool) {
			target, _ := with.Target.Value.(ast.Ref)
			place := all.add(target)
			if len(target) > 0 && ast.RootDocumentNames.Contains(target[0]) && !ast.IsConstant(with.Value.Value) {
				places[name][offsetOf(with)] = place
			}
			return false
		})
	}
	const mostKeys = 1 << 20
	keys := 0
	for name, inModule := range places {
		maps.DeleteFunc(inModule, func(_ offset, place *targets) bool { return len(place.below) == 0 })
		for _, place := range inModule {
			keys += place.size
		}
		if len(inModule) == 0 {
			delete(places, name)
		}
	}
	if keys > mostKeys {
		return nil, fmt.Errorf("its `with`s replace parts of each other's values in more than %d ways", mostKeys)
	}
	return places, nil
}

func hasWithInPrint(module *ast.Module) (found bool) {
	ast.WalkExprs(module, func(expr *ast.Expr) (stop bool) {
		if expr.IsCall() && expr.Operator().Equal(ast.Print.Ref()) {
			ast.WalkWiths(expr, func(*ast.With) (stop bool) {
				found = true
				return true
			})
		}
		return found
	})
	return found
}

func replacesJSONRemove(modules []*ast.Module) (found bool) {
	for _, module := range modules {
		ast.WalkWiths(module, func(with *ast.With) (stop bool) {
			found = found || ast.JSONRemove.Ref().Equal(with.Target.Value)
			return found
		})
	}
	return found
}

// copyOf spells a value of which all that lies along some paths is made anew. json.remove
// does that, and here it removes nothing: no request and no stored data has a set for a key.
//
//	json.remove({"value": VALUE}, [["value", "a", "b", {"nothing"}]]).value
func copyOf(value *ast.Term, along []ast.Ref) *ast.Term {
	// The formatter lays terms out by their places.
	here := func(made ast.Value) *ast.Term { return ast.NewTerm(made).SetLocation(value.Location) }
	wrapper := here(ast.String("value"))
	var removed []*ast.Term
	for _, path := range along {
		keys := []*ast.Term{wrapper}
		for _, key := range path {
			keys = append(keys, here(key.Value))
		}
		keys = append(keys, here(ast.NewSet(here(ast.String("nothing")))))
		removed = append(removed, here(ast.NewArray(keys...)))
	}
	call := ast.Call{here(ast.JSONRemove.Ref()), here(ast.NewObject(ast.Item(wrapper, value))), here(ast.NewArray(removed...))}
	return here(ast.Ref{here(call), wrapper})
}
