package workspace

import (
	"context"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// WhatIf says how a decision is to differ from a live one. With nothing set, it differs only in not being logged.
type WhatIf struct {
	Revision *int // a past one
	At       *time.Time
	Draft    []Step // changes that are not committed
	// AsProposal tries the draft as Propose would, and so without the right to make it.
	AsProposal bool
}

// Suppose makes a decision that is not a live one, and is neither logged nor counted. That
// takes the right to read the system, or a caller could keep real requests out of the log.
func (v *View) Suppose(ctx context.Context, question Question, whatIf WhatIf) (*Decision, error) {
	if err := v.mayRead(question.System); err != nil {
		return nil, err
	}
	if _, err := v.checkQuestion(question); err != nil {
		return nil, err
	}
	// OPA's clock is nanoseconds in an int64.
	if at := whatIf.At; at != nil && (at.Year() < 1678 || at.Year() > 2261) {
		return nil, policies.Errorf(policies.Invalid, "Rego's clock covers only the years 1678 to 2261")
	}
	supposed, err := v.snapshotFor(ctx, question.System, whatIf)
	if err != nil {
		return nil, err
	}
	then := v.backAt(supposed)
	if !then.mayShowDraftFor(question.System) {
		return nil, forbidden("try this draft on %s: it could show what is in a stack that you may not read. You can still propose it", policies.Quote(question.System))
	}
	if whatIf.At != nil {
		then.now = *whatIf.At
	}
	return then.suppose(ctx, question, then.didYouMean)
}

func (v *View) snapshotFor(ctx context.Context, system string, whatIf WhatIf) (*snapshot, error) {
	switch {
	case whatIf.Revision != nil && len(whatIf.Draft) > 0:
		return nil, policies.Errorf(policies.Invalid, "a draft is made on the latest revision: give draft or atRevision, not both")
	case len(whatIf.Draft) > 0:
		return v.snapshotAfter(ctx, whatIf)
	case whatIf.Revision == nil:
		return v.snapshot, nil
	}
	if err := v.mayReadAt(system, *whatIf.Revision); err != nil {
		return nil, err
	}
	return v.snapshotAt(ctx, *whatIf.Revision)
}

// snapshotAfter builds some changes as Apply would, and fails with the first reason why that would refuse them.
func (v *View) snapshotAfter(ctx context.Context, whatIf WhatIf) (after *snapshot, err error) {
	err = v.workspace.drafting.pass(ctx, v.caller.ID, func() error {
		d, err := v.build(ctx, func(d *draft) error {
			d.ignoresSources = true
			d.isProposed = whatIf.AsProposal
			d.applySteps(ctx, whatIf.Draft)
			return nil
		})
		if err != nil {
			return err
		}
		if len(d.errs) > 0 {
			refusal := *d.result().Errors[0]
			refusal.Message = "the draft is refused: " + refusal.Message
			return &refusal
		}
		after = d.next
		return nil
	})
	return after, err
}

func noHint(policies.Kind, string) string { return "" }

func (v *View) suppose(ctx context.Context, question Question, hint func(policies.Kind, string) string) (*Decision, error) {
	decision := &Decision{view: v, ctx: ctx}
	system := v.snapshot.graph.Systems.Get(question.System)
	if system == nil {
		decision.decided = engine.UnknownSystem(question.System, hint(policies.System, question.System))
		return decision, nil
	}
	err := v.workspace.withShare(ctx, system.ID, func() { decision.decided = v.snapshot.graph.Decide(ctx, system, question.Input, v.now) })
	if err != nil {
		return nil, err
	}
	return decision, nil
}
