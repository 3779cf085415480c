package systemdata

import (
	"slices"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/optimize/direct"
	"overrule/policies/engine/paths"
)

// Documents is the data that rules see for one system. It includes the granted
// exceptions, so it is rebuilt when the earliest of them expires.
type Documents struct {
	Stored, Folded *policies.Document // as in Data
	// Held are the system's exceptions, sorted. It is nil if they are live.
	Held []string

	data    *Data
	granted []string
	period  period
	without sync.Map // an exception's name → the *Documents without it
}

// period is a time in which no grant expires. A zero until is for ever.
type period struct{ from, until time.Time }

func (p period) includes(now time.Time) bool {
	return !now.Before(p.from) && (p.until.IsZero() || now.Before(p.until))
}

// At returns the system's documents at an instant. This is how a grant expires with no write.
func (d *Data) At(now time.Time) *Documents {
	if cached := d.current.Load(); cached != nil && cached.period.includes(now) {
		return cached
	}
	var granted []string
	var around period
	for _, grant := range d.owner.Grants {
		expiry := grant.ExpiresAt
		if !grant.ActiveAt(now) {
			if expiry.After(around.from) {
				around.from = *expiry
			}
			continue
		}
		granted = append(granted, grant.Name)
		if expiry != nil && (around.until.IsZero() || expiry.Before(around.until)) {
			around.until = *expiry
		}
	}
	documents := d.with(granted, nil)
	documents.period = around
	d.current.Store(documents)
	return documents
}

// Lasting returns the documents with only the grants that never expire.
func (d *Data) Lasting() *Documents {
	var granted []string
	for _, grant := range d.owner.Grants {
		if grant.ExpiresAt == nil {
			granted = append(granted, grant.Name)
		}
	}
	return d.with(granted, nil)
}

// with returns the documents with some exceptions granted, and some left out whether granted or declared.
func (d *Data) with(granted, withheld []string) *Documents {
	documents := &Documents{Stored: d.Stored, Folded: d.Folded, data: d, granted: granted}
	editEach := func(edit func(*policies.Document) *policies.Document) {
		documents.Stored, documents.Folded = editBoth(documents.Stored, documents.Folded, edit)
	}
	if d.DeclaresExceptions() {
		// A rule adds these to the declared ones: see package source.
		editEach(func(document *policies.Document) *policies.Document {
			document = document.Put(policies.StringArray(granted), paths.Granted...)
			return document.Put(policies.StringArray(withheld), paths.Withheld...)
		})
	}
	if d.HasLiveExceptions() {
		return documents
	}
	exceptions := mergeExceptions(d.Folded.At(paths.Declared...).Value(), granted, withheld)
	documents.Held = ExceptionNames(exceptions)
	putExceptions := func(document *policies.Document) *policies.Document {
		return document.Put(exceptions, paths.Exceptions(d.owner.ID)...)
	}
	if d.DeclaresExceptions() {
		documents.Folded = putExceptions(documents.Folded)
	} else {
		editEach(putExceptions)
	}
	return documents
}

// Without returns the documents as they would be if the system lacked some exceptions.
func (d *Documents) Without(names []string) *Documents {
	// Live exceptions can have any names, so keeping one for each would have no end.
	if len(names) != 1 || d.data.HasLiveExceptions() {
		return d.data.with(d.granted, names)
	}
	cached, found := d.without.Load(names[0])
	if !found {
		cached, _ = d.without.LoadOrStore(names[0], d.data.with(d.granted, names))
	}
	return cached.(*Documents)
}

// With returns the documents as they would be if the system were granted some more exceptions.
func (d *Documents) With(names []string) *Documents {
	return d.data.with(slices.Concat(d.granted, names), nil)
}

// WithoutIndex returns the documents with no index of the object model.
func (d *Documents) WithoutIndex() *Documents {
	documents := d.data.with(d.granted, nil)
	documents.Stored = documents.Stored.With(paths.Index, nil)
	documents.Folded = documents.Folded.With(paths.Index, nil)
	return documents
}

// NewConstantCache returns a cache for one query that has the constants' values. It is nil if there are none.
func (d *Documents) NewConstantCache() topdown.VirtualCache {
	if len(d.data.cached) == 0 {
		return nil
	}
	return optimize.NewConstantCache(d.data.cached, d.Folded)
}

// NewLargeConstantCache is NewConstantCache for those constants that are data, rather than a step in some reasoning.
func (d *Documents) NewLargeConstantCache() topdown.VirtualCache {
	const leastBytes = 4 << 10
	large := slices.DeleteFunc(slices.Clone(d.data.cached), func(path paths.Path) bool {
		constant := d.Folded.At(path...)
		return constant == nil || constant.IsSmallerThan(leastBytes)
	})
	if len(large) == 0 {
		return nil
	}
	return optimize.NewConstantCache(large, d.Folded)
}

// AreTheSameAt reports whether rules that read only some paths could not tell two versions apart.
func (d *Documents) AreTheSameAt(other *Documents, reads []paths.Path) bool {
	return !slices.ContainsFunc(reads, func(read paths.Path) bool {
		return differAt(d.Stored, other.Stored, read.Known()) || differAt(d.Folded, other.Folded, read.Known())
	})
}

// Evaluated returns the documents that OPA evaluates for each request.
func (d *Documents) Evaluated() []paths.Path {
	if d.data == nil {
		return nil
	}
	return d.data.Evaluated
}

// NewLive returns what evaluates those for a direct run.
func (d *Documents) NewLive(input *ast.Term) *direct.Live {
	compiler := d.data.compiler()
	newScope := func() eval.Scope {
		scope := eval.Scope{Compiler: compiler, Data: d.Stored, Input: input}
		if d.data.useConstants {
			scope.Cache = d.NewConstantCache()
		}
		return scope
	}
	return &direct.Live{Rules: compiler.RuleTree, NewScope: newScope}
}
