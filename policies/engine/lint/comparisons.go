package lint

import (
	"iter"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Rego never takes "true" for true, or "Sales" for "sales". These checks find data that
// is compared with a value that it nearly has. As with names, one that is merely missing draws no warning.

// readComparison notes the scalars that a call of ==, !=, = or `in` compares some data with.
func (l *linter) readComparison(r *rule, call []*ast.Term) {
	if len(call) != 3 {
		return
	}
	switch call[0].String() {
	case ast.Equal.Name, ast.NotEqual.Name, ast.Equality.Name:
		for _, sides := range [][2]*ast.Term{{call[1], call[2]}, {call[2], call[1]}} {
			if path, isData := dataPath(r.resolve(sides[0])); isData {
				l.mentionComparison(path, r.resolve(sides[1]))
			}
		}
	case ast.Member.Name:
		const mostItems = 20 // a longer list is data itself, of which only some need be held
		path, isData := dataPath(r.resolve(call[1]))
		if !isData {
			return
		}
		if items, _ := policies.Items(call[2].Value); len(items) <= mostItems {
			for _, item := range items {
				l.mentionComparison(path, item)
			}
		}
	}
}

// mentionComparison passes over a value that is not a scalar.
func (l *linter) mentionComparison(path paths.Path, value *ast.Term) {
	if place := source.Locate(value.Location); place != nil && ast.IsScalar(value.Value) {
		l.data = append(l.data, Mention{Path: path, Place: place, From: len(path), ComparedWith: value.Value})
	}
}

// checkComparison is silent if the Rego, among all its mentions, also looks for the value as the data has it.
func checkComparison(mention Mention, all []Mention, worlds iter.Seq[World]) *policies.Problem {
	wanted := mention.ComparedWith
	folded := policies.FoldValue(jsonOf(wanted))
	isNear := func(held ast.Value) bool { return policies.FoldValue(jsonOf(held)) == folded }
	isWanted := func(held ast.Value) bool { return held.Compare(wanted) == 0 }

	near, system := findScalar(slices.Values(firstOf(worlds, sampledWorlds)), mention.Path, sampledEntries, isNear)
	if near == nil || isWanted(near) {
		return nil
	}
	looksForNear := func(other Mention) bool {
		return other.ComparedWith != nil && other.ComparedWith.Compare(near) == 0 && slices.Equal(other.Path, mention.Path)
	}
	if slices.ContainsFunc(all, looksForNear) {
		return nil
	}
	if exact, _ := findScalar(worlds, mention.Path, allEntries, isWanted); exact != nil {
		return nil
	}
	warning := policies.Problemf("NEAR_MISS", mention.Place, "%s is never %s, since values must be equal in type and case too; did you mean %s?",
		mention.Path, policies.ShowValue(wanted), policies.ShowValue(near))
	warning.Quotes = system
	return warning
}

func jsonOf(value ast.Value) string { return string(policies.AppendJSON(nil, value)) }

// findScalar returns the first scalar at a path that fits, or nil, and the system that has it.
func findScalar(worlds iter.Seq[World], path paths.Path, entries int, fits func(ast.Value) bool) (found ast.Value, system string) {
	for world := range worlds {
		eachAt(world.Data, path, entries, func(document *policies.Document) (goOn bool) {
			if !document.IsObject() && ast.IsScalar(document.Value()) && fits(document.Value()) {
				found = document.Value()
			}
			return found == nil
		})
		if found != nil {
			return found, world.System
		}
	}
	return nil, ""
}
