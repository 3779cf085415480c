package workspace

import (
	"context"
	"maps"
	"reflect"
	"slices"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/regotest"
	"overrule/policies/folder"
)

// SourceWrite is what a source has fetched, as changes.
type SourceWrite struct {
	Source   string
	Steps    []Step
	Message  string
	IsForced bool
	Ignored  []string // as in Folder, for a repository that has no steps

	// These two are called while no other change to policy can be made, on any server.

	// Confirm comes before the change is built, and stops it with an error.
	Confirm func(context.Context) error
	// Claimed comes after a repository's folder has been accepted, if what it writes is not what it was.
	Claimed func(context.Context, Claims) error
}

// SourceResult is what came of a SourceWrite. With Errors, nothing has changed.
type SourceResult struct {
	*Result
	Graph *engine.Graph // as the write left it
}

// WriteAs commits a source's changes with its roles. A repository's tests must pass first.
func (w *Workspace) WriteAs(ctx context.Context, write SourceWrite) (SourceResult, error) {
	source := sourceNamed(w.sourceStates(), write.Source)
	v := w.ViewAs(source.Caller)
	edit := func(d *draft) error { //nolint:unparam // build takes this type
		d.actAs(write.Source)
		d.isForced = write.IsForced
		d.applySteps(ctx, write.Steps)
		if source.Kind == GitSource && len(write.Steps) == 0 {
			d.letGo(ctx, &folder.Plan{}, &Step{Folder: &Folder{Ignored: write.Ignored}}) // the repository is empty
		}
		return nil
	}
	// Tests may be slow, so they run on a draft of their own, for which no other change waits.
	if source.Kind == GitSource {
		tested, err := v.test(ctx, edit)
		if err != nil {
			return SourceResult{}, err
		}
		if len(tested.errs) > 0 || (!tested.commits() && !tested.claimsAnew()) {
			return SourceResult{tested.committed(), tested.next.graph}, nil
		}
	}
	var d *draft
	err := w.inTurn(ctx, v.caller.ID, func() (err error) {
		d, err = v.commit(ctx, write.Message, edit, func(ctx context.Context) error {
			if err := w.catchUp(ctx); err != nil {
				return err
			}
			return write.Confirm(ctx)
		})
		if err != nil || len(d.errs) > 0 || !d.claimsAnew() {
			return err
		}
		return write.Claimed(ctx, d.claims)
	})
	if err != nil {
		return SourceResult{}, err
	}
	return SourceResult{d.committed(), d.next.graph}, nil
}

// actAs makes the draft a source's own.
func (d *draft) actAs(name string) {
	d.source = sourceNamed(d.sources, name)
	d.claims = Claims{}
}

func (d *draft) claimsAnew() bool {
	return d.source.Kind == GitSource && !maps.EqualFunc(d.claims, d.source.Claims, func(a, b Claim) bool { return reflect.DeepEqual(a, b) })
}

// test builds a folder's draft, and refuses it if it changes anything and has a test that fails.
func (v *View) test(ctx context.Context, edit func(*draft) error) (*draft, error) {
	d, err := v.build(ctx, edit)
	if err != nil || len(d.errs) > 0 || !d.commits() {
		return d, err
	}
	after := v.at(d.next)
	for _, id := range slices.Sorted(maps.Keys(d.inFolder)) {
		d.refuseFailedTests(after.runTests(ctx, id, ""))
	}
	return d, context.Cause(ctx)
}

func (d *draft) refuseFailedTests(report *TestReport) {
	d.refuse(report.UserErrors...)
	for _, test := range report.Tests {
		if test.Status != regotest.Failed && test.Status != regotest.Errored {
			continue
		}
		err := policies.Errorf(policies.Invalid, "the test %s fails", test.Name).At(test.Location)
		if test.Error != nil {
			err.Message += ": " + *test.Error
		} else if failure := test.Failure; failure != nil {
			err.Message += " at " + policies.Shorten(failure.Source)
		}
		d.refuse(err)
	}
}

// Graph returns the current policy and data whole, for the server's own use.
func (w *Workspace) Graph() *engine.Graph { return w.current.Load().graph }
