package workspace

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
)

// PolicyOwner is a System, a Stack or a Library.
type PolicyOwner interface {
	Node
	Modules() ([]policies.Module, error)
}

// owner is what systems, stacks and libraries have in common.
type owner struct {
	view   *View
	policy *engine.Policy
}

// ID is the id that its author chose.
func (o *owner) ID() string { return o.policy.ID }

// Name is its name for people.
func (o *owner) Name() string { return o.policy.Name }

// Description says what it is for. It is empty for a caller who may only see the owner's name.
func (o *owner) Description() string {
	if !o.ViewerCanRead() {
		return ""
	}
	return o.policy.Description
}

// Revision is the revision that last changed it.
func (o *owner) Revision() int { return o.policy.Revision }

// guarded returns a value only to a caller who reads the owner.
func guarded[T any](o *owner, value func() T) (none T, err error) {
	if err := o.view.mayRead(o.ID()); err != nil {
		return none, err
	}
	return value(), nil
}

// Modules is its Rego, by path.
func (o *owner) Modules() ([]policies.Module, error) {
	return guarded(o, func() []policies.Module { return o.policy.Modules })
}

// Data is its data document, or the part at a path; nil if there is none.
func (o *owner) Data(path *string) (ast.Value, error) {
	return guarded(o, func() ast.Value { return o.Contents().Data(path) })
}

// Warnings are what works in it but is probably a mistake.
func (o *owner) Warnings() ([]*policies.Problem, error) {
	return guarded(o, func() []*policies.Problem { return o.view.warnings(o.ID(), nil) })
}

// ViewerCanRead reports whether the caller may see its source and data.
func (o *owner) ViewerCanRead() bool { return o.view.reads(o.ID()) }

// ViewerCanEdit reports whether the caller may change its modules and data.
func (o *owner) ViewerCanEdit() bool { return o.view.caller.Can(access.EditPolicy, o.ID()) }

// ViewerCanManageMetadata reports whether the caller may change a system's labels, features,
// exceptions and transform, or widen a stack.
func (o *owner) ViewerCanManageMetadata() bool { return o.view.caller.Can(access.EditMetadata, o.ID()) }

// ViewerCanDelete reports whether the caller may delete it.
func (o *owner) ViewerCanDelete() bool { return o.view.caller.Can(access.Administer, o.ID()) }

// Libraries are the libraries that its Rego refers to, directly or through others.
func (o *owner) Libraries() ([]*Library, error) {
	return guarded(o, func() (libraries []*Library) {
		for _, id := range o.policy.Uses() {
			if library := o.view.library(id); library != nil {
				libraries = append(libraries, library)
			}
		}
		return libraries
	})
}

// System is an application, or a set of them.
type System struct {
	owner
	compiled *engine.System
}

// Labels are its labels, by key.
func (s *System) Labels() []*Label { return s.view.labels(s.policy.Labels.Sorted()) }

// MetadataModules are the Rego of its labels, features and notifications.
func (s *System) MetadataModules() ([]policies.Module, error) {
	return guarded(&s.owner, func() []policies.Module { return s.policy.Metadata })
}

// Features are the data about it that stacks read.
func (s *System) Features() *Features { return &Features{s} }

// Stacks lists the stacks that apply to it.
func (s *System) Stacks(paging Paging) (*Page[*Stack], error) {
	ids := slices.DeleteFunc(s.view.snapshot.graph.StacksOf(s.ID()), func(id string) bool { return !s.view.sees(id) })
	return paginate(s.view, keysOf(ids), paging, s.view.stack)
}

// ViewerCanDecide reports whether the caller may get decisions for it.
func (s *System) ViewerCanDecide() bool { return s.view.mayDecide(s.ID()) == nil }

// ViewerCanGrant reports whether the caller may grant and revoke an exception of that name on it.
func (s *System) ViewerCanGrant(name string) bool { return s.view.mayGrant(s.ID(), name) == nil }

// Features is what a system's stacks read at data.metadata[id].features.
type Features struct{ system *System }

// Source is its features.rego, or nil.
func (f *Features) Source() (source *string, err error) {
	modules, err := f.system.MetadataModules()
	for _, module := range policies.ModulesIn(modules, policies.FeaturesFolder) {
		if !module.IsTest() && (source == nil || module.Path == policies.FeaturesPath) {
			source = &module.Source
		}
	}
	return source, err
}

// Value is the features for an empty input.
func (f *Features) Value(ctx context.Context) (ast.Value, error) {
	v := f.system.view
	if err := v.mayRead(f.system.ID()); err != nil {
		return nil, err
	}
	value, problem := v.snapshot.graph.Features(ctx, f.system.compiled, v.now)
	if problem != nil {
		return nil, policies.Errorf(policies.InvalidRego, "the features fail for an empty input: %s", engine.Shown(problem, f.system.compiled.Owner, v.reads))
	}
	return value, nil
}

// Exceptions are the system's exceptions, by name.
func (f *Features) Exceptions(ctx context.Context) []*Exception { return f.system.exceptions(ctx) }

// Stack is policy forced on every system that its selectors match.
type Stack struct {
	owner
	compiled *engine.Stack
}

// Enforcement says whether its rules count.
func (s *Stack) Enforcement() policies.Enforcement { return s.policy.Enforcement }

// Selectors are its structured selectors; none if custom Rego selects instead.
func (s *Stack) Selectors() ([]policies.Selector, error) {
	return guarded(&s.owner, s.compiled.Effective)
}

// Systems lists the systems that it applies to.
func (s *Stack) Systems(paging Paging) (*Page[*System], error) {
	return paginate(s.view, keysIn(s.view.snapshot.graph.SystemsOf(s.ID()), s.view.visible()), paging, s.view.system)
}

// ExceptionNames are the exceptions that its rules look for.
func (s *Stack) ExceptionNames() []string { return s.policy.ExceptionNames() }

// Library is shared Rego.
type Library struct{ owner }

// Users lists the systems, stacks and libraries whose Rego refers to it.
func (l *Library) Users(paging Paging) (*Page[PolicyOwner], error) {
	// That an owner uses it is a fact about that owner's source.
	return paginate(l.view, keysIn(l.view.snapshot.graph.UsersOf(l.ID()), l.view.reads), paging, l.view.Owner)
}

// Label is one key and value.
type Label struct {
	policies.Label
	view *View
}

func (v *View) labels(plain []policies.Label) []*Label {
	labels := make([]*Label, len(plain))
	for i, label := range plain {
		labels[i] = &Label{label, v}
	}
	return labels
}

// Systems lists the systems that have the label.
func (l *Label) Systems(paging Paging) (*Page[*System], error) {
	return paginate(l.view, keysIn(l.view.snapshot.graph.Labelled.Get(engine.LabelKey(l.Label)), l.view.visible()), paging, l.view.system)
}
