// Package systemdata puts together what rules read of one system: its stored
// data, its labels, the values of its constants, the index of its object model,
// and the exceptions that it holds at each instant.
package systemdata

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/library"
)

// SystemType is what DAS calls an Entitlements system.
const SystemType = "template.entitlements:1.0"

// Data is one version of a system's data, apart from its grants, which depend on
// the time. Each document that the system's rules define is of one of three kinds:
//
//	                                 has a value in Folded   OPA evaluates it for a request
//	a constant                       yes                     no
//	a constant with loose keys       yes                     yes
//	live: it varies, or it failed    no                      yes
type Data struct {
	Stored *policies.Document // what OPA's store holds: the system's data, its labels and its index
	Folded *policies.Document // the same, with the values of its constants
	// Evaluated are the Live documents, and the constants with loose keys.
	Live, Evaluated []paths.Path
	Constants       *optimize.ConstantValues
	Index           *library.Index // nil if the object model is small, or cannot be indexed

	owner        *policies.Owner
	rules        *optimize.ConstantRules
	compiler     func() *ast.Compiler
	useConstants bool               // for any of the system's own rules
	cached       []paths.Path       // the documents that are not Evaluated, sorted
	shared       *policies.Document // the stacks' and libraries' data that the constants saw
	roles        optimize.Roles
	exceptions   exceptionsKind
	current      atomic.Pointer[Documents]
}

// Source is what a Data is made from.
type Source struct {
	Owner    *policies.Owner
	Rules    *optimize.ConstantRules // nil if the system's Rego does not compile
	Compiler func() *ast.Compiler    // it may have to compile
	// UseConstants is false if a `with` in any of its rules could change what a constant comes to.
	UseConstants bool
	Shared       *policies.Document
	Shortcuts    optimize.Shortcuts
	Evaluators   optimize.Evaluators
}

// New makes a system's data. It reuses what it can of an earlier version, which may be nil.
func New(from Source, earlier *Data) *Data {
	d := &Data{Stored: storedData(from.Owner), owner: from.Owner, rules: from.Rules, shared: from.Shared, compiler: from.Compiler, useConstants: from.UseConstants}
	if from.Rules == nil {
		d.Folded = d.Stored
		d.Constants = &optimize.ConstantValues{}
		return d
	}
	switch {
	case d.hasSameConstantsAs(earlier):
		d.Constants = earlier.Constants
	case from.Rules.IsEmpty():
		d.Constants = from.Rules.NoValues()
	default:
		d.Constants = from.Rules.Evaluate(from.Evaluators, from.Compiler(), d.Stored)
	}
	d.Folded = d.Constants.Fold(d.Stored)
	d.Live = d.Constants.Live()
	d.cached = d.Constants.Known()
	d.classifyExceptions()
	d.Evaluated = d.Live
	if loose := d.Constants.Loose; len(loose) > 0 {
		d.Evaluated = slices.Concat(d.Live, loose)
		d.cached = slices.DeleteFunc(d.cached, func(path paths.Path) bool { return path.OverlapsAny(loose) })
	}

	if from.Shortcuts.Has(optimize.ModelIndex) {
		d.addIndex(cmp.Or(earlier, &Data{}))
	}
	return d
}

func storedData(owner *policies.Owner) *policies.Document {
	// Labels are for selectors, which mostly match them without Rego.
	labels := owner.Labels
	labelsPackage := policies.NewColdDocument(0, func() ast.Value {
		object := ast.NewObjectWithCapacity(len(labels))
		for key, value := range labels {
			object.Insert(ast.StringTerm(key), ast.StringTerm(value))
		}
		return policies.Nest(object, "labels")
	})
	self := ast.NewObject(policies.Item("system_id", ast.String(owner.ID)), systemType)
	return owner.Data.Put(self, "self", "metadata").With([]string{"metadata", owner.ID, "labels"}, labelsPackage)
}

var systemType = policies.Item("system_type", ast.String(SystemType))

func (d *Data) hasSameConstantsAs(earlier *Data) bool {
	if earlier == nil || earlier.rules != d.rules {
		return false
	}
	for _, read := range d.rules.Reads() {
		if differAt(earlier.Stored, d.Stored, read.Known()) || differAt(earlier.shared, d.shared, read.Known()) {
			return false
		}
	}
	return true
}

// differAt compares two documents at a path, or at the array that the path leads into.
func differAt(before, after *policies.Document, path paths.Path) bool {
	for _, key := range path {
		if (before != nil && !before.IsObject()) || (after != nil && !after.IsObject()) {
			break
		}
		before = before.At(key)
		after = after.At(key)
	}
	return len(policies.Diff(before, after)) > 0
}

func (d *Data) addIndex(earlier *Data) {
	var index *policies.Document
	index, d.Index = optimize.IndexModel(d.Folded, d.Live, earlier.Index)
	if index == nil {
		return
	}
	d.roles = optimize.PackRoles(d.Folded, d.Live, earlier.roles)
	if d.roles.Packed != nil {
		index = index.With(optimize.RoleDefinitions[len(paths.Index):], d.roles.Packed)
	}
	d.Stored, d.Folded = editBoth(d.Stored, d.Folded, func(document *policies.Document) *policies.Document {
		return document.With(paths.Index, index)
	})
}

// editBoth makes one edit to two documents. Where they were one, as for most systems, they stay one.
func editBoth(stored, folded *policies.Document, edit func(*policies.Document) *policies.Document) (_, _ *policies.Document) {
	if stored == folded {
		edited := edit(stored)
		return edited, edited
	}
	return edit(stored), edit(folded)
}

// IsLive reports whether any of a document must be evaluated for each request.
func (d *Data) IsLive(path paths.Path) bool { return path.OverlapsAny(d.Live) }

// Deferred returns the Live features that are yet the same for every request, so that a selector may evaluate them.
func (d *Data) Deferred() []paths.Path {
	if d.rules == nil {
		return nil
	}
	deferred := d.rules.Deferred()
	varies := func(live paths.Path) bool { return live.Within(paths.Declared...) && !live.OverlapsAny(deferred) }
	if d.HasLiveExceptions() && !slices.ContainsFunc(d.Live, varies) {
		return append(slices.Clone(deferred), paths.Exceptions(d.owner.ID))
	}
	return deferred
}

// HiddenFromSelectors returns the Live documents of the metadata that are not Deferred.
func (d *Data) HiddenFromSelectors() []paths.Path {
	deferred := d.Deferred()
	return slices.DeleteFunc(slices.Clone(d.Live), func(live paths.Path) bool {
		return !live.IsMetadata() || live.OverlapsAny(deferred)
	})
}
