package policies

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Membership puts one subject into a group or a role's binding of a system's stored object model, or takes it out.
// The list is edited as it is when the change commits, so two of these never undo each other.
type Membership struct {
	Of       MembershipKind `json:"of"`
	Name     string         `json:"name"` // the group's or the role's
	Subject  string         `json:"subject"`
	IsListed bool           `json:"listed"`
}

// MembershipKind is also what the caller's input calls the Name.
type MembershipKind string

// The kinds.
const (
	OfGroup MembershipKind = "group"
	OfRole  MembershipKind = "role"
)

// List is where the list lies in the system's data.
func (m *Membership) List() []string {
	if m.Of == OfGroup {
		return []string{"object", "groups", m.Name, "users"}
	}
	return []string{"object", "role_bindings", m.Name, "subjects", "ids"}
}

func (c *Change) applyMembership(owner *Owner) []*Error {
	if c.Membership == nil {
		return nil
	}
	list, err := c.Membership.edited(owner)
	if err != nil {
		return []*Error{err}
	}
	owner.Data = owner.Data.Put(list, c.Membership.List()...)
	return nil
}

func (m *Membership) edited(owner *Owner) (ast.Value, *Error) {
	if err := CheckName("the subject", m.Subject); err != nil {
		return nil, err.In("subject")
	}
	if err := m.checkPlace(owner); err != nil {
		return nil, err.In(string(m.Of))
	}
	stored := owner.Data.At(m.List()...).Value()
	items, _ := Items(stored)
	subject := ast.StringTerm(m.Subject)
	switch isThere := slices.ContainsFunc(items, subject.Equal); {
	case m.IsListed && isThere:
		return stored, nil
	case m.IsListed && slices.IsSortedFunc(items, ast.TermValueCompare):
		place, _ := slices.BinarySearchFunc(items, subject, ast.TermValueCompare)
		return ast.NewArray(slices.Insert(slices.Clone(items), place, subject)...), nil
	case m.IsListed:
		return ast.NewArray(append(slices.Clone(items), subject)...), nil
	case isThere:
		return ast.NewArray(slices.DeleteFunc(slices.Clone(items), subject.Equal)...), nil
	}
	// To say nothing would let a misspelt leaver keep their access.
	return nil, Errorf(NotFound, "the %s %s does not list %s%s", m.Of, Quote(m.Name), Quote(m.Subject), DidYouMean(m.Subject, slices.Values(Strings(stored)))).In("subject")
}

// checkPlace refuses a group or a role that the data lacks, which is more likely misspelt than new, and data of another shape.
func (m *Membership) checkPlace(owner *Owner) *Error {
	list := m.List()
	known := owner.Data.At(list[:2]...).Keys()
	if m.Of == OfRole {
		known = append(known, owner.Data.At("object", "roles").Keys()...)
	}
	if !slices.Contains(known, m.Name) {
		return Errorf(NotFound, "the data of %s has no %s %s%s", owner, m.Of, Quote(m.Name), DidYouMean(m.Name, slices.Values(known)))
	}
	for i := range list {
		if above := owner.Data.At(list[:i]...); above != nil && !above.IsObject() {
			return Errorf(Invalid, "the data at %s is not an object", Quote(FormatDataPath(list[:i])))
		}
	}
	switch owner.Data.At(list...).Value().(type) {
	case nil, ast.Null, *ast.Array:
		return nil
	}
	return Errorf(Invalid, "the data at %s is not a list", Quote(FormatDataPath(list)))
}
