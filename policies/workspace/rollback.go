package workspace

import (
	"context"
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/access"
)

// Rollback restores the policy of a past revision, of one owner or of all, as a
// new revision. Tokens and roles stay as they are.
func (v *View) Rollback(ctx context.Context, toRevision int, owner *string, message string, dryRun bool) (*Result, error) {
	scope := access.Workspace
	keep := everything
	what := ""
	if owner != nil {
		scope = *owner
		keep = func(id string) bool { return id == *owner }
		what = policies.Quote(*owner) + " "
	}
	if message == "" {
		message = fmt.Sprintf("Roll %sback to revision %d", what, toRevision)
	}
	return v.write(ctx, message, dryRun, func(d *draft) error {
		if err := d.view.mayRollBack(scope, toRevision); err != nil {
			d.refuse(err)
			return nil
		}
		refusal, err := v.workspace.checkKept(ctx, toRevision, d.base.revision)
		if refusal != nil {
			d.refuse(refusal.In("toRevision"))
		}
		if refusal != nil || err != nil {
			return err
		}
		numbers := between(toRevision, d.base.revision)
		if owner != nil {
			all, err := d.view.revisionsOf(ctx, []string{*owner})
			if err != nil {
				return err
			}
			if len(all) == 0 && d.owner(*owner) == nil {
				d.refuse(d.view.notFound("", *owner).In("owner"))
			}
			numbers = slices.DeleteFunc(all, func(n int) bool { return n <= toRevision })
		}
		undone, err := v.workspace.undo(ctx, d.base, numbers, keep)
		for id, past := range undone.owners {
			d.owners[id] = past
			d.named[id] = true
		}
		return err
	})
}
