package review

import (
	"slices"
	"strings"

	"overrule/policies/library"
)

// AuthZEN gives each subject and resource a type, and has a search find nothing for an id or a type that is unknown.

// SubjectsOfType returns, sorted, the model's subjects of the type user, service_account or group.
func (m *Model) SubjectsOfType(kind string) []string {
	subjects, _ := m.subjectsOfType(kind)
	return subjects
}

func (m *Model) subjectsOfType(kind string) (subjects []string, isType bool) {
	subjects, isType = map[string][]string{"user": m.users, "service_account": m.accounts, "group": m.groups}[kind]
	return subjects, isType
}

// KnowsSubject reports whether a subject could be of a type. Where the model
// has no subjects, as when they come from tokens, it cannot rule one out.
func (m *Model) KnowsSubject(kind, id string) bool {
	subjects, isType := m.subjectsOfType(kind)
	switch {
	case !isType:
		return false
	case has(m.Subjects, id) || has(m.groups, id):
		return has(subjects, id)
	}
	return len(m.Subjects) == 0 || has(m.beyond.Subjects, id)
}

// ResourcesOfType returns, sorted, the resources with that type attribute, or all if none has one.
func (m *Model) ResourcesOfType(kind string) []string {
	if len(m.typesOf) == 0 {
		return m.Resources
	}
	return slices.DeleteFunc(slices.Clone(m.Resources), func(id string) bool { return !m.isOfType(id, kind) })
}

func (m *Model) isOfType(id, kind string) bool {
	return len(m.typesOf) == 0 || slices.Contains(m.typesOf[id], kind)
}

// KnowsResource reports whether the model lists a resource with that type, or has a
// glob or a role that speaks of it. One that lists no resources cannot rule one out.
func (m *Model) KnowsResource(kind, id string) bool {
	if !m.listsResources {
		return true
	}
	if has(m.Resources, id) && m.isOfType(id, kind) {
		return true
	}
	ofType := m.ResourcesOfType(kind)
	if _, fits := library.FirstMatch(ofType, "", id); fits {
		return true
	}
	if _, isOfOtherType := library.FirstMatch(m.Resources, "", id); isOfOtherType || len(ofType) == 0 {
		return false
	}
	// A role over everything says nothing of what there is.
	isEverything := func(pattern string) bool { return strings.Trim(pattern, "*") == "" }
	_, isInRole := library.FirstMatch(slices.DeleteFunc(slices.Clone(m.beyond.Resources), isEverything), library.RoleStops, id)
	return isInRole
}
