package steps

import (
	"regexp"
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

// mostListed is how many facts a sentence has.
const mostListed = 5

// withNearMissesKept puts those first, if there are more facts than a sentence has.
func withNearMissesKept(told *attemptReport) (facts []string) {
	if len(told.facts) <= mostListed {
		return told.facts
	}
	for _, found := range told.findings {
		if found.isNear {
			facts = append(facts, found.facts...)
		}
	}
	return append(facts, told.facts...)
}

// inWords lists the first few facts, each once.
func inWords(facts []string) string {
	distinct := fewFacts(facts)
	if len(distinct) > mostListed {
		distinct = append(distinct[:mostListed], "more")
	}
	if len(distinct) > 1 && strings.ContainsAny(strings.Join(distinct, ""), ",;") {
		return strings.Join(distinct, ", and ")
	}
	return phrase.And(distinct)
}

var (
	namesTheRequest = regexp.MustCompile(`\binput\b|the request`)
	quotedText      = regexp.MustCompile(`"(?:\\.|[^"\\])*"`)
)

// Because lists what made the rule hold, apart from the facts that some texts stand in and that say nothing of the request.
func (a *Account) Because(without ...string) string {
	return inWords(slices.DeleteFunc(slices.Clone(a.Facts), func(fact string) bool {
		isOfRequest := namesTheRequest.MatchString(quotedText.ReplaceAllString(fact, ""))
		return !isOfRequest && slices.ContainsFunc(without, func(text string) bool { return strings.Contains(fact, text) })
	}))
}
