package library

import (
	"slices"

	"overrule/policies"
)

// SubjectKind says which part of the object model defines a subject.
type SubjectKind string

// The kinds, in the order in which they are tried.
const (
	User           SubjectKind = "USER"
	Group          SubjectKind = "GROUP"
	ServiceAccount SubjectKind = "SERVICE_ACCOUNT"
	Unknown        SubjectKind = "UNKNOWN"
)

// Permission is one action and resource of one entry of a role.
type Permission struct {
	Role     string
	Effect   policies.Verdict
	Excluded bool // an exclude entry, which takes back what the role includes
	Action   string
	Resource string
}

// GroupsOf returns a subject's groups, sorted.
func (x *Index) GroupsOf(id string) []string { return namesAt(x.document, groupsPart, id) }

// RolesOf returns a subject's roles, sorted.
func (x *Index) RolesOf(id string) []string { return namesAt(x.document, rolesPart, id) }

// Subjects returns every user, group and service account, sorted.
func (x *Index) Subjects() []string {
	return SortedNames(x.model.At(usersPart).Keys(), x.model.At(groupsPart).Keys(), x.model.At(accountsPart).Keys())
}

// Roles returns every role that is defined or bound, sorted.
func (x *Index) Roles() []string {
	return SortedNames(x.model.At(rolesPart).Keys(), x.model.At(bindingsPart).Keys())
}

// MembersOf returns, sorted, every other subject whose GroupsOf has the group.
func (x *Index) MembersOf(group string) []string {
	ids := SortedNames(Members(x.model.At(groupsPart, group, "users").Value()), x.document.At("matched", groupsPart, group).Keys())
	return slices.DeleteFunc(ids, func(id string) bool {
		kind, _ := x.Identify(id)
		return kind == Group || !slices.Contains(x.GroupsOf(id), group)
	})
}

// BoundTo returns, sorted, the ids that a role's binding lists.
func (x *Index) BoundTo(role string) []string {
	return SortedNames(Members(x.model.At(bindingsPart, role, "subjects", "ids").Value()))
}

// HoldersOf returns, sorted, every subject whose RolesOf has the role.
func (x *Index) HoldersOf(role string) []string {
	ids := x.BoundTo(role)
	lists := [][]string{ids, x.document.At("matched", rolesPart, role).Keys()}
	for _, group := range ids {
		lists = append(lists, Members(x.model.At(groupsPart, group, "users").Value()), x.document.At("matched", groupsPart, group).Keys())
	}
	return slices.DeleteFunc(SortedNames(lists...), func(id string) bool { return !slices.Contains(x.RolesOf(id), role) })
}

// PermissionsOf returns what a role's entries say, in the order written.
func (x *Index) PermissionsOf(role string) (permissions []Permission) {
	for _, side := range []struct {
		key    string
		effect policies.Verdict
	}{{"allow", policies.Allow}, {"deny", policies.Deny}} {
		for _, connective := range []string{"include", "exclude"} {
			for _, entry := range EntriesOf(x.model.At(rolesPart, role).Value(), side.key, connective) {
				for _, action := range entry.Actions {
					for _, resource := range entry.Resources {
						permissions = append(permissions, Permission{role, side.effect, connective == "exclude", action, resource})
					}
				}
			}
		}
	}
	return permissions
}
