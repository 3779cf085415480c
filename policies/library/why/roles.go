package why

import (
	"fmt"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/library"
	"overrule/policies/phrase"
)

// side is the allow or the deny of a role.
type side struct{ key, verb string }

var (
	allows = side{"allow", "allows"}
	denies = side{"deny", "denies"}
)

// access is a request, tried against one side of the roles.
type access struct {
	*teller
	side
	who              *subject
	action, resource string
	defined          ast.Value
}

func (t *teller) roles(side side) bool {
	var fields []string
	for _, name := range []string{"subject", "action", "resource"} {
		field, isText := t.field(name)
		if !isText {
			return false
		}
		fields = append(fields, field)
	}
	defined, missing := t.part("roles")
	if defined == nil {
		return t.fail(missing)
	}
	a := &access{teller: t, side: side, who: t.subject(fields[0]), action: fields[1], resource: fields[2], defined: defined}
	if covering := slices.DeleteFunc(slices.Clone(a.who.roles), a.doesNotCover); len(covering) > 0 {
		return a.matched(covering[0], covering[1:])
	}
	return a.unmatched()
}

func (a *access) doesNotCover(role string) bool {
	return !library.RoleCovers(policies.Field(a.defined, role), a.key, a.action, a.resource)
}

func (a *access) entries(role, connective string) []library.Entry {
	return library.EntriesOf(policies.Field(a.defined, role), a.key, connective)
}

func inWords(entry *library.Entry) string {
	return phrase.And(phrase.Quoted(entry.Actions)) + " on " + phrase.And(phrase.Quoted(entry.Resources))
}

func (a *access) values(role string, entry *library.Entry) []Value {
	return []Value{text("role", role), texts("actions", entry.Actions), texts("resources", entry.Resources), text("input.action", a.action), text("input.resource", a.resource)}
}

func (a *access) matched(role string, others []string) bool {
	entry := library.Covering(a.entries(role, "include"), a.action, a.resource)
	a.pass(a.holds(a.who, a.who.roles), a.who.values()...)
	a.pass(fmt.Sprintf("the role %s %s %s", phrase.Text(role), a.verb, inWords(entry)), a.values(role, entry)...)
	a.Cause = fmt.Sprintf("%s, which %s %s", a.holds(a.who, []string{role}), a.verb, inWords(entry))
	for _, exclusion := range a.entries(role, "exclude") {
		if fit := a.fitOf(role, exclusion); fit.isOnlyNear() {
			a.Cause += a.hint("its exclude does not take that back, since " + fit.miss)
			break
		}
	}
	// Each of these has to go before the denial does.
	if a.side == denies && len(others) > 0 {
		a.Cause += "; it is also denied by " + phrase.Named("role", others)
	}
	return true
}

func (a *access) unmatched() bool {
	holds := a.holds(a.who, a.who.roles)
	a.Checks = append(a.Checks, Check{Held: len(a.who.roles) > 0, Says: holds, Values: a.who.values()})
	closest := a.closest()
	would := ""
	if a.side == allows {
		would = a.wouldAllow()
	}
	a.Cause = fmt.Sprintf("no role %s %s on %s: %s", a.verb, phrase.Text(a.action), phrase.Text(a.resource), phrase.Join("; ", holds, closest, would))
	return false
}

// fit is how near one entry of a role came to a request.
type fit struct {
	role                   string
	entry                  library.Entry
	hasAction, hasResource bool
	nearly                 int    // how many of the other two it nearly has
	miss                   string // how, for the first of those
}

func (f fit) score() int {
	score := 2 * f.nearly
	if f.hasAction {
		score += 3
	}
	if f.hasResource {
		score += 4
	}
	if f.isOnlyNear() {
		score += 10
	}
	return score
}

// isOnlyNear is true if the entry would cover the request but for near misses.
func (f fit) isOnlyNear() bool {
	return f.nearly == 2 || (f.nearly == 1 && (f.hasAction || f.hasResource))
}

func (a *access) fitOf(role string, entry library.Entry) fit {
	f := fit{role: role, entry: entry}
	try := func(patterns []string, text string) (matches bool) {
		_, matches = library.FirstMatch(patterns, library.RoleStops, text)
		if matches {
			return true
		}
		if miss := nearAnyGlob(patterns, library.RoleStops, text); miss != "" {
			f.nearly++
			f.miss = phrase.Join(", and ", f.miss, miss)
		}
		return false
	}
	f.hasAction = try(entry.Actions, a.action)
	f.hasResource = try(entry.Resources, a.resource)
	return f
}

func nearAnyGlob(patterns []string, stops, text string) string {
	const mostTried = 200
	for _, pattern := range patterns[:min(len(patterns), mostTried)] {
		if miss := phrase.NearGlob(pattern, stops, text); miss != "" {
			return miss
		}
	}
	return ""
}

