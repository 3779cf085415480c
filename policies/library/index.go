package library

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// The parts of an object model.
const (
	usersPart     = "users"
	accountsPart  = "service_accounts"
	groupsPart    = "groups"
	actionsPart   = "actions"
	resourcesPart = "resources"
	rolesPart     = "roles"
	bindingsPart  = "role_bindings"
)

// IndexedParts are the parts of data.object that an Index is derived from.
var IndexedParts = []string{usersPart, accountsPart, groupsPart, resourcesPart, bindingsPart}

// Index answers what directory.rego would otherwise scan the object model for.
// It is immutable. Its Document is plain JSON, so stock OPA can read it too:
//
//	groups, roles    subject → the sorted names that it holds
//	bound            id → the sorted roles whose binding lists it
//	matched          groups or roles → name → {id: true}, for membership-attributes
//	resource_globs   the resource ids that are more than a literal, by how they start
type Index struct {
	model    *policies.Document
	document *policies.Document

	// What it takes to work one subject out again.
	listed        *policies.Document // id → the groups whose users list it
	bound         *policies.Document // id → the roles whose ids list it
	groupsByValue *attributeMatcher
	rolesByValue  *attributeMatcher
}

// Document is what the library reads at data.overrule.index. It is nil for a nil Index.
func (x *Index) Document() *policies.Document {
	if x == nil {
		return nil
	}
	return x.document
}

// Model is the object model that the index describes.
func (x *Index) Model() *policies.Document { return x.model }

// CanIndex is false of an object model of a shape that only the library's definitions can read, such as users in an array.
func CanIndex(model *policies.Document) bool {
	return !slices.ContainsFunc(IndexedParts, func(name string) bool {
		part := model.At(name)
		return part != nil && !part.HasStringKeys()
	})
}

// NewIndex indexes an object model. It returns nil unless CanIndex.
func NewIndex(model *policies.Document) *Index { return newIndex(model, policies.Share) }

// NewBriefIndex is NewIndex for one that is not to be kept, and so need not be made small.
func NewBriefIndex(model *policies.Document) *Index {
	return newIndex(model, func(value ast.Value) ast.Value { return value })
}

func newIndex(model *policies.Document, shrink func(ast.Value) ast.Value) *Index {
	if !CanIndex(model) {
		return nil
	}
	x := &Index{model: model}
	var listed, bound ast.Value
	listed, x.groupsByValue = invert(model.At(groupsPart), "users", func(group ast.Value) ast.Value { return group })
	bound, x.rolesByValue = invert(model.At(bindingsPart), "ids", bindingSubjects)
	x.listed = policies.NewDocument(shrink(listed))
	x.bound = policies.NewDocument(bound)

	groups := ast.NewObject()
	roles := ast.NewObject()
	matched := map[string]map[string]ast.Object{groupsPart: {}, rolesPart: {}}
	seen := map[string]struct{}{}
	for _, source := range []*policies.Document{model.At(usersPart), model.At(accountsPart), model.At(groupsPart), x.listed, x.bound} {
		for id := range source.All() {
			if _, done := seen[id]; done {
				continue
			}
			seen[id] = struct{}{}
			key := ast.StringTerm(id)
			held := x.holdings(id)
			insertNames(groups, id, held.groups)
			insertNames(roles, id, held.roles)
			for kind, names := range held.matched {
				for _, name := range names {
					if matched[kind][name] == nil {
						matched[kind][name] = ast.NewObject()
					}
					matched[kind][name].Insert(key, ast.InternedTerm(true))
				}
			}
		}
	}
	matches := ast.NewObject()
	for kind, byName := range matched {
		object := ast.NewObject()
		for name, ids := range byName {
			object.Insert(ast.StringTerm(name), ast.NewTerm(ids))
		}
		matches.Insert(ast.StringTerm(kind), ast.NewTerm(object))
	}
	x.document = policies.NewDocument(shrink(ast.NewObject(
		policies.Item("ready", ast.Boolean(true)),
		policies.Item(groupsPart, groups),
		policies.Item(rolesPart, roles),
		policies.Item("bound", x.bound.Value()),
		policies.Item("matched", matches),
		policies.Item("resource_globs", resourceGlobs(model)),
	)))
	x.bound = x.document.At("bound") // which is a copy, so one is enough
	return x
}

func insertNames(object ast.Object, id string, names []string) {
	if len(names) > 0 {
		object.Insert(ast.StringTerm(id), ast.NewTerm(policies.StringArray(names)))
	}
}

func bindingSubjects(binding ast.Value) ast.Value { return policies.Field(binding, "subjects") }

// Members returns the texts in a list as Rego's `in` finds them.
func Members(list ast.Value) []string {
	if object, ok := list.(ast.Object); ok {
		var values []*ast.Term
		object.Foreach(func(_, value *ast.Term) { values = append(values, value) })
		list = ast.NewArray(values...)
	}
	return policies.Strings(list)
}

// invert turns groups or bindings inside out: which of them list each id, and
// which of them each set of attributes gets into.
func invert(part *policies.Document, list string, membership func(ast.Value) ast.Value) (ast.Value, *attributeMatcher) {
	names := map[string][]string{}
	matcher := &attributeMatcher{}
	for name, value := range part.All() {
		for _, id := range Members(policies.Field(membership(value), list)) {
			names[id] = append(names[id], name)
		}
		matcher.add(name, membership(value))
	}
	inverted := ast.NewObjectWithCapacity(len(names))
	for id, list := range names {
		insertNames(inverted, id, SortedNames(list))
	}
	return inverted, matcher
}

// SortedNames returns a new list of the names in some lists, sorted and each once.
func SortedNames(lists ...[]string) []string {
	all := slices.Concat(lists...)
	slices.Sort(all)
	return slices.Compact(all)
}

// holdings are the groups and roles of one subject.
type holdings struct {
	groups, roles []string
	matched       map[string][]string // those that its attributes got it, by kind
}

// holdings is the Go twin of groups_of and roles_of in directory.rego.
func (x *Index) holdings(id string) holdings {
	var held holdings
	kind, attributes := x.Identify(id)
	byGroups := x.groupsByValue.match(attributes)
	byRoles := x.rolesByValue.match(attributes)
	if len(byGroups)+len(byRoles) > 0 {
		held.matched = map[string][]string{groupsPart: byGroups, rolesPart: byRoles}
	}
	held.groups = []string{id}
	if kind != Group {
		held.groups = SortedNames(namesAt(x.listed, id), byGroups)
	}
	roles := slices.Concat(namesAt(x.bound, id), byRoles)
	for _, group := range held.groups {
		roles = append(roles, namesAt(x.bound, group)...)
	}
	held.roles = SortedNames(roles)
	return held
}

// Identify returns a subject's kind and its attributes, if it has any.
func (x *Index) Identify(id string) (SubjectKind, ast.Value) {
	if user := x.model.At(usersPart, id); user != nil {
		return User, user.Value()
	}
	if x.model.At(groupsPart, id) != nil {
		return Group, nil
	}
	if account := x.model.At(accountsPart, id); account != nil {
		return ServiceAccount, account.Value()
	}
	return Unknown, nil
}

func namesAt(document *policies.Document, path ...string) []string {
	return policies.Strings(document.At(path...).Value())
}
