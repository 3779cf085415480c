package systemdata

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// mergeExceptions adds granted exceptions to the declared ones, in whichever
// collection those were declared. It is the Go twin of merge in the library's exceptions.rego.
func mergeExceptions(declared ast.Value, granted, withheld []string) ast.Value {
	isWithheld := func(term *ast.Term) bool {
		name, isString := term.Value.(ast.String)
		return isString && slices.Contains(withheld, string(name))
	}
	grants, _ := policies.Items(policies.StringArray(granted))
	object, isObject := declared.(ast.Object)
	if !isObject {
		items, _ := policies.Items(declared)
		items = slices.DeleteFunc(slices.Concat(items, grants), isWithheld)
		if _, isArray := declared.(*ast.Array); isArray {
			return ast.NewArray(items...)
		}
		return ast.NewSet(items...)
	}
	merged := ast.NewObject()
	object.Foreach(func(name, value *ast.Term) {
		if !isWithheld(name) {
			merged.Insert(name, value)
		}
	})
	for _, name := range slices.DeleteFunc(grants, isWithheld) {
		if value := merged.Get(name); value == nil || value.Value == ast.Boolean(false) {
			merged.Insert(name, ast.BooleanTerm(true))
		}
	}
	return merged
}

// ExceptionNames returns, sorted, the names in a set, an array or an object of exceptions.
func ExceptionNames(exceptions ast.Value) []string {
	names := policies.Strings(exceptions)
	for name, value := range policies.NewDocument(exceptions).All() {
		if value != ast.Boolean(false) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// NamesInHead returns the exceptions that stand in the head of an `exceptions`
// rule, whether or not its body holds.
func NamesInHead(head *ast.Head) []string {
	switch ref := head.Ref(); {
	case len(ref) > 1:
		return ExceptionNames(ast.NewArray(ref[1]))
	case head.Key != nil:
		return ExceptionNames(ast.NewArray(head.Key))
	}
	return ExceptionNames(head.Value.Value)
}

// exceptionsKind says how a system's features declare exceptions.
type exceptionsKind int

const (
	noneDeclared exceptionsKind = iota
	constantDeclared
	liveDeclared // they depend on the request or the clock
)

// classifyExceptions also settles the rule that adds grants to the declared
// exceptions. It changes only when a grant expires, so Documents can hold its value.
func (d *Data) classifyExceptions() {
	switch {
	case d.IsLive(paths.Declared):
		d.exceptions = liveDeclared
	case paths.Declared.OverlapsAny(d.cached):
		d.exceptions = constantDeclared
		merged := paths.Exceptions(d.owner.ID)
		d.Live = slices.DeleteFunc(d.Live, func(path paths.Path) bool { return slices.Equal(path, merged) })
		d.cached = paths.Distinct(append(d.cached, merged))
	}
}

// DeclaresExceptions reports whether the system's features have an `exceptions` rule.
func (d *Data) DeclaresExceptions() bool { return d.exceptions != noneDeclared }

// HasLiveExceptions reports whether that rule depends on the request or the clock.
func (d *Data) HasLiveExceptions() bool { return d.exceptions == liveDeclared }
