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

// IndexModel returns the index of the object model in a system's folded data, or nil if that cannot be indexed.
// A small model is indexed when it is first read. Of a larger one, it also returns the Index, which the next version updates.
func IndexModel(folded *policies.Document, live []paths.Path, earlier *library.Index) (*policies.Document, *library.Index) {
	for _, part := range library.IndexedParts {
		if paths.Model.Child(part).OverlapsAny(live) {
			return nil, nil
		}
	}
	model := folded.At(paths.Model...)
	switch {
	case model == nil:
		return EmptyIndex.Document(), EmptyIndex
	case !model.IsSmallerThan(policies.MaxColdBytes):
		index := earlier.Update(model)
		return index.Document(), index
	case !library.CanIndex(model):
		return nil, nil
	}
	return coldIndex(model), nil
}

// coldIndex keeps apart the one part that most decisions read.
func coldIndex(model *policies.Document) *policies.Document {
	whole := policies.NewColdDocument(policies.MaxColdBytes, func() ast.Value { return library.NewBriefIndex(model).Document().Value() })
	roles := policies.NewColdDocument(policies.MaxColdBytes, func() ast.Value { return whole.At("roles").Value() })
	return whole.With([]string{"ready"}, ready).With([]string{"roles"}, roles)
}

var ready = policies.NewDocument(ast.Boolean(true))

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
