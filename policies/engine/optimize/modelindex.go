package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// The model index. Who holds which groups and roles is worked out when the
// object model is saved, and kept as data. So instead of a search such as
//
//	{name | input.subject in data.object.groups[name].users}
//
// the built-in library does one lookup, here and in a bundle:
//
//	data.overrule.index.groups[input.subject]
//
// The two are equal if the parts of the model that are indexed are constant, and
// no `with` replaces anything that they are made from. The library's Rego has
// both forms, and uses the search wherever it finds no index.

// EmptyIndex is the index of a system that has no object model.
var EmptyIndex = library.NewIndex(nil)

// IndexModel indexes the object model in a system's folded data, reusing what it
// can of an earlier index. It returns nil if the model cannot be indexed.
func IndexModel(folded *policies.Document, live []paths.Path, earlier *library.Index) *library.Index {
	for _, part := range library.IndexedParts {
		if paths.Model.Child(part).OverlapsAny(live) {
			return nil
		}
	}
	model := folded.At(paths.Model...)
	if model == nil {
		return EmptyIndex
	}
	return earlier.Update(model)
}

// HideIndexUnderWith adds `with data.overrule.index as {}` to each expression
// whose own `with` could change the object model.
func HideIndexUnderWith(module *source.Module) *source.Module {
	if len(exprsToHideIndexIn(module)) == 0 {
		return module
	}
	module = module.Copy()
	for expr := range exprsToHideIndexIn(module) {
		place := expr.With[len(expr.With)-1].Location
		target := ast.NewTerm(paths.Index.Ref()).SetLocation(place)
		expr.With = append(expr.With, &ast.With{Location: place, Target: target, Value: ast.ObjectTerm().SetLocation(place)})
	}
	return module
}

func exprsToHideIndexIn(module *source.Module) map[*ast.Expr]bool {
	found := map[*ast.Expr]bool{}
	module.Walk(ast.NewGenericVisitor(func(node any) bool {
		if expr, isExpr := node.(*ast.Expr); isExpr && mustHideIndex(expr) {
			found[expr] = true
		}
		return false
	}))
	return found
}

func mustHideIndex(expr *ast.Expr) bool {
	return slices.ContainsFunc(expr.With, analysis.ReplacesDocuments) && !slices.ContainsFunc(expr.With, replacesIndex)
}

// replacesIndex is true of `with data as …`, which leaves no index to hide.
func replacesIndex(with *ast.With) bool {
	return paths.Index.Ref().HasPrefix(source.AsRef(with.Target))
}
