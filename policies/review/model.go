package review

import (
	"cmp"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
)

// Model is the names in a system's object model. It does not keep the model itself in memory.
type Model struct {
	// Range is what a review goes through.
	Range
	// beyond are the names that groups, bindings and roles use, and that Range lacks.
	beyond  Range
	inRoles Range

	users, accounts, groups []string
	typesOf                 map[string][]string // by resource
	// These are false where the names come from the roles.
	listsActions, listsResources bool
	// nameless are the parts that hold something which has no name.
	nameless []string
	isLive   bool // it depends on the request or the clock
}

// NewModel reads data.object, which may be nil or of any shape.
func NewModel(object *policies.Document, isLive bool) *Model {
	m := &Model{typesOf: map[string][]string{}, isLive: isLive}
	m.users = m.namesIn(object, "users", nil)
	m.accounts = m.namesIn(object, "service_accounts", nil)
	m.Subjects = library.SortedNames(m.users, m.accounts)

	var members, bound []string
	m.groups = m.namesIn(object, "groups", nil)
	for _, group := range valuesIn(object.At("groups")) {
		members = append(members, without(library.Members(policies.Field(group, "users")), m.Subjects)...)
	}
	for _, binding := range valuesIn(object.At("role_bindings")) {
		bound = append(bound, library.Members(policies.Field(policies.Field(binding, "subjects"), "ids"))...)
	}
	m.beyond.Subjects = without(without(library.SortedNames(members, bound), m.Subjects), m.groups)

	// The library looks for an action among an object's values, and people write them as its keys.
	m.Actions = library.SortedNames(m.namesIn(object, "actions", nil), library.Members(object.At("actions").Value()))
	m.Resources = m.namesIn(object, "resources", func(id string, attributes ast.Value) {
		given := policies.Field(attributes, "type")
		if kind, isText := given.(ast.String); isText && kind != "" {
			m.typesOf[id] = append(m.typesOf[id], string(kind))
		} else if kinds := policies.Strings(given); len(kinds) > 0 {
			m.typesOf[id] = append(m.typesOf[id], kinds...)
		}
	})
	m.addRoles(object.At("roles"))
	return m
}

func (m *Model) addRoles(roles *policies.Document) {
	var actions, resources []string
	for _, role := range valuesIn(roles) {
		for _, entry := range entriesOf(policies.NewDocument(role)) {
			actions = append(actions, library.Members(policies.Field(entry, "actions"))...)
			resources = append(resources, library.Members(policies.Field(entry, "resources"))...)
		}
	}
	m.inRoles = Range{Actions: library.SortedNames(actions), Resources: library.SortedNames(resources)}
	m.listsActions = len(m.Actions) > 0
	if !m.listsActions {
		m.Actions = slices.DeleteFunc(slices.Clone(m.inRoles.Actions), library.IsGlob)
	}
	m.listsResources = len(m.Resources) > 0
	if !m.listsResources {
		m.Resources = m.inRoles.Resources
	}
	m.beyond.Actions = without(m.inRoles.Actions, m.Actions)
	m.beyond.Resources = without(m.inRoles.Resources, m.Resources)
}

func entriesOf(role *policies.Document) (entries []ast.Value) {
	for _, side := range []string{"allow", "deny"} {
		entries = slices.Concat(entries, valuesIn(role.At(side, "include")), valuesIn(role.At(side, "exclude")))
	}
	return entries
}

// namesIn returns, sorted, an object's keys or the names of a list's items. It calls visit, unless that is nil, with each.
func (m *Model) namesIn(object *policies.Document, partName string, visit func(name string, value ast.Value)) (names []string) {
	add := func(name string, value ast.Value) {
		names = append(names, name)
		if visit != nil {
			visit(name, value)
		}
	}
	part := object.At(partName)
	if part == nil {
		return nil
	}
	var areAllNamed bool
	if part.IsObject() {
		for name, value := range part.All() {
			add(name, value)
		}
		areAllNamed = part.HasStringKeys()
	} else {
		items, isList := policies.Items(part.Value())
		for _, item := range items {
			if name, isText := nameOf(item.Value).(ast.String); isText {
				add(string(name), item.Value)
			}
		}
		areAllNamed = part.Value() == ast.NullValue || (isList && len(names) == len(items))
	}
	if !areAllNamed {
		m.nameless = append(m.nameless, partName)
	}
	return library.SortedNames(names)
}

func nameOf(item ast.Value) ast.Value {
	return cmp.Or(policies.Field(item, "id"), policies.Field(item, "name"), item)
}

func valuesIn(part *policies.Document) (values []ast.Value) {
	if part.IsObject() {
		for _, value := range part.All() {
			values = append(values, value)
		}
		return values
	}
	items, _ := policies.Items(part.Value())
	for _, item := range items {
		values = append(values, item.Value)
	}
	return values
}
