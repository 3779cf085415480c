package export

import (
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/source"
)

// This file finds each `with` whose value needs a copy, for inplace.go.

// offset is where a `with` is in its module. Compiling leaves that as it was.
type offset int

func offsetOf(with *ast.With) offset { return offset(with.Location.Offset) }

// targets is a tree of all that any `with` replaces, by key.
type targets struct {
	key   *ast.Term
	below map[string]*targets
	size  int // how many keys there are below it
}

func (t *targets) add(path ast.Ref) *targets {
	var above []*targets
	for _, key := range path {
		above = append(above, t)
		if t.below[key.String()] == nil {
			t.below[key.String()] = &targets{key: key, below: map[string]*targets{}}
			for _, outer := range above {
				outer.size++
			}
		}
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

func hasWithInPrint(module *source.Module) (found bool) {
	module.Walk(ast.NewGenericVisitor(func(node any) (stop bool) {
		if expr, isExpr := node.(*ast.Expr); isExpr && source.IsPrint(expr) {
			ast.WalkWiths(expr, func(*ast.With) (stop bool) {
				found = true
				return true
			})
		}
		return found
	}))
	return found
}
