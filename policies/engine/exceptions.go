package engine

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// instant is a system's documents for as long as none of its grants expires.
type instant struct {
	raw, folded *policies.Document
	granted     []string
	held        []string // granted and constant declared ones, sorted
	from, until time.Time

	withholding sync.Map // exception name → the *instant without it
}

// at returns the system's documents at an instant. This is how a grant expires
// with no write.
func (s *System) at(now time.Time) *instant {
	if cached := s.current.Load(); cached != nil && !now.Before(cached.from) && (cached.until.IsZero() || now.Before(cached.until)) {
		return cached
	}
	var granted []string
	var from, until time.Time
	for _, grant := range s.Grants {
		switch expiry := grant.ExpiresAt; {
		case grant.ActiveAt(now):
			granted = append(granted, grant.Name)
			if expiry != nil && (until.IsZero() || expiry.Before(until)) {
				until = *expiry
			}
		case expiry.After(from):
			from = *expiry
		}
	}
	documents := s.holding(granted, nil)
	documents.from, documents.until = from, until
	s.current.Store(documents)
	return documents
}

func (s *System) holding(granted, withheld []string) *instant {
	documents := &instant{raw: s.raw, folded: s.folded, granted: granted}
	if !s.declaresLive() {
		merged := mergeExceptions(s.folded.At(declaredAddress...).Value(), granted, withheld)
		documents.folded, documents.held = s.folded.Put(merged, s.exceptionsAddress()...), exceptionNames(merged)
	}
	if !s.DeclaresExceptions() {
		documents.raw = s.raw.With(s.exceptionsAddress(), documents.folded.At(s.exceptionsAddress()...))
		return documents
	}
	// The rule that separateExceptions wrote does the merging.
	for _, document := range []**policies.Document{&documents.raw, &documents.folded} {
		*document = (*document).Put(policies.StringArray(granted), grantedAddress...).Put(policies.StringArray(withheld), withheldAddress...)
	}
	return documents
}

// without returns the documents as they would be if the system lacked some exceptions.
func (s *System) without(documents *instant, names []string) *instant {
	if len(names) != 1 || s.declaresLive() {
		return s.holding(documents.granted, names)
	}
	cached, found := documents.withholding.Load(names[0])
	if !found {
		cached, _ = documents.withholding.LoadOrStore(names[0], s.holding(documents.granted, names))
	}
	return cached.(*instant)
}

// DeclaresExceptions reports whether the system's features have an `exceptions` rule.
func (s *System) DeclaresExceptions() bool {
	return slices.ContainsFunc(s.defines, func(d reference) bool { return d.within(declaredAddress...) })
}

// mergeExceptions is the Go twin of merge in the library's exceptions.rego.
func mergeExceptions(declared ast.Value, granted, withheld []string) ast.Value {
	isWithheld := func(term *ast.Term) bool {
		name, ok := term.Value.(ast.String)
		return ok && slices.Contains(withheld, string(name))
	}
	names, _ := policies.Items(policies.StringArray(granted))
	if object, ok := declared.(ast.Object); ok {
		merged := ast.NewObject()
		object.Foreach(func(name, value *ast.Term) {
			if !isWithheld(name) {
				merged.Insert(name, value)
			}
		})
		for _, name := range slices.DeleteFunc(names, isWithheld) {
			if value := merged.Get(name); value == nil || value.Value == ast.Boolean(false) {
				merged.Insert(name, ast.BooleanTerm(true))
			}
		}
		return merged
	}
	items, _ := policies.Items(declared)
	items = slices.DeleteFunc(slices.Concat(items, names), isWithheld)
	if _, isArray := declared.(*ast.Array); isArray {
		return ast.NewArray(items...)
	}
	return ast.NewSet(items...)
}

// exceptionNames returns, sorted, the names in a set, an array or an object of exceptions.
func exceptionNames(exceptions ast.Value) []string {
	names := policies.Strings(exceptions)
	for name, value := range policies.NewDocument(exceptions).All() {
		if value != ast.Boolean(false) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Exception is one that a system is granted, declares in its features, or both.
type Exception struct {
	Name   string
	Active bool
	Grant  *policies.Grant // nil if it is only declared
}

// Exceptions returns a system's exceptions by name, expired ones too. One that
// its features declare under a condition is active if that holds for an empty input.
func (g *Graph) Exceptions(ctx context.Context, s *System, now time.Time) []Exception {
	value, _ := g.Document(ctx, s, now, s.exceptionsAddress()...)
	active := exceptionNames(value)
	names := slices.Concat(active, s.declared)
	for _, grant := range s.Grants {
		names = append(names, grant.Name)
	}
	slices.Sort(names)
	var exceptions []Exception
	for _, name := range slices.Compact(names) {
		_, isActive := slices.BinarySearch(active, name)
		exceptions = append(exceptions, Exception{Name: name, Active: isActive, Grant: s.Grant(name)})
	}
	return exceptions
}

// Features returns what stacks read at data.metadata[system].features, for an empty input.
func (g *Graph) Features(ctx context.Context, s *System, now time.Time) (ast.Value, *policies.Problem) {
	return g.Document(ctx, s, now, featuresAddress(s.ID)...)
}
