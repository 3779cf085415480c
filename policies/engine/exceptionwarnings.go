package engine

import (
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/paths"
)

// These warnings are of exceptions that can waive nothing.

func isFeatures(module policies.Module) bool {
	return module.In(policies.FeaturesFolder) && !module.IsTest()
}

func (g *Graph) exceptionWarnings(s *System) (warnings []*policies.Problem) {
	if _, isArray := s.data.Folded.At(paths.Declared...).Value().(*ast.Array); isArray {
		warnings = append(warnings, policies.Problemf("EXCEPTIONS_IN_ARRAY", findText(s.Metadata, s.MetadataFile, isFeatures, "exceptions"),
			`the exceptions of %s are an array, in which features.exceptions["name"] finds none, declared or granted: write a set, {…} or set()`, s.Owner))
	}
	var known []string
	for _, id := range g.StacksOf(s.ID) {
		known = append(known, g.Stacks.Get(id).ExceptionNames()...)
	}
	names := slices.Concat(s.data.At(time.Now()).Held, s.facts.declared)
	slices.Sort(names)
	names = slices.Compact(names)
	if s.data.Folded.At(paths.Declared...).IsObject() {
		if name := g.soughtAmongValues(s, names); name != "" {
			warnings = append(warnings, policies.Problemf("WRONG_TYPE", findText(s.Metadata, s.MetadataFile, isFeatures, "exceptions"),
				"the exceptions of %s are an object, in which a stack's `%s in …` finds none, declared or granted: write a set, {…} or set()", s.Owner, policies.Quote(name)))
		}
	}
	for _, name := range names {
		if !g.isLookedFor(s, name) {
			warning := policies.Problemf(policies.UnusedExceptionCode, findText(s.Metadata, s.MetadataFile, isFeatures, name),
				"no stack of %s looks for the exception %s%s", s.Owner, policies.Quote(name), policies.DidYouMean(name, slices.Values(known)))
			warning.Setting = []string{"exceptions", name}
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// isLookedFor reports whether an exception could matter to a system, to its stacks, or to any stack's selector.
func (g *Graph) isLookedFor(s *System, exception string) bool {
	looksForIt := func(stack *Stack) bool { return stack.MayLookFor(exception) || s.lendsExceptionsTo(stack) }
	for _, selected := range g.stacksOf.Get(s.ID) {
		if looksForIt(g.Stacks.Get(selected.stack)) {
			return true
		}
	}
	for _, stack := range g.Stacks.All() {
		if stack.IsCustom() && stack.selector.Custom.Needs.Lookups.Includes(exception) {
			return true
		}
		// A disabled stack may be enabled again.
		if stack.Enforcement == policies.Disabled && looksForIt(stack) {
			return true
		}
	}
	return s.MayLookFor(exception) || s.PassesOn(exception)
}

// soughtAmongValues returns one of some exceptions that a stack looks for with `in`, or "".
func (g *Graph) soughtAmongValues(s *System, names []string) string {
	for _, id := range g.StacksOf(s.ID) {
		for _, mention := range g.Stacks.Get(id).findings().Mentions {
			isOfValues := len(mention.Path) == len(paths.AnyExceptions)+1 && mention.Path.Overlaps(paths.Exceptions(s.ID)) && mention.Path.Last() == paths.AnyKey
			if !isOfValues || mention.Use == nil || mention.Use.Kind != lint.EqualTo {
				continue
			}
			if name := policies.Text(mention.Use.Operand); slices.Contains(names, name) {
				return name
			}
		}
	}
	return ""
}
