package policies

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

// NearMiss is a label that a selector's requirement was probably meant to match, and does not.
type NearMiss struct {
	Label       Label
	Requirement Requirement
	Cause       MissCause
	IsCaseToo   bool // letter case or spaces are a second cause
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
		if unicode.IsSpace(r) || (r > unicode.MaxASCII && unicode.Is(unicode.Cf, r)) {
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

// FoldedLabel is a label with its folded form, which is worked out once for all the selectors that it is held to.
type FoldedLabel struct {
	Label
	folded Label
}

// Fold prepares a label for IsNear.
func (l Label) Fold() FoldedLabel { return FoldedLabel{l, Label{FoldLabel(l.Key), FoldLabel(l.Value)}} }

// IsNear reports whether a label nearly meets any of the selector's requirements.
func (m *Matcher) IsNear(label FoldedLabel) bool {
	for _, requirements := range [][]requirementMatcher{m.include, m.exclude} {
		for i := range requirements {
			if cause, _ := requirements[i].missCause(label); cause != 0 {
				return true
			}
		}
	}
	return false
}

func (r *requirementMatcher) nearMiss(labels Labels) (first *NearMiss) {
	for key, value := range labels {
		label := Label{key, value}
		cause, isCaseToo := r.missCause(label.Fold())
		if cause != 0 && (first == nil || key < first.Label.Key) {
			first = &NearMiss{Label: label, Requirement: r.Requirement, Cause: cause, IsCaseToo: isCaseToo}
		}
	}
	return first
}

// missCause is 0 for a label that matches, or that is nowhere near.
func (r *requirementMatcher) missCause(label FoldedLabel) (cause MissCause, isCaseToo bool) {
	key, value := label.folded.Key, label.folded.Value
	keyFits := r.folded.matchesKey(key)
	isKeySlip := !keyFits && IsSureSlip(key, r.folded.Key)
	if !keyFits && !isKeySlip && !r.foldedWide.matchesKey(key) {
		return 0, false
	}
	switch {
	case r.matches(label.Key, label.Value):
		return 0, false
	case r.folded.matches(key, value):
		return ByCaseOrSpaces, false
	case r.foldedWide.matches(key, value):
		return ByShortStar, !r.wide.matches(label.Key, label.Value)
	case keyFits && slices.ContainsFunc(r.folded.Values, func(wanted string) bool { return isSameBoolean(value, wanted) }):
		return ByBooleanWord, !r.matchesKey(label.Key)
	case isKeySlip && r.folded.matchesValue(value):
		return BySpelling, !r.matchesValue(label.Value) || hasOtherCase(label.Key, key, r.Key, r.folded.Key)
	}
	i := slices.IndexFunc(r.folded.Values, func(wanted string) bool { return keyFits && IsSureSlip(value, wanted) })
	if i < 0 {
		return 0, false
	}
	return BySpelling, !r.matchesKey(label.Key) || hasOtherCase(label.Value, value, r.Values[i], r.folded.Values[i])
}

// hasOtherCase reports whether folding changes just one of two texts.
func hasOtherCase(written, writtenFolded, wanted, wantedFolded string) bool {
	return (written == writtenFolded) != (wanted == wantedFolded)
}

func isSameBoolean(written, wanted string) bool {
	_, isBoolean := BooleanIn(written)
	return isBoolean && FoldValue(written) == FoldValue(wanted)
}

// globPart finds an escaped character, a list of characters, or a run of stars.
var globPart = regexp.MustCompile(`\\.|\[(\\.|[^\]])*\]|\*+`)

// widenStars returns a glob in which no star stops.
func widenStars(pattern string) string {
	return globPart.ReplaceAllStringFunc(pattern, func(part string) string {
		if part == "*" {
			return "**"
		}
		return part
	})
}

// respelt returns the requirement with its key and its values rewritten.
func (r requirementMatcher) respelt(rewrite func(string) string) *requirementMatcher {
	other := Requirement{Key: rewrite(r.Key)}
	for _, value := range r.Values {
		other.Values = append(other.Values, rewrite(value))
	}
	if other.Key == r.Key && slices.Equal(other.Values, r.Values) {
		return &r
	}
	twin, err := compileRequirement(other)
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
