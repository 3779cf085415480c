package engine

import (
	"context"
	"slices"
	"strings"

	"overrule/policies"
)

// Stack is a stack made ready to decide. It is compiled once, and shared by all its systems.
type Stack struct {
	Policy
	*reach
}

// reach is which systems a stack selects.
type reach struct {
	// Effective are the structured selectors, whether given so or read from Rego
	// of the usual form. There are none if custom is set.
	Effective    []policies.Selector
	matchers     []*policies.Matcher
	custom       *customSelector
	sources      []policies.Module // its selector modules
	selectorErrs []*policies.Error
}

// IsCustom reports whether Rego that is not of the usual form selects its systems.
func (s *Stack) IsCustom() bool { return s.custom != nil }

// SelectorPaths returns the paths of the modules that hold its selector.
func (s *Stack) SelectorPaths() []string {
	paths := make([]string, len(s.sources))
	for i, source := range s.sources {
		paths[i] = source.Path
	}
	return paths
}

// HasSelectorOf reports whether its selector modules are those of another version of the stack.
func (s *Stack) HasSelectorOf(other *Stack) bool { return slices.Equal(s.sources, other.sources) }

// SelectorReads reports whether its custom selector reads the stack's own
// document at a path, such as a list of system ids in its data.
func (s *Stack) SelectorReads(path []string) bool {
	return s.custom != nil && home(s.Owner).child(path...).overlapsAny(s.custom.reads)
}

func (g *Graph) newStack(ctx context.Context, owner *policies.Owner, previous *Stack, recompile bool) *Stack {
	source := g.sources.Get(owner.ID)
	s := &Stack{}
	if recompile {
		c, l := g.compile(ctx, owner, source)
		l.release()
		s.Policy, s.reach = newPolicy(owner, c), g.newReach(ctx, owner, source, c)
	} else {
		s.Policy, s.reach = newPolicy(owner, previous.compiled), previous.reach
		if !sameSelectors(owner.Selectors, previous.Selectors) {
			s.reach = g.newReach(ctx, owner, source, &compiled{})
		}
	}
	s.broken = append(s.broken, s.selectorErrs...)
	return s
}

func sameSelectors(a, b []policies.Selector) bool {
	return slices.EqualFunc(a, b, policies.Selector.Equal)
}

func (g *Graph) newReach(ctx context.Context, owner *policies.Owner, source *unit, c *compiled) *reach {
	r := &reach{Effective: owner.Selectors, sources: selectorSources(owner, source)}
	if len(source.selectors) > 0 {
		var usual bool
		if r.Effective, usual = readUsualSelectors(source.selectors); !usual && len(c.errs) == 0 {
			r.custom, r.selectorErrs = g.compileSelector(ctx, owner, source, c)
		}
	}
	for _, selector := range r.Effective {
		matcher, err := selector.Compile()
		if err != nil {
			r.selectorErrs = append(r.selectorErrs, err)
			continue
		}
		r.matchers = append(r.matchers, matcher)
	}
	return r
}

func selectorSources(owner *policies.Owner, source *unit) []policies.Module {
	return slices.DeleteFunc(slices.Clone(owner.Modules), func(m policies.Module) bool {
		return !slices.ContainsFunc(source.selectors, func(s *module) bool { return s.name == owner.File(m.Path) })
	})
}

// SelectorModules returns those of a stack's modules that hold its selector.
func SelectorModules(owner *policies.Owner, limits *policies.Limits) []policies.Module {
	candidates := *owner
	candidates.Modules = slices.DeleteFunc(slices.Clone(owner.Modules), func(m policies.Module) bool {
		return !m.In("selectors") && !strings.Contains(m.Source, "selectors")
	})
	return selectorSources(&candidates, parseOwner(&candidates, limits.Nesting))
}

// selectsAsBefore reports whether the stack is sure to pick the systems that it did.
func (s *Stack) selectsAsBefore(previous *Stack) bool {
	if previous == nil || (s.Enforcement == policies.Disabled) != (previous.Enforcement == policies.Disabled) ||
		len(s.broken)+len(previous.broken) > 0 {
		return false
	}
	if s.custom != nil {
		return s.custom.selfContained && s.HasSelectorOf(previous)
	}
	return previous.custom == nil && sameSelectors(s.Effective, previous.Effective)
}

// MatchedLabels returns the labels by which the stack's selectors picked a system.
func (s *Stack) MatchedLabels(labels policies.Labels) []policies.Label {
	matched := policies.Labels{}
	for _, matcher := range s.matchers {
		if matcher.Matches(labels) {
			for _, label := range matcher.Explain(labels).Included {
				matched[label.Key] = label.Value
			}
		}
	}
	return matched.Sorted()
}

// WhySkipped explains why the stack does not apply to a system with these
// labels, by the selector that came closest.
func (s *Stack) WhySkipped(labels policies.Labels) (summary string, closest policies.Match) {
	distance := func(m policies.Match) int { return len(m.Unmet) + len(m.ExcludedBy) }
	for _, matcher := range s.matchers {
		if match := matcher.Explain(labels); distance(closest) == 0 || (distance(match) > 0 && distance(match) < distance(closest)) {
			closest = match
		}
	}
	var reasons []string
	for _, unmet := range closest.Unmet {
		reasons = append(reasons, "has no label that matches "+unmet.String())
	}
	for _, label := range closest.ExcludedBy {
		reasons = append(reasons, "is excluded by its label "+label.Key+"="+label.Value)
	}
	switch {
	case s.Enforcement == policies.Disabled:
		return "The stack is disabled.", policies.Match{}
	case s.custom != nil:
		return "The stack's selector Rego does not select the system.", closest
	case len(s.matchers) == 0:
		return "The stack has no selector.", closest
	case len(reasons) == 0:
		return "The stack's selector includes nothing.", closest
	}
	return "The system " + strings.Join(reasons, " and ") + ".", closest
}
