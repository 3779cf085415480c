// Package lint finds what works in one owner, but is probably a mistake.
package lint

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// UnreadRuleCode warns of an enforce or monitor rule in a package that decisions do not come from.
const UnreadRuleCode = "UNREAD_RULE"

// TestFilesAreLeftOut explains why a rule in a test file is not found.
const TestFilesAreLeftOut = "decisions do not load a file whose name ends in _test.rego"

// Rego checks an owner's modules. reads is what its decisions read, and borrowed
// is its calls of functions that a system must define.
func Rego(owner *policies.Owner, rego *source.Rego, reads []paths.Path, borrowed []analysis.Reference) []*policies.Problem {
	l := &linter{owner: owner, reads: reads}
	for _, module := range rego.Modules {
		l.checkDecisionRules(module)
		ast.WalkTerms(module.Syntax, l.checkCalendarParameters)
	}
	for _, module := range rego.TestFiles {
		l.checkTestFile(module)
	}
	for _, call := range borrowed {
		l.warn("NEEDS_SYSTEM_FUNCTION", call.Place,
			"%s is not a function of any library: every request is denied for a system that does not define it", call.Path)
	}
	return l.warnings
}

type linter struct {
	owner    *policies.Owner
	reads    []paths.Path
	warnings []*policies.Problem
}

func (l *linter) warn(code string, place *ast.Location, format string, args ...any) {
	l.warnings = append(l.warnings, policies.Problemf(code, source.Locate(place), format, args...))
}

func (l *linter) checkCalendarParameters(term *ast.Term) (stop bool) {
	zone, hasZone := policies.Field(term.Value, "timezone").(ast.String)
	if hasZone && !library.IsTimeZone(string(zone)) {
		l.warn("UNKNOWN_TIME_ZONE", term.Location,
			"%s is not an IANA time zone, so a calendar rule that is given it never matches", policies.Quote(string(zone)))
	}
	for _, key := range []string{"start_time", "end_time"} {
		text, hasTime := policies.Field(term.Value, key).(ast.String)
		if hasTime && library.IsBeyondRegoTime(string(text)) {
			l.warn("TIME_OUT_OF_RANGE", term.Location,
				"%s is outside the years 1678 to 2261, so a calendar rule that is given it never matches; leave it out for an open range",
				policies.Quote(string(text)))
		}
	}
	return false
}

// checkTestFile finds the first rule that decisions would use, were it in another file.
func (l *linter) checkTestFile(module *source.Module) {
	for _, rule := range module.Syntax.Rules {
		document := paths.OfRule(rule)
		isRead := slices.ContainsFunc(l.reads, func(read paths.Path) bool { return read.Within(document...) })
		if isRead || source.IsDecisionSet(source.RuleName(rule)) {
			l.warn("RULE_IN_TEST_FILE", rule.Location, "%s counts only in tests: %s", document, TestFilesAreLeftOut)
			return
		}
	}
}

// Data finds an owner's data in the places where only rules count.
func Data(owner *policies.Owner) (warnings []*policies.Problem) {
	places := []paths.Path{{"policy", "enforce"}, {"policy", "monitor"}}
	switch owner.Kind {
	case policies.Library:
		return nil
	case policies.Stack:
		places = append(places, paths.Path{"selectors", "systems"})
	case policies.System:
		places = append(places, paths.Transform)
		for _, pkg := range owner.Data.At("policy").Keys() {
			places = append(places, paths.Path{"policy", pkg, "enforce"}, paths.Path{"policy", pkg, "monitor"})
		}
	}
	for _, place := range places {
		if owner.Data.At(place...) != nil {
			warnings = append(warnings, policies.Problemf("UNREAD_DATA", nil,
				"the data at %q has no effect: only Rego counts there", policies.FormatDataPath(place)))
		}
	}
	return warnings
}
