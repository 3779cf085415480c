package lint

import (
	"iter"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

// A name that is merely missing draws no warning, since its data may be pushed
// later. One does that is missing in every world, and is a slip away from one that is there.

// These bound the search for what was meant. Whether a name is missing is settled by looking everywhere.
const (
	sampledWorlds  = 20
	sampledEntries = 50
	sampledKeys    = 500
)

// allEntries is for a search with no bound.
const allEntries = -1

// Names finds the misspelt names and values among some mentions. worldsOf gives the worlds that a path is read in.
func Names(mentions []Mention, worldsOf func(paths.Path) iter.Seq[World]) (warnings []*policies.Problem) {
	// Many rules use one document, such as the model's actions, and often no system has it.
	isHeld := map[string]bool{}
	for _, mention := range mentions {
		if len(warnings) >= maxWarnings {
			break
		}
		worlds := worldsOf(mention.Path)
		var warning *policies.Problem
		switch {
		case mention.ParametersOf != nil:
			warnings = append(warnings, checkStoredParameters(mention, worlds)...)
		case mention.Use != nil:
			key := mention.Path.MapKey()
			if _, isKnown := isHeld[key]; !isKnown {
				isHeld[key] = hasValueInAny(mention.Path, upTo(worlds, sampledWorlds))
			}
			if isHeld[key] {
				warning = checkUse(mention, mentions, worlds)
			}
		default:
			warning = checkName(mention, mentions, worlds)
		}
		if warning != nil {
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

func checkName(mention Mention, all []Mention, worlds iter.Seq[World]) *policies.Problem {
	sample := upTo(worlds, sampledWorlds)
	for depth := mention.From; depth < len(mention.Path); depth++ {
		path := mention.Path[:depth+1]
		if path.Last() == paths.AnyKey || isInAny(path, sample, sampledEntries) {
			continue
		}
		meant, system := whatWasMeant(path, slices.Collect(sample))
		if meant == nil || areTwoAttributes(path, meant, all) || isInAny(path, worlds, allEntries) {
			return nil
		}
		warning := policies.Problemf(unknownNameCode, mention.Place, "%s is not defined; did you mean %s?", path, spelt(meant))
		warning.Quotes = system
		return warning
	}
	return nil
}

// areTwoAttributes recognises Rego that reads both of two words, such as locked and blocked, or role and roles.
func areTwoAttributes(written, meant paths.Path, all []Mention) bool {
	isAttribute := len(written) > 1 && written[len(written)-2] == paths.AnyKey
	if !isAttribute || !slices.ContainsFunc(all, func(other Mention) bool { return other.Path.Within(meant...) }) {
		return false
	}
	a, b := written.Last(), meant.Last()
	return len(a) != len(b) && (a+"s" == b || b+"s" == a || strings.HasSuffix(a, b) || strings.HasSuffix(b, a))
}

func upTo[T any](all iter.Seq[T], most int) iter.Seq[T] {
	return func(yield func(T) bool) {
		left := most
		for item := range all {
			left--
			if !yield(item) || left == 0 {
				return
			}
		}
	}
}

func isInAny(path paths.Path, worlds iter.Seq[World], entries int) bool {
	for world := range worlds {
		if world.mayHave(path, entries) {
			return true
		}
	}
	return false
}

func hasValueInAny(path paths.Path, worlds iter.Seq[World]) bool {
	for world := range worlds {
		if world.hasValue(path, sampledEntries) {
			return true
		}
	}
	return false
}

// whatWasMeant returns a document, or nil. If it took that from a system's data, it says which.
func whatWasMeant(path paths.Path, worlds []World) (document paths.Path, system string) {
	parent := path[:len(path)-1]
	foundIn := map[string]string{} // a system, by key
	for _, world := range worlds {
		world.addKeys(foundIn, parent)
	}
	for _, key := range usualKeys(parent) {
		foundIn[key] = ""
	}
	if meant := policies.SlipOf(path.Last(), maps.Keys(foundIn)); meant != "" {
		return parent.Child(meant), foundIn[meant]
	}
	return whereItLies(path, worlds), ""
}

// whereItLies finds something that is spelt right, but sought at the top of the data, or returns nil.
func whereItLies(path paths.Path, worlds []World) paths.Path {
	inModel := paths.Model.Child(path...)
	switch reader := worlds[0].Reader; {
	case len(path) > 1:
		return nil
	case reader != nil && reader.Data.At(path...) != nil:
		return paths.Home(reader).Child(path...)
	case slices.Contains(library.ModelParts, path[0]) && slices.ContainsFunc(worlds, func(w World) bool { return w.Data.At(inModel...) != nil }):
		return inModel
	case path[0] == "exceptions":
		return paths.AnyExceptions
	}
	return nil
}

// spelt writes a path as it is best written in Rego.
func spelt(path paths.Path) string {
	if slices.Equal(path, paths.AnyExceptions) {
		return ownMetadata + ".features.exceptions"
	}
	return path.String()
}

// usualKeys are those that count in a document, whether or not a world has them.
func usualKeys(document paths.Path) []string {
	switch {
	case len(document) == 0:
		return []string{"object", "metadata", "self", "stacks", "libraries", "library", "global"}
	case slices.Equal(document, paths.Model):
		return library.ModelParts
	case len(document) == 3 && paths.Features(paths.AnyKey).Covers(document):
		return []string{"exceptions"}
	}
	return nil
}
