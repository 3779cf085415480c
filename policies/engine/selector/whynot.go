package selector

import (
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/phrase"
)

// WhyNot explains why a system with these labels is not selected, by the selector that came closest.
func (s *Selector) WhyNot(labels policies.Labels) (summary string, closest policies.Match) {
	distance := func(match policies.Match) int { return len(match.Unmet) + len(match.ExcludedBy) }
	for _, matcher := range s.matchers {
		match := matcher.Explain(labels)
		isCloser := distance(match) > 0 && distance(match) < distance(closest)
		if distance(closest) == 0 || isCloser {
			closest = match
		}
	}
	var reasons []string
	for _, unmet := range closest.Unmet {
		reasons = append(reasons, "has no label that matches "+unmet.String()+instead(unmet, labels))
	}
	for _, label := range closest.ExcludedBy {
		reasons = append(reasons, "is excluded by its label "+label.Key+"="+label.Value)
	}
	switch {
	case s.Custom != nil:
		return "The stack's selector Rego does not select the system" + s.Custom.labelsRead(labels) + ".", closest
	case len(s.matchers) == 0:
		return "The stack has no selector.", closest
	case len(reasons) == 0:
		return "The stack's selector includes nothing.", closest
	}
	return "The system " + strings.Join(reasons, " and ") + ".", closest
}

// instead gives the labels that a system has in place of the one that is asked for.
func instead(unmet policies.Requirement, labels policies.Labels) string {
	// A key may be a glob.
	byKey, _ := policies.Selector{Include: []policies.Requirement{{Key: unmet.Key}}}.Compile()
	var found []string
	for _, label := range labels.Sorted() {
		hasKey := byKey != nil && byKey.Matches(policies.Labels{label.Key: label.Value})
		hasValue := slices.Contains(unmet.Values, label.Value) // as env=prod does, for environment=prod
		if hasKey || (hasValue && startAlike(unmet.Key, label.Key)) || phrase.Alike(unmet.Key, slices.Values([]string{label.Key})) != "" {
			found = append(found, inWords(label))
		}
	}
	if len(found) == 0 {
		return ""
	}
	return " (" + phrase.And(found) + howNear(unmet, labels) + ")"
}

func startAlike(a, b string) bool { return strings.HasPrefix(a, b) || strings.HasPrefix(b, a) }

var missCauses = map[policies.MissCause]string{
	policies.ByCaseOrSpaces: ", which differs only in case or spaces",
	policies.BySpelling:     ", which is spelt almost alike",
	policies.ByBooleanWord:  ", and labels are compared as text",
	policies.ByShortStar:    ", and * stops at - . and _",
}

func howNear(unmet policies.Requirement, labels policies.Labels) string {
	if matcher, err := (policies.Selector{Include: []policies.Requirement{unmet}}).Compile(); err == nil {
		if miss := matcher.NearMiss(labels); miss != nil {
			return missCauses[miss.Cause]
		}
	}
	return ""
}

func inWords(label policies.Label) string {
	return "its " + phrase.Cut(label.Key, 100) + " is " + phrase.Text(label.Value)
}

// labelsRead gives the labels whose keys the selector's Rego names.
func (c *Custom) labelsRead(labels policies.Labels) string {
	var found []string
	for _, label := range labels.Sorted() {
		if _, isNamed := c.words.keys[policies.FoldLabel(label.Key)]; isNamed {
			found = append(found, inWords(label))
		}
	}
	if len(found) == 0 {
		return ""
	}
	return ": " + phrase.And(found)
}
