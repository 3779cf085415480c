package policies

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/gobwas/glob"

	"overrule/policies/globs"
)

// Labels are what selectors know a system by.
type Labels map[string]string

// DefaultLabels are the labels of a new system that is given none, as in DAS.
func DefaultLabels() Labels { return Labels{"system-type": "entitlements"} }

// Label is one key and value.
type Label struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// Sorted returns the labels in key order.
func (l Labels) Sorted() []Label {
	sorted := make([]Label, 0, len(l))
	for _, key := range slices.Sorted(maps.Keys(l)) {
		sorted = append(sorted, Label{key, l[key]})
	}
	return sorted
}

// Check says why the label cannot be stored, or returns nil.
func (l Label) Check() *Error {
	if err := CheckName("the label key", l.Key); err != nil {
		return err.In("key")
	}
	if strings.TrimSpace(l.Value) != "" {
		if err := CheckName("the label value", l.Value); err != nil {
			return err.In("value")
		}
	}
	return nil
}

// Selector picks systems by their labels.
type Selector struct {
	AllSystems bool          `json:"allSystems,omitempty"`
	Include    []Requirement `json:"include,omitempty"`
	Exclude    []Requirement `json:"exclude,omitempty"`
}

// Requirement asks for a label whose key and value match globs. With no
// values, the key only has to exist.
type Requirement struct {
	Key    string   `json:"key"`
	Values []string `json:"values,omitempty"`
}

func (r Requirement) String() string {
	if len(r.Values) == 0 {
		return r.Key
	}
	return r.Key + "=" + strings.Join(r.Values, "|")
}

// Equal reports whether two selectors are written the same.
func (s Selector) Equal(other Selector) bool {
	same := func(a, b Requirement) bool { return a.Key == b.Key && slices.Equal(a.Values, b.Values) }
	return s.AllSystems == other.AllSystems &&
		slices.EqualFunc(s.Include, other.Include, same) && slices.EqualFunc(s.Exclude, other.Exclude, same)
}

// Matcher is a selector with its globs compiled.
type Matcher struct {
	allSystems       bool
	include, exclude []requirementMatcher
}

type requirementMatcher struct {
	Requirement
	key    *globs.Glob
	values []*globs.Glob
	// isPlainKey is true of a key with no glob in it, which can be looked up.
	isPlainKey bool

	// These are for finding near misses. Each is the requirement as it may have been meant.
	folded     *requirementMatcher // without letter case and spaces
	wide       *requirementMatcher // with ** for *
	foldedWide *requirementMatcher
}

// Compile prepares the selector for matching, or names its malformed glob.
func (s Selector) Compile() (*Matcher, *Error) {
	include, err := compileRequirements(s.Include)
	if err != nil {
		return nil, err.In("include")
	}
	exclude, err := compileRequirements(s.Exclude)
	if err != nil {
		return nil, err.In("exclude")
	}
	return &Matcher{allSystems: s.AllSystems, include: include, exclude: exclude}, nil
}

func compileRequirements(requirements []Requirement) ([]requirementMatcher, *Error) {
	matchers := make([]requirementMatcher, len(requirements))
	for i, requirement := range requirements {
		matcher, err := compileRequirement(requirement)
		if err != nil {
			return nil, err.In(strconv.Itoa(i))
		}
		matcher.folded = matcher.respelt(FoldLabel)
		matcher.wide = matcher.respelt(widenStars)
		matcher.foldedWide = matcher.folded.respelt(widenStars)
		matchers[i] = matcher
	}
	return matchers, nil
}

func compileRequirement(requirement Requirement) (requirementMatcher, *Error) {
	key, err := compileGlob(requirement.Key, '-', '.', '_', '/')
	if err == nil {
		err = CheckName("the label key", requirement.Key)
	}
	matcher := requirementMatcher{Requirement: requirement, key: key, isPlainKey: glob.QuoteMeta(requirement.Key) == requirement.Key}
	if err != nil {
		return matcher, err.In("key")
	}
	for i, pattern := range requirement.Values {
		value, err := compileGlob(pattern, '-', '.', '_')
		if err != nil {
			return matcher, err.In("values", strconv.Itoa(i))
		}
		matcher.values = append(matcher.values, value)
	}
	return matcher, nil
}

func compileGlob(pattern string, separators ...rune) (*globs.Glob, *Error) {
	if len(pattern) > maxNameBytes {
		return nil, Errorf(TooLarge, "the glob %s is longer than %d bytes", Quote(pattern), maxNameBytes)
	}
	compiled, err := globs.Compile(pattern, separators...)
	if err != nil {
		return nil, Errorf(Invalid, "%q is not a valid glob: %v", pattern, err)
	}
	return compiled, nil
}

func (r *requirementMatcher) matches(key, value string) bool {
	return r.matchesKey(key) && r.matchesValue(value)
}

func (r *requirementMatcher) matchesKey(key string) bool {
	if r.isPlainKey {
		return key == r.Key
	}
	return r.key.Match(key)
}

func (r *requirementMatcher) matchesValue(value string) bool {
	return len(r.values) == 0 || slices.ContainsFunc(r.values, func(p *globs.Glob) bool { return p.Match(value) })
}

func (r *requirementMatcher) metBy(labels Labels) bool {
	if r.isPlainKey {
		value, isThere := labels[r.Key]
		return isThere && r.matchesValue(value)
	}
	for key, value := range labels {
		if r.matches(key, value) {
			return true
		}
	}
	return false
}

// Matches reports whether the selector picks a system with these labels.
func (m *Matcher) Matches(labels Labels) bool {
	if !m.allSystems {
		if len(m.include) == 0 {
			return false
		}
		for i := range m.include {
			if !m.include[i].metBy(labels) {
				return false
			}
		}
	}
	for i := range m.exclude {
		if m.exclude[i].metBy(labels) {
			return false
		}
	}
	return true
}

// Match is the account of one selector against one system's labels.
type Match struct {
	Included   []Label       // the labels that met an include requirement
	Unmet      []Requirement // the include requirements that none met
	ExcludedBy []Label
}

// Explain says which labels count for the selector and which against.
func (m *Matcher) Explain(labels Labels) Match {
	var match Match
	for _, label := range labels.Sorted() {
		hits := func(r requirementMatcher) bool { return r.matches(label.Key, label.Value) }
		if slices.ContainsFunc(m.include, hits) {
			match.Included = append(match.Included, label)
		}
		if slices.ContainsFunc(m.exclude, hits) {
			match.ExcludedBy = append(match.ExcludedBy, label)
		}
	}
	for _, requirement := range m.include {
		if !m.allSystems && !requirement.metBy(labels) {
			match.Unmet = append(match.Unmet, requirement.Requirement)
		}
	}
	return match
}
