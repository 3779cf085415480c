package engine

import (
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

func modelWarnings(s *System, earlier *Graph) []*policies.Problem {
	var before *policies.Document
	if earlier != nil && earlier.Systems.Has(s.ID) {
		before = earlier.Systems.Get(s.ID).data.Folded.At(paths.Model...)
	}
	live := slices.DeleteFunc(slices.Clone(library.ModelParts), func(part string) bool { return !s.data.IsLive(paths.Model.Child(part)) })
	warnings := library.CheckModel(before, s.data.Folded.At(paths.Model...), live, s.data.Index)
	warnings = slices.DeleteFunc(warnings, func(warning *policies.Problem) bool {
		return warning.Code == "UNKNOWN_KEY" && s.readsByName(warning.DataPath)
	})
	if path := s.misplacedModel(); path != nil && !s.readsByName(path) {
		warning := policies.Problemf("UNREAD_DATA", nil, "the library does not look for the object model at %s: move it to object/", policies.Quote(policies.FormatDataPath(path)))
		warning.DataPath = path
		warnings = append(warnings, warning)
	}
	for _, warning := range warnings {
		warning.Location = s.ruleAt(warning.DataPath)
	}
	return warnings
}

// misplacedModel returns the path of a part of an object model that is not under data.object, or nil.
func (s *System) misplacedModel() paths.Path {
	data := s.data.Folded
	for _, place := range []paths.Path{{"objects"}, {"Object"}, {"data", "object"}} {
		for _, part := range library.ModelParts {
			if data.At(place.Child(part)...) != nil {
				return place.Child(part)
			}
		}
	}
	if data.At(paths.Model...) != nil || s.data.IsLive(paths.Model) {
		return nil
	}
	const mostKeys = 50 // more are a table, and not folders
	places := []paths.Path{{}, {"policy", "object"}}
	for key := range data.All() {
		if len(places) > mostKeys {
			break
		}
		places = append(places, paths.Path{key})
	}
	for _, place := range places {
		isModel := data.At(place.Child("roles")...) != nil && data.At(place.Child("role_bindings")...) != nil
		// A rule or a test that names it may put it in place, with `with`.
		isNamedIn := func(module policies.Module) bool {
			return len(place) > 0 && strings.Contains(module.Source, place.String())
		}
		if isModel && !slices.ContainsFunc(s.Modules, isNamedIn) {
			return place.Child("roles")
		}
	}
	return nil
}

// readsByName reports whether the system's own Rego spells out the last key of a path, and so has a use for it.
func (s *System) readsByName(path paths.Path) bool {
	return slices.ContainsFunc(s.findings().Mentions, func(mention lint.Mention) bool {
		return len(mention.Path) >= len(path) && mention.Path.Overlaps(path) && mention.Path[len(path)-1] == path.Last()
	})
}
