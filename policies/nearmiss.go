package policies

import (
	"slices"
	"strings"
	"unicode"

	"overrule/policies/globs"
)

// NearMiss is a label that a selector's requirement was probably meant to match, and does not.
type NearMiss struct {
	Label       Label
	Requirement Requirement
	Cause       MissCause
	IsExclude   bool // the system is selected, where it was meant to be left out
}

// MissCause says how a label differs from what is asked for.
type MissCause int

// The causes.
const (
	ByCaseOrSpaces MissCause = iota + 1
	BySpelling
	ByBooleanWord // yes for true
	ByShortStar   // * stops at - . and _
)

// FoldLabel returns a label's key or value without what is easily got wrong: letter case and spaces.
func FoldLabel(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
}

// NearMiss finds a label but for whose spelling the selector would decide the other way, or returns nil.
func (m *Matcher) NearMiss(labels Labels) *NearMiss {
	if m.Matches(labels) {
		for i := range m.exclude {
			if miss := m.exclude[i].nearMiss(labels); miss != nil {
				miss.IsExclude = true
				return miss
			}
		}
		return nil
	}
	if m.allSystems || slices.ContainsFunc(m.exclude, func(r requirementMatcher) bool { return r.metBy(labels) }) {
		return nil
	}
	var first *NearMiss
	for i := range m.include {
		if m.include[i].metBy(labels) {
			continue
		}
		miss := m.include[i].nearMiss(labels)
		if miss == nil {
			return nil
		}
		if first == nil {
			first = miss
		}
	}
	return first
}

// IsNear reports whether a label nearly meets any of the selector's requirements.
func (m *Matcher) IsNear(label Label) bool {
	isNear := func(r requirementMatcher) bool { return r.missCause(label) != 0 }
	return slices.ContainsFunc(m.include, isNear) || slices.ContainsFunc(m.exclude, isNear)
}

func (r *requirementMatcher) nearMiss(labels Labels) (first *NearMiss) {
	for key, value := range labels {
		label := Label{key, value}
		if cause := r.missCause(label); cause != 0 && (first == nil || key < first.Label.Key) {
			first = &NearMiss{Label: label, Requirement: r.Requirement, Cause: cause}
		}
	}
	return first
}

// missCause is 0 for a label that matches, or that is nowhere near.
func (r *requirementMatcher) missCause(label Label) MissCause {
	key := FoldLabel(label.Key)
	keyFits := r.folded.matchesKey(key)
	if !keyFits && r.wideKey != nil && r.wideKey.Match(label.Key) && !r.matchesKey(label.Key) && r.matchesValue(label.Value) {
		return ByShortStar
	}
	if !keyFits && !IsSureSlip(key, r.folded.Key) {
		return 0
	}
	value := FoldLabel(label.Value)
	switch {
	case r.matches(label.Key, label.Value):
		return 0
	case r.folded.matches(key, value):
		return ByCaseOrSpaces
	case keyFits && slices.ContainsFunc(r.wide, func(pattern *globs.Glob) bool { return pattern.Match(label.Value) }):
		return ByShortStar
	case keyFits && slices.ContainsFunc(r.folded.Values, func(wanted string) bool { return isSameBoolean(value, wanted) }):
		return ByBooleanWord
	case !keyFits && r.folded.matchesValue(value):
		return BySpelling
	case keyFits && slices.ContainsFunc(r.folded.Values, func(wanted string) bool { return IsSureSlip(value, wanted) }):
		return BySpelling
	}
	return 0
}

func isSameBoolean(written, wanted string) bool {
	_, isBoolean := BooleanIn(written)
	return isBoolean && FoldValue(written) == FoldValue(wanted)
}

// wideGlob returns a pattern with a * that stops at nothing, or nil if it has no *.
func wideGlob(pattern string) *globs.Glob {
	if !strings.Contains(pattern, "*") {
		return nil
	}
	wide, err := globs.Compile(pattern)
	if err != nil {
		return nil
	}
	return wide
}

// foldedTwin returns the requirement that folded labels are held to.
func foldedTwin(r requirementMatcher) *requirementMatcher {
	folded := Requirement{Key: FoldLabel(r.Key)}
	for _, value := range r.Values {
		folded.Values = append(folded.Values, FoldLabel(value))
	}
	twin, err := compileRequirement(folded)
	if err != nil {
		return &r // folding can spoil a range such as [Z-a]
	}
	return &twin
}

// MatchesNoLabels says why a selector can match no system, whatever its labels, or returns "".
func (s Selector) MatchesNoLabels() string {
	if s.AllSystems {
		return ""
	}
	if len(s.Include) == 0 {
		return "it has no include; to start from every system, say allSystems: true"
	}
	for _, included := range s.Include {
		if slices.ContainsFunc(s.Exclude, included.implies) {
			return "it excludes " + included.String() + ", which it also includes"
		}
	}
	return ""
}
