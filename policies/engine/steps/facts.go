package steps

import (
	"slices"
	"strings"

	"overrule/policies/phrase"
)

// A fact is a clause that says what made a line hold.

// longestClause is more than a sentence keeps. Without it, helpers that each use the next twice would double their text at every level.
const longestClause = 2000

// fewFacts returns the first few that differ, each of a bounded length.
func fewFacts(facts []string) (few []string) {
	const most = 16
	for _, fact := range facts {
		fact = phrase.Cut(fact, longestClause)
		if len(few) < most && !slices.Contains(few, fact) {
			few = append(few, fact)
		}
	}
	return few
}

// inWords lists the first few facts.
func inWords(facts []string) string {
	const most = 5
	distinct := fewFacts(facts)
	if len(distinct) > most {
		distinct = append(distinct[:most], "more")
	}
	if len(distinct) > 1 && strings.ContainsAny(strings.Join(distinct, ""), ",;") {
		return strings.Join(distinct, ", and ")
	}
	return phrase.And(distinct)
}

// Because lists what made the rule hold, apart from the facts that some texts stand in.
func (a *Account) Because(without ...string) string {
	return inWords(slices.DeleteFunc(slices.Clone(a.Facts), func(fact string) bool {
		return slices.ContainsFunc(without, func(text string) bool { return strings.Contains(fact, text) })
	}))
}
