package selector

import (
	"cmp"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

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
func (s *Selector) IsNear(label policies.FoldedLabel) bool {
	if s.Custom != nil {
		return s.Custom.correct(label.Label) != label.Label
	}
	return slices.ContainsFunc(s.matchers, func(matcher *policies.Matcher) bool { return matcher.IsNear(label) })
}

// words are the texts in selector Rego that may stand for a label's key or its value.
type words struct{ keys, values spellings }

// spellings holds texts by their folded form. One that is spelt in several ways is "".
type spellings map[string]string

func (s spellings) add(text string) {
	folded := policies.FoldLabel(text)
	if known, isKnown := s[folded]; isKnown && known != text {
		text = ""
	}
	s[folded] = text
}

func (s spellings) correct(text string) string { return cmp.Or(s[policies.FoldLabel(text)], text) }

func wordsOf(modules []*source.Module) words {
	found := words{keys: spellings{}, values: spellings{}}
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(node any) (skipInside bool) {
		switch node := node.(type) {
		case ast.String:
			found.keys.add(string(node))
			found.values.add(string(node))
		case ast.Ref:
			// A step of a path, as in data.metadata or labels.team, is no label's value.
			for _, step := range node {
				if text, isText := step.Value.(ast.String); isText {
					found.keys.add(string(text))
				} else {
					visitor.Walk(step)
				}
			}
			return true
		}
		return false
	})
	for _, module := range modules {
		module.Walk(visitor)
	}
	return found
}

// NearMiss finds a label that, spelt as the selector's Rego spells it, helps to turn the outcome.
// It returns nil if there is none. turns says whether some labels give the other outcome.
func (c *Custom) NearMiss(labels policies.Labels, turns func(policies.Labels) bool) *policies.NearMiss {
	suspects := slices.DeleteFunc(labels.Sorted(), func(label policies.Label) bool {
		meant := c.correct(label)
		_, isTaken := labels[meant.Key]
		return meant == label || (meant.Key != label.Key && isTaken)
	})
	if len(suspects) == 0 || !turns(c.withCorrected(labels, suspects)) {
		return nil
	}
	for len(suspects) > 1 && turns(c.withCorrected(labels, suspects[1:])) {
		suspects = suspects[1:]
	}
	meant := c.correct(suspects[0])
	requirement := policies.Requirement{Key: meant.Key, Values: []string{meant.Value}}
	return &policies.NearMiss{Label: suspects[0], Requirement: requirement, Cause: policies.ByCaseOrSpaces}
}

func (c *Custom) withCorrected(labels policies.Labels, wrong []policies.Label) policies.Labels {
	corrected := maps.Clone(labels)
	for _, label := range wrong {
		meant := c.correct(label)
		delete(corrected, label.Key)
		corrected[meant.Key] = meant.Value
	}
	return corrected
}

func (c *Custom) correct(label policies.Label) policies.Label {
	return policies.Label{Key: c.words.keys.correct(label.Key), Value: c.words.values.correct(label.Value)}
}
