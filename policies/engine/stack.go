package engine

import (
	"slices"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/selector"
	"overrule/policies/engine/source"
)

// Stack is a stack made ready to decide. It is compiled once, and shared by all its systems.
type Stack struct {
	Policy
	selector *selector.Selector
}

func (b *builder) newStack(owner *policies.Owner) *Stack {
	rego := b.next.shared.Rego.Get(owner.ID)
	s := &Stack{}
	if b.work[owner.ID] == recompile {
		compiled, linked := b.compile(owner, rego)
		if linked != nil {
			linked.Release()
		}
		s.selector = selector.New(b.ctx, owner, rego, b.linker)
		compiled.addUses(owner, s.selector.Uses)
		compiled.stackUses.addReads(owner, s.selector.References)
		s.Policy = newPolicy(owner, compiled)
	} else {
		previous := b.prev.Stacks.Get(owner.ID)
		s.selector = previous.selector
		if !sameSelectors(owner.Selectors, previous.Selectors) {
			s.selector = selector.New(b.ctx, owner, rego, b.linker)
		}
		s.Policy = newPolicy(owner, previous.compiledRego)
	}
	// A selector is compiled with the stack's rules, so it would repeat their errors.
	if len(s.regoErrs) == 0 {
		s.errs = append(s.errs, s.selector.Errs...)
	}
	return s
}

func sameSelectors(a, b []policies.Selector) bool {
	return slices.EqualFunc(a, b, policies.Selector.Equal)
}

// Effective returns its structured selectors, whether given so or read from Rego of the usual form.
func (s *Stack) Effective() []policies.Selector { return s.selector.Structured }

// IsCustom reports whether Rego that is not of the usual form selects its systems.
func (s *Stack) IsCustom() bool { return s.selector.Custom != nil }

// SelectorPaths returns the paths of the modules that hold its selector.
func (s *Stack) SelectorPaths() []string {
	found := make([]string, len(s.selector.Modules))
	for i, module := range s.selector.Modules {
		found[i] = module.Path
	}
	return found
}

// HasSelectorOf reports whether its selector modules are those of another version of the stack.
func (s *Stack) HasSelectorOf(other *Stack) bool {
	return slices.Equal(s.selector.Modules, other.selector.Modules)
}

// SelectorDependsOn reports whether its custom selector reads a piece, such as a list of system ids in its data.
func (s *Stack) SelectorDependsOn(piece analysis.Piece) bool {
	return s.IsCustom() && s.selector.Custom.Needs.DependOn(piece)
}

// MatchedLabels returns the labels by which the stack's selectors picked a system.
func (s *Stack) MatchedLabels(labels policies.Labels) []policies.Label {
	return s.selector.MatchedLabels(labels)
}

// WhySkipped explains why the stack does not apply to a system with these
// labels, by the selector that came closest.
func (s *Stack) WhySkipped(labels policies.Labels) (summary string, closest policies.Match) {
	if s.Enforcement == policies.Disabled {
		return "The stack is disabled.", policies.Match{}
	}
	return s.selector.WhyNot(labels)
}

// SelectorModules returns those of a stack's modules that hold its selector.
func SelectorModules(owner *policies.Owner, limits *policies.Limits) []policies.Module {
	return selector.Modules(owner, source.Parser{Nesting: limits.Nesting})
}

// CheckKeptSelector is for a stack that is given no selector, and so keeps some modules. It
// refuses other Rego at their paths, which they would replace: that is most likely a selector with a mistake in it.
func CheckKeptSelector(stack *policies.Owner, kept []policies.Module, limits *policies.Limits) []*policies.Error {
	displaced := *stack
	displaced.Modules = slices.DeleteFunc(slices.Clone(stack.Modules), func(file policies.Module) bool {
		return !slices.ContainsFunc(kept, func(other policies.Module) bool { return other.Path == file.Path })
	})
	rego := source.Parser{Nesting: limits.Nesting}.Parse(&displaced)
	errs := rego.Errs
	for _, module := range rego.Modules {
		if len(module.Syntax.Rules) > 0 {
			errs = append(errs, source.Errorf(module.Syntax.Package.Location,
				"this file held the stack's selector, and now defines %s: use the package %s, or give `selectors` in stack.yaml", module.Package(), paths.Selector(stack.ID)))
		}
	}
	return errs
}
