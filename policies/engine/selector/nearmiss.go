package selector

import (
	"cmp"
	"maps"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/source"
)

// NearMiss finds a label but for whose spelling the structured selectors would
// decide the other way, or returns nil. applies is what they decide as it is.
func (s *Selector) NearMiss(labels policies.Labels, applies bool) *policies.NearMiss {
	var first *policies.NearMiss
	for _, matcher := range s.matchers {
		if applies && !matcher.Matches(labels) {
			continue
		}
		miss := matcher.NearMiss(labels)
		if applies && miss == nil {
			return nil // this selector would still pick the system
		}
		if first == nil {
			first = miss
		}
	}
	return first
}

// IsNear reports whether a system with this label is worth trying for a near miss.
func (s *Selector) IsNear(label policies.Label) bool {
	if s.Custom != nil {
		return s.Custom.correct(label) != label
	}
	return slices.ContainsFunc(s.matchers, func(matcher *policies.Matcher) bool { return matcher.IsNear(label) })
}

func foldedWords(modules []*source.Module) map[string]string {
	folded := map[string]string{}
	for _, word := range slices.Sorted(maps.Keys(source.Words(modules, nil))) {
		key := policies.FoldLabel(word)
		if _, isTaken := folded[key]; isTaken {
			word = "" // it knows several spellings
		}
		folded[key] = word
	}
	return folded
}

// Correct spells some labels as the selector's Rego does, and returns the first
// that this changes. That is nil if they differ from it in neither case nor spaces.
func (c *Custom) Correct(labels policies.Labels) (corrected policies.Labels, first *policies.NearMiss) {
	corrected = policies.Labels{}
	for _, label := range labels.Sorted() {
		meant := c.correct(label)
		corrected[meant.Key] = meant.Value
		if meant != label && first == nil {
			requirement := policies.Requirement{Key: meant.Key, Values: []string{meant.Value}}
			first = &policies.NearMiss{Label: label, Requirement: requirement, Cause: policies.ByCaseOrSpaces}
		}
	}
	return corrected, first
}

func (c *Custom) correct(label policies.Label) policies.Label {
	spell := func(text string) string { return cmp.Or(c.words[policies.FoldLabel(text)], text) }
	return policies.Label{Key: spell(label.Key), Value: spell(label.Value)}
}
