package policies

import (
	"slices"
	"sync"

	"github.com/gobwas/glob"
)

// WithinAny reports whether s can match no system that none of some others does.
// It may share the values of one requirement out among them.
func (s Selector) WithinAny(others []Selector) bool {
	if slices.ContainsFunc(others, s.Within) {
		return true
	}
	for i, requirement := range s.Include {
		isLeftOut := func(value string) bool {
			part := s
			part.Include = slices.Clone(s.Include)
			part.Include[i].Values = []string{value}
			return !slices.ContainsFunc(others, part.Within)
		}
		if len(requirement.Values) > 1 && !slices.ContainsFunc(requirement.Values, isLeftOut) {
			return true
		}
	}
	return false
}

// Within reports whether s can match no system, present or future, that other
// does not. It knows little of how one glob lies within another, so it errs towards false.
func (s Selector) Within(other Selector) bool {
	if !s.AllSystems && len(s.Include) == 0 {
		return true
	}
	if !other.AllSystems {
		if s.AllSystems || len(other.Include) == 0 {
			return false
		}
		for _, theirs := range other.Include {
			if !slices.ContainsFunc(s.Include, func(ours Requirement) bool { return ours.implies(theirs) }) {
				return false
			}
		}
	}
	for _, theirs := range other.Exclude {
		if !slices.ContainsFunc(s.Exclude, theirs.implies) {
			return false
		}
	}
	return true
}

func (r Requirement) implies(other Requirement) bool {
	if r.Key != other.Key {
		return false
	}
	if len(other.Values) == 0 {
		return true
	}
	return len(r.Values) > 0 && other.takesAll(r.Values)
}

// takesAll reports whether the requirement is met by whatever some globs match.
func (r Requirement) takesAll(patterns []string) bool {
	if slices.Contains(r.Values, "**") {
		return true
	}
	compiled := sync.OnceValues(func() (requirementMatcher, *Error) { return compileRequirement(r) })
	for _, pattern := range patterns {
		if slices.Contains(r.Values, pattern) || slices.Contains(r.Values, widenStars(pattern)) {
			continue
		}
		matcher, err := compiled()
		isPlain := glob.QuoteMeta(pattern) == pattern
		if err != nil || !isPlain || !matcher.matchesValue(pattern) {
			return false
		}
	}
	return true
}
