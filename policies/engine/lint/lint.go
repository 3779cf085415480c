// Package lint finds what works in one owner, but is probably a mistake. A check
// speaks only where it can name the likely fix, since one that cries wolf gets
// ignored. docs/warnings.md lists the codes.
package lint

import (
	"cmp"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
	"overrule/policies/plaintext"
)

// TestFilesAreLeftOut explains why a rule in a test file is not found.
const TestFilesAreLeftOut = "decisions do not load a file whose name ends in _test.rego"

// maxWarnings keeps generated Rego, with one mistake on every line, readable.
const maxWarnings = 100

// maxLiteralBytes bounds the parameters that are checked, since one large constant can be given to many rules.
const maxLiteralBytes = 1 << 20

// NotCheckedCode says that a check itself failed.
const NotCheckedCode = "NOT_CHECKED"

// Contain, when deferred, makes a warning of a panic. A fault in a check must not keep policy from loading, or a commit from being answered.
func Contain(warnings *[]*policies.Problem) {
	if cause := recover(); cause != nil {
		*warnings = []*policies.Problem{policies.Problemf(NotCheckedCode, nil, "this could not be checked for mistakes: %v", cause)}
	}
}

// Findings is what can be told from an owner's Rego alone.
type Findings struct {
	Warnings []*policies.Problem
	// Mentions are for Names, which also needs the data.
	Mentions []Mention
}

// Rego checks an owner's modules. reads is what its decisions read, and borrowed
// is its calls of functions that a system must define.
func Rego(owner *policies.Owner, rego *source.Rego, reads []paths.Path, borrowed []analysis.Reference) (found Findings) {
	defer Contain(&found.Warnings)
	modules := slices.Concat(rego.Modules, rego.Selectors)
	l := &linter{owner: owner, reads: reads, rules: newRuleIndex(modules), warned: map[warningKey]bool{}, bytesLeft: maxLiteralBytes}
	l.readMentions(modules)
	l.usesCalendar = slices.ContainsFunc(l.data, isOfCalendar)
	for _, module := range modules {
		l.checkRuleNames(module)
	}
	for _, rule := range l.rules.all {
		if !source.IsNamedLikeTest(rule.Rule) {
			l.checkDecisions(rule)
			l.checkCalls(rule)
			l.checkLogRule(rule)
		}
	}
	l.checkMentions()
	l.checkRepeatedKeys(owner.Modules, owner.File)
	l.checkRepeatedKeys(owner.Metadata, owner.MetadataFile)
	l.checkLabelsModules()
	for _, module := range rego.TestFiles {
		l.checkTestFile(module)
	}
	l.checkTestNames(rego.TestFiles)
	for _, call := range borrowed {
		l.warn("NEEDS_SYSTEM_FUNCTION", call.Place,
			"%s is not a function of any library: every request is denied for a system that does not define it", call.Path)
	}
	slices.SortStableFunc(l.warnings, func(a, b *policies.Problem) int {
		return cmp.Or(strings.Compare(a.Location.File, b.Location.File), a.Location.Line-b.Location.Line)
	})
	return Findings{Warnings: l.warnings, Mentions: l.mentionsOfData()}
}

type linter struct {
	owner     *policies.Owner
	reads     []paths.Path
	rules     *ruleIndex
	bytesLeft int // of maxLiteralBytes

	data, input  []Mention
	usesCalendar bool

	warnings []*policies.Problem
	warned   map[warningKey]bool
}

// warningKey lets two checks find one mistake, and report it once.
type warningKey struct {
	code  string
	place policies.Location
}

func (l *linter) warn(code string, place *ast.Location, format string, args ...any) {
	l.warnAt(code, source.Span(place), format, args...)
}

// warnAt passes over Rego that has no place, which no user wrote.
func (l *linter) warnAt(code string, place *policies.Location, format string, args ...any) {
	if place == nil || l.warned[warningKey{code, place.Start()}] || len(l.warnings) == maxWarnings {
		return
	}
	l.warned[warningKey{code, place.Start()}] = true
	l.warnings = append(l.warnings, policies.Problemf(code, place, format, args...))
}

// affords reports whether there is still time to look at a value.
func (l *linter) affords(term *ast.Term) bool {
	if l.bytesLeft > 0 {
		l.bytesLeft -= policies.SizeUpTo(term.Value, l.bytesLeft)
	}
	return l.bytesLeft > 0
}

// checkRepeatedKeys reads the text, since the parser has already dropped all but one.
func (l *linter) checkRepeatedKeys(files []policies.Module, nameOf func(string) string) {
	for _, file := range files {
		for _, repeated := range plaintext.RepeatedKeys(file.Source, plaintext.Rego) {
			repeated.Location.File = nameOf(file.Path)
			l.warnAt(plaintext.RepeatedKeyCode, repeated.Location, "%s", repeated.Message)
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
		places = append(places, paths.Path{"selectors", "systems"}, paths.Log.Child("mask"), paths.Log.Child("drop"))
	case policies.System:
		places = append(places, paths.Transform)
		for _, pkg := range owner.Data.At("policy").Keys() {
			places = append(places, paths.Path{"policy", pkg, "enforce"}, paths.Path{"policy", pkg, "monitor"})
		}
	}
	for _, place := range places {
		if owner.Data.At(place...) != nil {
			warning := policies.Problemf("UNREAD_DATA", nil, "the data at %q has no effect: only Rego counts there", policies.FormatDataPath(place))
			warning.DataPath = place
			warnings = append(warnings, warning)
		}
	}
	return warnings
}