// closest says which of the subject's roles came closest, and what kept it from covering the request.
func (a *access) closest() string {
	const mostEntries = 100
	var fits []fit
	for _, role := range a.who.roles {
		included := a.entries(role, "include")
		if library.Covering(included, a.action, a.resource) != nil {
			exclusion := library.Covering(a.entries(role, "exclude"), a.action, a.resource)
			a.IsNear = true
			a.fail(fmt.Sprintf("the role %s includes it, but excludes %s", phrase.Text(role), inWords(exclusion)), a.values(role, exclusion)...)
			return a.Cause
		}
		for _, entry := range included[:min(len(included), mostEntries-len(fits))] {
			fits = append(fits, a.fitOf(role, entry))
		}
	}
	var best fit
	if len(fits) > 0 {
		best = slices.MaxFunc(fits, func(f, other fit) int { return f.score() - other.score() })
	}
	if fault := a.faultInRoles(); fault != "" && !best.isOnlyNear() {
		a.IsNear = true
		a.fail(fault)
		return fault
	}
	if len(fits) == 0 {
		return ""
	}
	says := fmt.Sprintf("the role %s comes closest, and %s only %s", phrase.Text(best.role), a.verb, inWords(&best.entry))
	if len(a.entries(best.role, "include")) > 1 {
		says = fmt.Sprintf("the role %s comes closest, with an entry that %s only %s", phrase.Text(best.role), a.verb, inWords(&best.entry))
	}
	if best.isOnlyNear() {
		a.IsNear = true
		says = fmt.Sprintf("the role %s comes closest, but %s", phrase.Text(best.role), best.miss)
	}
	a.fail(says, a.values(best.role, &best.entry)...)
	return says
}

// faultInRoles finds one of the subject's roles that is not defined, or not in the shape that the library reads.
func (a *access) faultInRoles() string {
	for _, name := range a.who.roles {
		role := policies.Field(a.defined, name)
		called := "the role " + phrase.Text(name)
		if role == nil {
			return called + " is bound, but is not in data.object.roles" + a.hint(alike(name, keysOf(a.defined)))
		}
		side := policies.Field(role, a.key)
		if side == nil {
			if clause, isNear := phrase.Lacks(called, role, ast.String(a.key)); isNear || (a.side == allows && policies.Field(role, denies.key) == nil) {
				return clause
			}
			continue
		}
		if fault := faultInSide("the "+a.key+" of "+called, side); fault != "" {
			return fault
		}
	}
	return ""
}

func faultInSide(called string, side ast.Value) string {
	include := policies.Field(side, "include")
	entries, isList := policies.Items(include)
	switch {
	case include == nil:
		return called + ` has no "include" list, which is where its entries go`
	case !isList:
		return `the "include" of ` + called + " is not a list"
	}
	for _, entry := range entries {
		for _, key := range []string{"actions", "resources"} {
			list := policies.Field(entry.Value, key)
			if list == nil {
				clause, _ := phrase.Lacks("an entry in "+called, entry.Value, ast.String(key))
				return clause
			}
			if ast.IsScalar(list) {
				return fmt.Sprintf("the %s of an entry in %s are %s, and not a list", key, called, phrase.Value(list))
			}
		}
	}
	return ""
}

// wouldAllow names the roles that would, and says if the subject only just fails to hold one.
func (a *access) wouldAllow() string {
	would := slices.DeleteFunc(keysOf(a.defined), a.doesNotCover)
	if len(would) == 0 {
		return a.nearlyAllows()
	}
	deniesToo := func(role string) bool {
		return library.RoleCovers(policies.Field(a.defined, role), denies.key, a.action, a.resource)
	}
	useful := slices.DeleteFunc(slices.Clone(would), deniesToo)
	if len(useful) == 0 {
		says := phrase.Named("role", would) + " would allow it, but would deny it too"
		a.fail(says, texts("roles", would))
		return says
	}
	would = useful
	says := phrase.Named("role", would) + " would allow it"
	const mostLookedInto = 3
	for _, role := range would[:min(len(would), mostLookedInto)] {
		if !a.who.isKnown() && a.IsNear {
			break
		}
		if miss := a.nearlyHolds(a.who, role); miss != "" {
			a.IsNear = true
			if len(would) > 1 {
				says += "; as for " + phrase.Text(role) + ", " + miss
			} else {
				says += ", but " + miss
			}
			break
		}
	}
	a.fail(says, texts("roles", would))
	return says
}

// nearlyAllows is for a request that no role at all allows, perhaps since it is misspelt.
func (a *access) nearlyAllows() string {
	const mostEntries = 100
	if a.IsNear {
		return ""
	}
	says := "none of the model's roles would allow it"
	tried := 0
	for _, role := range keysOf(a.defined) {
		for _, entry := range a.entries(role, "include") {
			tried++
			if tried > mostEntries || a.IsNear || slices.Contains(a.who.roles, role) {
				break
			}
			if fit := a.fitOf(role, entry); fit.isOnlyNear() {
				says += a.hint(fmt.Sprintf("in the role %s, %s", phrase.Text(role), fit.miss))
			}
		}
	}
	a.fail(says)
	return says
}
