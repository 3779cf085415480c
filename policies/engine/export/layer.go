package export

import (
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/source"
)

// Layer names the documents that decide for a system, or for one of its stacks.
type Layer struct {
	*policies.Owner
	Enforce, Monitor, Notify []Set
	HasTransform             bool
	// AppliesIfAny are expressions, for a stack that tests may put in or take out. With none, it always applies.
	AppliesIfAny []string
}

// Set is a document that should hold a set.
type Set struct {
	Path      paths.Path
	IsCertain bool       // it is always defined, and always a set
	Within    paths.Path // as in program.Set
}

// NewLayer returns the layer of an owner with its program.
func NewLayer(owner *policies.Owner, p *program.Program) Layer {
	return Layer{
		Owner:        owner,
		Enforce:      setsOf(p.Enforce...),
		Monitor:      setsOf(p.Monitor...),
		Notify:       setsOf(p.Notify),
		HasTransform: p.Transform != nil,
	}
}

func setsOf(documents ...*program.Set) (sets []Set) {
	for _, document := range slices.DeleteFunc(slices.Clone(documents), func(set *program.Set) bool { return set == nil }) {
		sets = append(sets, Set{document.Path, document.IsCertain, document.Within})
	}
	return sets
}

// expression spells the set in Rego. Within a rule it looks by way of a function,
// since OPA's type checker refuses a key that it can see the rule does not have.
func (s Set) expression() string {
	if s.Within == nil {
		return s.Path.String()
	}
	expression := s.Within.String()
	for _, key := range s.Path[len(s.Within):] {
		expression = fmt.Sprintf("resolve.at(%s, %s)", expression, source.Quote(key))
	}
	return expression
}

// WithoutMonitoring returns the layer with only what can change a verdict.
func (l Layer) WithoutMonitoring() Layer {
	l.Monitor = nil
	l.Notify = nil
	if l.Enforcement == policies.Monitor {
		l.Enforce = nil
	}
	return l
}
