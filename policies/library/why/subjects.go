package why

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

// subject is who asks, as the object model knows them.
type subject struct {
	id            string
	attributes    ast.Value // nil unless it is a user or a service account
	groups, roles []string
}

func (t *teller) subject(id string) *subject {
	s := &subject{id: id, attributes: t.Read("object", "users", id)}
	if s.attributes == nil {
		s.attributes = t.Read("object", "service_accounts", id)
	}
	s.groups, s.roles = t.Holdings(id)
	return s
}

func (s *subject) isKnown() bool { return s.attributes != nil || len(s.groups)+len(s.roles) > 0 }

// part returns one part of the object model. If there is none, it also says so, and what is there in its place.
func (t *teller) part(name string) (part ast.Value, missing string) {
	part = t.Read("object", name)
	if part != nil {
		return part, ""
	}
	missing = "the system's model has no " + name + " (data.object." + name + ")"
	if t.Read(name) != nil {
		return nil, missing + t.hint("there is data."+name+", which the library does not read")
	}
	return nil, missing + t.hint(alike(name, keysOf(t.Read("object"))))
}

// unknown says that the model does not know an id, and whom it does know by nearly that id.
func (t *teller) unknown(id string) string {
	ids := slices.Concat(keysOf(t.Read("object", "users")), keysOf(t.Read("object", "service_accounts")))
	for name, group := range policies.NewDocument(t.Read("object", "groups")).All() {
		ids = append(append(ids, name), library.Members(policies.Field(group, "users"))...)
	}
	for _, binding := range policies.NewDocument(t.Read("object", "role_bindings")).All() {
		ids = append(ids, idsOf(binding)...)
	}
	return "the subject " + phrase.Text(id) + " is not in the model" + t.hint(alike(id, ids))
}

func idsOf(binding ast.Value) []string {
	return library.Members(policies.Field(policies.Field(binding, "subjects"), "ids"))
}

// holds says which of some roles a subject holds, and how.
func (t *teller) holds(s *subject, roles []string) string {
	switch {
	case !s.isKnown():
		return t.unknown(s.id)
	case len(roles) == 0 && slices.Equal(s.groups, []string{s.id}) && s.attributes == nil:
		return "the group " + phrase.Text(s.id) + " holds no role"
	case len(roles) == 0 && len(s.groups) == 0:
		return phrase.Text(s.id) + " holds no role, and is in no group"
	case len(roles) == 0:
		return phrase.Text(s.id) + " holds no role, though it is in " + phrase.Named("group", s.groups)
	}
	held := phrase.Quoted(roles)
	for i := range held {
		if held[i] != "" {
			held[i] += t.through(s, roles[i])
		}
	}
	if len(roles) == 1 {
		return phrase.Text(s.id) + " holds the role " + held[0]
	}
	return phrase.Text(s.id) + " holds the roles " + phrase.And(held)
}

func (t *teller) through(s *subject, role string) string {
	ids := idsOf(t.Read("object", "role_bindings", role))
	groups := slices.DeleteFunc(slices.Clone(s.groups), func(group string) bool { return !slices.Contains(ids, group) })
	switch {
	case slices.Contains(ids, s.id) && len(groups) > 0 && !slices.Contains(groups, s.id):
		return " (directly, and through " + phrase.Named("group", groups) + ")"
	case slices.Contains(ids, s.id):
		return ""
	case len(groups) > 0:
		return " (through " + phrase.Named("group", groups) + ")"
	}
	return " (by its attributes)"
}

func (s *subject) values() []Value {
	return []Value{text("subject", s.id), texts("groups", s.groups), texts("roles", s.roles)}
}

func (t *teller) operandSubject() *subject {
	if len(t.Operands) > 0 {
		if id, isText := t.Operands[0].(ast.String); isText {
			return t.subject(string(id))
		}
	}
	return nil
}

func (t *teller) rolesOfOperand() bool {
	s := t.operandSubject()
	return s != nil && t.pass(t.holds(s, s.roles), s.values()...)
}

func (t *teller) groupsOfOperand() bool {
	s := t.operandSubject()
	switch {
	case s == nil:
		return false
	case !s.isKnown():
		return t.pass(t.unknown(s.id), s.values()...)
	case len(s.groups) == 0:
		return t.pass(phrase.Text(s.id)+" is in no group", s.values()...)
	}
	return t.pass(phrase.Text(s.id)+" is in "+phrase.Named("group", s.groups), s.values()...)
}

// nearlyHolds says how a subject only just fails to hold a role, or returns "".
func (t *teller) nearlyHolds(s *subject, role string) string {
	bindings, missing := t.part("role_bindings")
	binding := policies.Field(bindings, role)
	subjects := policies.Field(binding, "subjects")
	switch {
	case bindings == nil:
		return missing
	case binding == nil:
		return "nothing in role_bindings binds " + phrase.Text(role) + t.hint(alike(role, keysOf(bindings)))
	case !policies.NewDocument(subjects).IsObject():
		return `its binding must be like {"subjects": {"ids": […]}}, and is ` + phrase.Value(binding)
	}
	if miss := t.nearlyIn(s, "its binding", subjects, "ids"); miss != "" {
		return miss
	}
	const mostGroups = 20
	ids := idsOf(binding)
	for _, id := range ids[:min(len(ids), mostGroups)] {
		if meant := phrase.Alike(id, slices.Values(s.groups)); meant != "" {
			return fmt.Sprintf("its binding lists %s, and the subject's group %s %s", phrase.Text(id), phrase.Text(meant), phrase.HowAlike(id, meant))
		}
		group := t.Read("object", "groups", id)
		if group == nil {
			continue
		}
		if miss := t.nearlyIn(s, "its group "+phrase.Text(id), group, "users"); miss != "" {
			return miss
		}
		for _, member := range library.Members(policies.Field(group, "users")) {
			if member != s.id && slices.Contains(s.groups, member) {
				return fmt.Sprintf("the group %s lists the subject's group %s, and groups do not nest", phrase.Text(id), phrase.Text(member))
			}
		}
	}
	return ""
}

// nearlyIn is for a group, or the subjects of a binding. Both take in those in a list, and those with some attributes.
func (t *teller) nearlyIn(s *subject, name string, members ast.Value, list string) string {
	listed := policies.Field(members, list)
	wanted, hasAttributes := policies.Field(members, "membership-attributes").(ast.Object)
	if _, isText := listed.(ast.String); isText {
		return fmt.Sprintf("the %s of %s are a string, not a list", list, name)
	}
	if meant := phrase.Alike(s.id, slices.Values(library.Members(listed))); meant != "" {
		return fmt.Sprintf("%s lists %s, which %s", name, phrase.Text(meant), phrase.HowAlike(s.id, meant))
	}
	if hasAttributes && s.attributes != nil {
		if misfit, _ := misfitOf("the subject", s.attributes, wanted); misfit != "" {
			return name + " goes by attributes, and " + misfit
		}
	}
	if listed == nil && !hasAttributes {
		clause, _ := phrase.Lacks(name, members, ast.String(list))
		return clause
	}
	return ""
}
