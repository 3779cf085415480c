package workspace

import (
	"context"
	"reflect"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/engine"
	"overrule/policies/remedy"
)

// Remedy is a few changes that would allow a request that was denied.
type Remedy struct {
	remedy   remedy.Remedy
	decision *Decision
}

// Remedies returns none unless the request was denied and the caller may read the system.
func (d *Decision) Remedies() ([]*Remedy, error) {
	if d.Allowed() || !d.IsOfKnownSystem() || !d.view.reads(d.decided.System.ID) {
		return nil, nil
	}
	return d.remedies.get(func() (remedies []*Remedy, err error) {
		err = d.view.workspace.remedying.pass(d.ctx, d.view.caller.ID, func() error {
			const deadlinesAllowed = 5
			ctx, cancel := context.WithTimeout(d.ctx, deadlinesAllowed*max(d.view.workspace.Limits.Evaluation, time.Second))
			defer cancel()
			for _, found := range d.findRemedies(ctx) {
				remedies = append(remedies, &Remedy{found, d})
			}
			return context.Cause(d.ctx)
		})
		return remedies, err
	})
}

// findRemedies takes nothing from the system's share, which is for its live decisions. The gate bounds it instead.
func (d *Decision) findRemedies(ctx context.Context) []remedy.Remedy {
	// A remedy is worth knowing even to one who must ask someone else to apply it.
	anyone := d.view.at(d.view.snapshot)
	anyone.caller = access.Unrestricted(d.view.caller.Name)
	try := func(changes []policies.Change) *engine.Decision {
		draft := anyone.draftOf(ctx, changes, false)
		if draft == nil {
			return nil
		}
		graph := draft.next.graph
		return graph.Decide(ctx, graph.Systems.Get(d.decided.System.ID), d.decided.Request, d.decided.At)
	}
	// A decision keeps what is found out about it. So the search has one of its own, lest its deadline cut the explanation short.
	denial := d.view.snapshot.graph.Decide(ctx, d.decided.System, d.decided.Request, d.decided.At)
	return remedy.Find(ctx, remedy.Case{Denial: denial, Reads: d.view.reads, Try: try, Now: d.view.workspace.Now()})
}

// draftOf returns nil if the changes are refused.
func (v *View) draftOf(ctx context.Context, changes []policies.Change, heedsSources bool) *draft {
	d, err := v.build(ctx, func(d *draft) error {
		d.ignoresSources = !heedsSources
		for i := range changes {
			d.apply(ctx, &changes[i])
		}
		return nil
	})
	if err != nil || len(d.errs) > 0 {
		return nil
	}
	return d
}

// Summary says what to do.
func (r *Remedy) Summary() string { return r.remedy.Summary() }

// Changes are the API's ChangeInputs. A remedy for a draft is to be added to that draft, and so names no revision.
func (r *Remedy) Changes() ast.Value {
	if r.decision.view.snapshot.isDraft {
		return r.remedy.Inputs(nil, false)
	}
	return r.remedy.Inputs(&r.decision.decided.System.Revision, r.replacesLaterGrant())
}

// replacesLaterGrant reports whether an exception that the remedy grants has been granted, changed or revoked since the decision.
func (r *Remedy) replacesLaterGrant() bool {
	then := r.decision.decided.System.Owner
	now := r.decision.view.workspace.current.Load().graph.Owner(then.ID)
	return now != nil && slices.ContainsFunc(r.remedy.Granted(), func(name string) bool {
		return !reflect.DeepEqual(then.Grant(name), now.Grant(name))
	})
}

// ViewerCanApply reports whether applying the changes would succeed for the caller.
func (r *Remedy) ViewerCanApply() (can bool, err error) {
	d := r.decision
	v := d.view
	if !v.snapshot.isDraft {
		v = v.at(v.workspace.current.Load())
		current := v.snapshot.graph.Owner(d.decided.System.ID)
		if current == nil || r.replacesLaterGrant() || (r.remedy.ReplacesData() && current.Revision != d.decided.System.Revision) {
			return false, nil
		}
	}
	if !v.caller.CanAnywhere(access.Edit) {
		return false, nil
	}
	err = v.workspace.remedying.pass(d.ctx, v.caller.ID, func() error {
		can = v.draftOf(d.ctx, r.remedy.Changes(), true) != nil
		return context.Cause(d.ctx)
	})
	return can, err
}
