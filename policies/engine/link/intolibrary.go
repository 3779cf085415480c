package link

import (
	"slices"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

func mustBeInLibrary(path paths.Path) bool {
	return path.IsBuiltIn() || (path.Within("library") && !path.Overlaps(paths.Parameters))
}

// IsEntry reports whether a path leads to conflicts.entry.main, or into it.
func IsEntry(path paths.Path) bool {
	return slices.ContainsFunc(library.Versions, func(version string) bool {
		entry := paths.Entry(version)
		return path.Within(entry[:4]...) && path.Overlaps(entry)
	})
}

// followIntoDASOnly links a stand-in only for Rego that names it, so that going through all of data.global does not fail.
func (l *loader) followIntoDASOnly(ref analysis.Reference) (found bool) {
	part := library.DASOnlyAt(ref.Path)
	if part == nil || ref.Arity > 0 {
		return false
	}
	l.linkIn(moduleOf(part.StandIn))
	l.result.standIns = append(l.result.standIns, part.Path)
	return true
}

// followIntoLibrary reports whether the built-in library has anything at a path.
func (l *loader) followIntoLibrary(path paths.Path) (found bool) {
	if !path.OverlapsAny(libraryRoots) {
		return false
	}
	for _, rule := range l.Library.rules {
		if !rule.path.Overlaps(path) {
			continue
		}
		found = true
		if !l.WholeLibrary {
			l.includeStub(l.stubOf(rule), &rule.facts)
			l.result.library = l.Library
		}
	}
	if l.WholeLibrary {
		for _, module := range LibraryModules() {
			if module.Package().Overlaps(path) && module.HasRuleAt(path) {
				l.linkLibraryModule(module)
			}
		}
	}
	return found
}

func (l *loader) stubOf(rule *libraryRule) *source.Module {
	if l.hasModelRules {
		return rule.stub
	}
	return rule.bareStub
}

// linkLibraryModule links no more of a package than is used, since a bundle is compiled each time that it is built.
func (l *loader) linkLibraryModule(module *source.Module) {
	if l.result.Modules[module.Name] != nil {
		return
	}
	l.linkIn(module)
	for _, sibling := range librarySiblings()[module] {
		l.linkLibraryModule(sibling)
	}
}
