package remedy

import (
	"fmt"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// Move is one administrative change to a system: to an exception, or to one list of its object model.
type Move struct {
	summary string
	change  policies.Change
	target  string  // what it changes; a remedy changes nothing twice
	breadth float64 // roughly how much it opens up
}

const (
	// tieBreak is far less than one pair of action and resource, and so orders only moves that are otherwise alike.
	tieBreak = 1e-4
	// What Rego gives to a group or a role cannot be counted. It is taken for a little more than one action on "*".
	regoReach = 5000
	// A change for one subject comes before one for the whole system, unless it gives that subject nearly everything.
	exceptionBreadth = 1e7
	// Taking a subject out of a group or a role undoes what someone has decided of them.
	removalBreadth = 2e7
)

// grantDays is how long a proposed exception lasts.
const grantDays = 30

func (s *search) grant(name string, blocking obstacle) *Move {
	system := s.Denial.System
	ends, period := s.periodOfGrant()
	grant := policies.Grant{Name: name, Reason: "Lets a rule allow the request", ExpiresAt: &ends}
	if rule := blocking.rule; rule != nil {
		grant.Reason = fmt.Sprintf("Waives the rule at %s:%d", rule.Location.File, rule.Location.Line)
	}
	summary := fmt.Sprintf("grant %s the exception %s %s", system.Owner, phrase.Text(name), period)
	if lapsed := system.Grant(name); lapsed != nil && lapsed.ExpiresAt != nil {
		grant.Reason = lapsed.Reason
		summary = fmt.Sprintf("renew the exception %s of %s, which lapsed on %s, %s", phrase.Text(name), system.Owner, phrase.Time(*lapsed.ExpiresAt), period)
	}
	change := policies.Change{Kind: policies.System, ID: system.ID, Grants: &policies.ListEdit[policies.Grant]{Put: []policies.Grant{grant}}}
	return &Move{summary: summary, change: change, target: "exception " + name, breadth: exceptionBreadth + float64(s.Denial.RulesNaming(name))}
}

func (s *search) periodOfGrant() (ends time.Time, inWords string) {
	after := func(start time.Time) time.Time { return start.UTC().AddDate(0, 0, grantDays).Truncate(time.Minute) }
	if s.Denial.At.After(s.Now) {
		return after(s.Denial.At), "until " + phrase.Time(after(s.Denial.At))
	}
	return after(s.Now), fmt.Sprintf("for %d days", grantDays)
}

// Inputs returns the remedy as the API's list of ChangeInputs. One that replaces a list is refused
// if the system has changed since ifRevision, so that it cannot undo a later edit. That may be nil.
// A grant stays good whatever else changes, and so has it only if guardsGrants.
func (r Remedy) Inputs(ifRevision *int, guardsGrants bool) ast.Value {
	text := func(key, value string) [2]*ast.Term { return policies.Item(key, ast.String(value)) }
	var inputs []*ast.Term
	add := func(name string, fields ast.Object, isGuarded bool) {
		if isGuarded && ifRevision != nil {
			fields.Insert(ast.StringTerm("ifRevision"), ast.IntNumberTerm(*ifRevision))
		}
		inputs = append(inputs, ast.NewTerm(policies.Nest(fields, name)))
	}
	for _, change := range r.Changes() {
		if change.Grants != nil {
			grant := change.Grants.Put[0]
			input := ast.NewObject(text("name", grant.Name), text("reason", grant.Reason), text("expiresAt", grant.ExpiresAt.Format(time.RFC3339)))
			add("grantException", ast.NewObject(text("system", change.ID), policies.Item("input", input)), guardsGrants)
			continue
		}
		add("putData", ast.NewObject(text("owner", change.ID), text("path", change.Data.Written), policies.Item("value", change.Data.Value)), true)
	}
	return ast.NewArray(inputs...)
}

// Granted returns the names of the exceptions that it grants.
func (r Remedy) Granted() (names []string) {
	for _, move := range r {
		if grants := move.change.Grants; grants != nil {
			names = append(names, grants.Put[0].Name)
		}
	}
	return names
}

// ReplacesData reports whether any of its changes replaces a list.
func (r Remedy) ReplacesData() bool {
	for _, move := range r {
		if move.change.Data != nil {
			return true
		}
	}
	return false
}
