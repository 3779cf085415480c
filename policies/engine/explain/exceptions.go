package explain

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/phrase"
)

// Exceptions is what a system says of its own, whether or not it holds them.
type Exceptions struct {
	Grants   []policies.Grant
	Declared []string // in its features, perhaps under a condition
	Now      time.Time
}

// waiving is the sets of exceptions, each of which would keep a rule from firing or, unless isWhole, would take some of its denials away.
type waiving struct {
	sets    [][]string
	isWhole bool
}

// findWaivers runs a rule with the exceptions that it names, and with some others.
func (x *Explainer) findWaivers(outcome *RuleOutcome, others []string) waiving {
	lookups := x.lookupsOf(outcome.rule)
	// A rule that any exception waives says nothing of those that it does not name.
	if lookups.Others && x.isWaivedBy(outcome, []string{"\x00no one's exception"}) {
		others = nil
	}
	candidates := slices.Concat(outcome.rule.Lookups.Names, others, lookups.Names)
	held := x.Run.Documents.Held
	var tried []string
	const mostTried = 16
	for _, name := range candidates {
		if len(tried) < mostTried && lookups.Includes(name) && policies.CheckName("", name) == nil && !slices.Contains(held, name) && !slices.Contains(tried, name) {
			tried = append(tried, name)
		}
	}
	sets := smallestSets(tried, func(names []string) bool { return x.leftWith(outcome, names) == 0 })
	if sets != nil {
		return waiving{sets: sets, isWhole: true}
	}
	return waiving{sets: smallestSets(tried, func(names []string) bool { return x.isWaivedBy(outcome, names) })}
}

// smallestSets returns each name that suffices alone. If none does, it returns a few that do together, or nil.
func smallestSets(names []string, suffice func([]string) bool) (sets [][]string) {
	for _, name := range names {
		if suffice([]string{name}) {
			sets = append(sets, []string{name})
		}
	}
	if len(sets) > 0 || len(names) < 2 || !suffice(names) {
		return sets
	}
	for _, name := range slices.Clone(names) {
		if fewer := slices.DeleteFunc(slices.Clone(names), func(other string) bool { return other == name }); suffice(fewer) {
			names = fewer
		}
	}
	return [][]string{names}
}

// missedIn returns the lapsed exceptions that a cause names, for a rule that fires only with one.
func (x *Explainer) missedIn(outcome *RuleOutcome, cause string, exceptions Exceptions) []string {
	return slices.DeleteFunc(exceptions.lapsedNames(), func(name string) bool {
		return !x.lookupsOf(outcome.rule).Includes(name) || !strings.Contains(cause, phrase.Text(name))
	})
}

// isWaivedBy is also true if only some of the rule's denials go.
func (x *Explainer) isWaivedBy(outcome *RuleOutcome, names []string) bool {
	left := x.leftWith(outcome, names)
	return left == 0 || left < denialsOf(outcome)
}

// leftWith runs a rule with some more exceptions, and counts its denials. Of a rule that gave none, it counts all decisions.
func (x *Explainer) leftWith(outcome *RuleOutcome, names []string) int {
	result := x.Run.With(x.Run.Documents.With(names)).Rule(x.Evaluator, outcome.rule)
	switch {
	case result.Problem != nil:
		return math.MaxInt
	case denialsOf(outcome) == 0:
		return len(result.Decisions)
	}
	return countDenials(result.Decisions)
}

func denialsOf(outcome *RuleOutcome) int {
	var given []*ast.Term
	for _, decision := range outcome.Results {
		given = append(given, ast.NewTerm(decision.Value))
	}
	return countDenials(given)
}

func (e Exceptions) grant(name string) *policies.Grant {
	return (&policies.Owner{Grants: e.Grants}).Grant(name)
}

func (e Exceptions) lapsedNames() (names []string) {
	for _, grant := range e.Grants {
		if !grant.ActiveAt(e.Now) {
			names = append(names, grant.Name)
		}
	}
	return names
}

// lapsed says when the first of some exceptions to have lapsed did, or returns "".
func (e Exceptions) lapsed(names []string) string {
	for _, name := range names {
		if grant := e.grant(name); grant != nil && !grant.ActiveAt(e.Now) {
			return "the system held " + phrase.Text(name) + ", but it lapsed on " + phrase.Time(*grant.ExpiresAt)
		}
	}
	return ""
}

func (e Exceptions) held(names []string) string {
	clause := "the system holds " + phrase.Named("exception", names)
	if grant := e.grant(names[0]); len(names) == 1 && grant != nil && grant.ExpiresAt != nil && grant.ActiveAt(e.Now) && !slices.Contains(e.Declared, names[0]) {
		clause += " until " + phrase.Time(*grant.ExpiresAt)
	}
	return clause
}

// describeWaivers names some exceptions, and says how the system stands to them. It returns "" for none.
func (e Exceptions) describeWaivers(waivable waiving, held []string) string {
	names := slices.Concat(waivable.sets...)
	if len(names) == 0 {
		return ""
	}
	waivers := "the exception " + phrase.Or(phrase.Quoted(names))
	if len(waivable.sets[0]) > 1 {
		waivers = phrase.Named("exception", names) + " together"
	}
	waived := "only some of its denials"
	if waivable.isWhole {
		waived = "it"
	}
	clause := waivers + " would waive " + waived
	if lapsed := e.lapsed(names); lapsed != "" {
		if len(names) == 1 {
			lapsed = "the system held that, but it lapsed on " + phrase.Time(*e.grant(names[0]).ExpiresAt)
		}
		return clause + ", and " + lapsed
	}
	for _, name := range names {
		if slices.Contains(e.Declared, name) {
			return clause + ", and the system's features declare " + phrase.Text(name) + ", but not for this request"
		}
		if meant := phrase.Alike(name, slices.Values(held)); meant != "" {
			return clause + ", and the system holds only " + phrase.Text(meant) + ", which " + phrase.HowAlike(name, meant)
		}
		if i := slices.IndexFunc(held, func(other string) bool { return endAlike(name, other) }); i >= 0 {
			return clause + ", and the system holds " + phrase.Text(held[i]) + ", which is another name"
		}
	}
	if len(names) > 1 {
		return clause + ", and the system holds none of them"
	}
	return clause + ", and the system does not hold that"
}

// endAlike is true of two names that differ only before their last dot, where a stack's id often stands.
func endAlike(a, b string) bool {
	return a[strings.LastIndex(a, ".")+1:] == b[strings.LastIndex(b, ".")+1:]
}
