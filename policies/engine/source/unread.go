package source

import (
	"slices"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// Unread is a file that did not parse. A stored one can come to that, as under a lower limit of
// nesting. What refers to its rules must then fail too, and not take them for undefined.
type Unread struct {
	File policies.Module
	// Package is its owner's home if the package line cannot be read either.
	Package paths.Path
	Err     *policies.Error
}

// MayDefine reports whether any of its rules could lie at a path, under either of a library's names.
func (u Unread) MayDefine(path paths.Path) bool {
	if u.Package.Library() != "" {
		return slices.ContainsFunc([]string{"libraries", "global"}, func(root string) bool { return path.Overlaps(paths.Path{root}.Child(u.Package[1:]...)) })
	}
	return path.Overlaps(u.Package)
}

// packageOfUnread parses a file's package line alone.
func (p Parser) packageOfUnread(owner *policies.Owner, file policies.Module) paths.Path {
	if !hasPackageLine(file.Source) {
		return impliedPackage(owner, file)
	}
	module, errs := p.parseOwnModule(owner, policies.Module{Path: file.Path, Source: firstCode(file.Source)})
	if len(errs) > 0 {
		return paths.Home(owner)
	}
	return module.Package()
}
