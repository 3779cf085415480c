package link

import (
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// followIntoOwners links the packages that a reference may reach under one of the shared roots.
func (l *loader) followIntoOwners(root string, ref analysis.Reference) {
	owners := l.Shared.Data.At(root)
	if len(ref.Path) < 2 || ref.Path[1] == paths.AnyKey {
		l.result.Uses[AnyOwner] = true
		for _, id := range owners.Keys() {
			l.linkPackages(l.Shared.Rego.Get(id), ref.Path)
		}
		return
	}
	id := ref.Path[1]
	l.result.Uses[id] = true
	namesLibrary := root != "stacks" && ref.Path[0] == root
	if owners.At(id) == nil {
		if namesLibrary {
			l.refuseMissingLibrary(ref, owners.Keys())
		}
		return
	}
	rego := l.Shared.Rego.Get(id)
	l.linkPackages(rego, ref.Path)
	if namesLibrary && len(rego.Errs) == 0 {
		l.checkMember(ref, rego, owners.At(id))
	}
}

func (l *loader) linkPackages(rego *source.Rego, path paths.Path) {
	for _, unread := range rego.Unread {
		if unread.MayDefine(path) && !l.toldOfUnread[unread.Err] {
			l.toldOfUnread[unread.Err] = true
			l.result.Errs = append(l.result.Errs, new(*unread.Err))
		}
	}
	for _, module := range rego.Linkable() {
		if module.Package().Overlaps(path) {
			l.linkIn(module)
		}
	}
}

func (l *loader) refuseMissingLibrary(ref analysis.Reference, libraries []string) {
	id := ref.Path[1]
	hint := ""
	if nearest, _ := policies.Nearest(id, slices.Values(libraries)); nearest != "" {
		hint = fmt.Sprintf("; the nearest is %q", nearest)
	}
	l.refuse(ref, "%s%s%s", policies.NoSuchLibrary, policies.Quote(id), hint)
}

// checkMember refuses a reference to something that a library does not have. Of
// its data, only the first key below a package counts: deeper ones may come and go.
func (l *loader) checkMember(ref analysis.Reference, library *source.Rego, data *policies.Document) {
	home := ref.Path[:2]
	known := ref.Path.Known()
	packageDepth := len(home)
	var members []string
	for _, module := range library.Linkable() {
		pkg := module.Package()
		if pkg.Within(ref.Path...) {
			return
		}
		if ref.Path.Within(pkg...) {
			packageDepth = max(packageDepth, len(pkg))
		}
		for _, rule := range module.Syntax.Rules {
			member := paths.OfRule(rule)
			if member.Overlaps(ref.Path) {
				return
			}
			if member.Within(home...) {
				members = append(members, member.String())
			}
		}
	}
	if len(known) <= packageDepth || data.At(known[len(home):packageDepth+1]...) != nil {
		return
	}
	// When the library's own tests are compiled, the rules of their files are there too.
	if l.hasRuleAt(ref.Path) {
		return
	}
	for _, key := range data.Keys() {
		members = append(members, home.Child(key).String())
	}
	hint := ""
	if nearest, _ := policies.Nearest(known.String(), slices.Values(members)); nearest != "" {
		hint = "; the nearest is " + nearest
	}
	l.refuse(ref, "library %q has no %s%s", home.Last(), known, hint)
}
