package library

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Update returns the index of a changed model. For a change to some users, service
// accounts, groups or bindings, it works out only the subjects that they touch.
func (x *Index) Update(model *policies.Document) *Index {
	if x == nil {
		return NewIndex(model)
	}
	next := *x
	next.model = model
	subjects := map[string]struct{}{}
	groups := map[string]struct{}{}
	bindings := map[string]struct{}{}
	globsChanged := false
	for _, part := range IndexedParts {
		for _, path := range policies.Diff(x.model.At(part), model.At(part)) {
			switch {
			case len(path) == 0 || (part == bindingsPart && bindsByOtherAttributes(x.model, model, path[0])):
				return NewIndex(model)
			case part == bindingsPart:
				bindings[path[0]] = struct{}{}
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
	next.rebind(x, bindings, subjects)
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
		was := SortedNames(Members(policies.Field(before, "users")))
		is := SortedNames(Members(policies.Field(after, "users")))
		for id, isIn := range moved(was, is) {
			x.listed = withName(x.listed, id, name, isIn)
			subjects[id] = struct{}{}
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

func bindsByOtherAttributes(before, after *policies.Document, role string) bool {
	wanted := func(model *policies.Document) ast.Value {
		return model.At(bindingsPart, role, "subjects", attributesKey).Value()
	}
	return !policies.Identical(wanted(before), wanted(after))
}

// rebind brings bound up to date with changed bindings, and adds to subjects all who may have gained or lost a role by them.
func (x *Index) rebind(old *Index, bindings, subjects map[string]struct{}) {
	for role := range bindings {
		was := SortedNames(Members(old.model.At(bindingsPart, role, "subjects", "ids").Value()))
		is := SortedNames(Members(x.model.At(bindingsPart, role, "subjects", "ids").Value()))
		for id, isIn := range moved(was, is) {
			x.bound = withName(x.bound, id, role, isIn)
			x.document = x.document.With([]string{"bound"}, x.bound)
			subjects[id] = struct{}{}
			// If it is a group, so do its members. Those that it has gained or lost are there already.
			for _, member := range Members(old.model.At(groupsPart, id, "users").Value()) {
				subjects[member] = struct{}{}
			}
			for member := range old.document.At("matched", groupsPart, id).All() {
				subjects[member] = struct{}{}
			}
		}
	}
}

// moved returns the ids that are in only one of two sorted lists, and whether that is the second.
func moved(was, is []string) map[string]bool {
	found := map[string]bool{}
	for _, id := range SortedNames(was, is) {
		_, wasIn := slices.BinarySearch(was, id)
		_, isIn := slices.BinarySearch(is, id)
		if wasIn != isIn {
			found[id] = isIn
		}
	}
	return found
}

// withName puts a name among those that a document has for an id, or takes it out.
func withName(document *policies.Document, id, name string, belongs bool) *policies.Document {
	names := slices.DeleteFunc(namesAt(document, id), func(other string) bool { return other == name })
	if belongs {
		names = SortedNames(names, []string{name})
	}
	return putNames(document, names, id)
}

func (x *Index) rewrite(id string, before, after holdings) {
	if !slices.Equal(before.groups, after.groups) {
		x.document = putNames(x.document, after.groups, groupsPart, id)
	}
	if !slices.Equal(before.roles, after.roles) {
		x.document = putNames(x.document, after.roles, rolesPart, id)
	}
	for _, kind := range []string{groupsPart, rolesPart} {
		for _, name := range SortedNames(before.matched[kind], after.matched[kind]) {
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
