package library

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Update returns the index of a changed model. For a change to some users,
// service accounts or groups, it works out only the subjects that they touch.
func (x *Index) Update(model *policies.Document) *Index {
	if x == nil {
		return NewIndex(model)
	}
	next := *x
	next.model = model
	subjects := map[string]struct{}{}
	groups := map[string]struct{}{}
	globsChanged := false
	for _, part := range IndexedParts {
		for _, path := range policies.Diff(x.model.At(part), model.At(part)) {
			switch {
			case len(path) == 0 || part == bindingsPart:
				return NewIndex(model)
			case part == resourcesPart:
				globsChanged = globsChanged || (len(path) == 1 && IsGlob(path[0]))
			case part == groupsPart:
				groups[path[0]] = struct{}{}
			default:
				subjects[path[0]] = struct{}{}
			}
		}
	}
	if globsChanged {
		next.document = next.document.Put(resourceGlobs(model), "resource_globs")
	}
	next.regroup(x, groups, subjects)
	if len(subjects) > 10_000 {
		return NewIndex(model) // cheaper than so many edits
	}
	for id := range subjects {
		next.rewrite(id, x.holdings(id), next.holdings(id))
	}
	return &next
}

// regroup brings listed and groupsByValue up to date with changed groups, and
// adds to subjects all who may have entered or left them.
func (x *Index) regroup(old *Index, groups, subjects map[string]struct{}) {
	changed := &attributeMatcher{}
	rematch := false
	for name := range groups {
		subjects[name] = struct{}{}
		before := old.model.At(groupsPart, name).Value()
		after := x.model.At(groupsPart, name).Value()
		was := sortedSet(members(policies.Field(before, "users")))
		is := sortedSet(members(policies.Field(after, "users")))
		for _, id := range sortedSet(was, is) {
			_, wasIn := slices.BinarySearch(was, id)
			_, isIn := slices.BinarySearch(is, id)
			if wasIn != isIn {
				names := slices.DeleteFunc(namesAt(x.listed, id), func(n string) bool { return n == name })
				if isIn {
					names = sortedSet(names, []string{name})
				}
				x.listed = putNames(x.listed, names, id)
				subjects[id] = struct{}{}
			}
		}
		if !policies.Identical(policies.Field(before, attributesKey), policies.Field(after, attributesKey)) {
			rematch = true
			changed.add(name, after)
			for id := range old.document.At("matched", groupsPart, name).All() {
				subjects[id] = struct{}{}
			}
		}
	}
	if !rematch {
		return
	}
	x.groupsByValue = &attributeMatcher{}
	for name, group := range x.model.At(groupsPart).All() {
		x.groupsByValue.add(name, group)
	}
	for _, part := range []string{usersPart, accountsPart} {
		for id, attributes := range x.model.At(part).All() {
			if len(changed.match(attributes)) > 0 {
				subjects[id] = struct{}{}
			}
		}
	}
}

func (x *Index) rewrite(id string, before, after holdings) {
	if !slices.Equal(before.groups, after.groups) {
		x.document = putNames(x.document, after.groups, groupsPart, id)
	}
	if !slices.Equal(before.roles, after.roles) {
		x.document = putNames(x.document, after.roles, rolesPart, id)
	}
	for _, kind := range []string{groupsPart, rolesPart} {
		for _, name := range sortedSet(before.matched[kind], after.matched[kind]) {
			path := []string{"matched", kind, name, id}
			if slices.Contains(after.matched[kind], name) {
				x.document = x.document.Put(ast.Boolean(true), path...)
				continue
			}
			x.document = x.document.With(path, nil)
			if x.document.At(path[:3]...).IsEmpty() {
				// An index must not show how it came about: bundles are compared byte for byte.
				x.document = x.document.With(path[:3], nil)
			}
		}
	}
}

func putNames(document *policies.Document, names []string, path ...string) *policies.Document {
	if len(names) == 0 {
		return document.With(path, nil)
	}
	return document.Put(policies.StringArray(names), path...)
}
