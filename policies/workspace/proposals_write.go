package workspace

import (
	"context"
	"errors"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/proposal"
)

// A proposal keeps the edits that its changes came to, and not the changes. So approving
// it commits what was shown, whatever the same changes would come to by then.

// ProposalResult is what came of making or closing a proposal. With Errors, nothing has changed.
type ProposalResult struct {
	Proposal *Proposal
	Revision *int // that an approval made
	Errors   []*policies.Error
	Warnings []*policies.Problem
}

// asResult makes a result of an error that the caller can mend.
func asResult(err error) (*ProposalResult, error) {
	refusal, isKnown := errors.AsType[*policies.Error](err)
	canBeMended := []policies.Code{policies.Invalid, policies.NotFound, policies.TooLarge, policies.Forbidden}
	if !isKnown || !slices.Contains(canBeMended, refusal.Code) {
		return nil, err
	}
	return &ProposalResult{Errors: []*policies.Error{refusal}}, nil
}

// Propose keeps some changes for someone else to approve. They are checked as Apply would check them, but for the right to make them.
func (v *View) Propose(ctx context.Context, steps []Step, message string) (*ProposalResult, error) {
	if err := v.mayBrowse(); err != nil {
		return asResult(err)
	}
	if strings.TrimSpace(message) == "" {
		return asResult(policies.Errorf(policies.Invalid, "a proposal needs a message, which tells its approver why").In("message"))
	}
	if err := policies.CheckProse("the message", message); err != nil {
		return asResult(err.In("message"))
	}
	if err := v.workspace.catchUp(ctx); err != nil {
		return nil, err
	}
	d, err := v.try(ctx, func(d *draft) error {
		d.isProposed = true
		d.applySteps(ctx, steps)
		return nil
	})
	if err != nil {
		return nil, err
	}
	tried := d.result()
	if len(tried.Errors) > 0 {
		return &ProposalResult{Errors: tried.Errors, Warnings: tried.Warnings}, nil
	}
	if !d.commits() {
		return asResult(policies.Errorf(policies.Invalid, "these changes would change nothing, so there is nothing to approve").In("changes"))
	}
	made, edits := d.asProposal(message)
	err = v.workspace.desk.Write(ctx, func(book *proposal.Book) (*proposal.Write, error) {
		made.Number = book.NextNumber()
		if refusal := book.Admits(made, v.workspace.Limits); refusal != nil {
			return nil, refusal.In("changes")
		}
		return &proposal.Write{Put: made, Edits: edits}, nil
	})
	if err != nil {
		return asResult(err)
	}
	v.workspace.Logger.Info("proposed", "proposal", made.ID, "author", made.Author)
	if v.workspace.IsOpen() {
		tried.Warnings = append(tried.Warnings, policies.Problemf("NO_APPROVER", nil, "%s, so nobody can approve this until the server has tokens", everyoneIsAnonymous))
	}
	return &ProposalResult{Proposal: &Proposal{view: d.view, stored: made}, Warnings: tried.Warnings}, nil
}

const everyoneIsAnonymous = "on an open server every caller is the same, anonymous"

func (d *draft) asProposal(message string) (*proposal.Proposal, []policies.Edit) {
	caller := d.view.caller
	made := &proposal.Proposal{ID: proposal.NewID(), Author: caller.Name, AuthorID: caller.ID, Message: message, Time: d.view.now.UTC(), Base: d.base.revision}
	made.Memberships = d.memberships
	for _, id := range d.ownerIDs() {
		made.Owners = append(made.Owners, proposal.NewBasis(versionIn(d.base.graph, id), versionIn(d.next.graph, id), d.differences[id]))
	}
	// What a deletion does to tokens is worked out when it is committed, and is not for the author to see.
	edits := slices.DeleteFunc(slices.Clone(d.edits), func(edit policies.Edit) bool { return edit.Key.Owner() == access.KeyOwner })
	edits = withGrants(edits, func(grant *policies.Grant) {
		*grant = policies.Grant{Name: grant.Name, Reason: grant.Reason, ExpiresAt: grant.ExpiresAt}
		// A folder may list one that has expired already.
		if grant.ExpiresAt != nil && grant.ActiveAt(made.Time) && (made.Expiry == nil || grant.ExpiresAt.Before(*made.Expiry)) {
			made.Expiry = grant.ExpiresAt
		}
	})
	made.Bytes = len(policies.Encode(made))
	for _, edit := range edits {
		made.Bytes += len(edit.Key) + len(edit.Before) + len(edit.After)
	}
	return made, edits
}

// withGrants returns some edits, with each exception that they grant amended.
func withGrants(edits []policies.Edit, amend func(*policies.Grant)) []policies.Edit {
	edits = slices.Clone(edits)
	for i, edit := range edits {
		if _, part, _ := edit.Key.Split(); part == policies.ExceptionPart && len(edit.After) > 0 {
			grant, _ := policies.Decode[policies.Grant](edit.After) // a draft wrote it
			amend(&grant)
			edits[i].After = policies.Encode(grant)
		}
	}
	return edits
}

// tryProposal is applyProposal for a caller who sees it, and may lack the right to commit it.
func (d *draft) tryProposal(p *proposal.Proposal, edits []policies.Edit) {
	d.isProposed = true
	if !d.view.mayReview(p) {
		d.refuse(forbidden("read all that this proposal touches any more"))
		return
	}
	d.applyProposal(p, edits)
}

func (d *draft) applyProposal(p *proposal.Proposal, edits []policies.Edit) {
	if why := d.view.whyOutdated(p); why != "" {
		d.refuse(policies.Errorf(policies.StaleRevision, "the proposal is outdated, since %s: it must be made again", why))
		return
	}
	patched := d.base.newPatch()
	err := patched.add(withGrants(edits, func(grant *policies.Grant) {
		grant.GrantedBy = d.view.caller.Name
		grant.GrantedAt = d.view.now.UTC()
		grant.RequestedBy = p.Author
	}))
	if err != nil {
		d.refuse(policies.Errorf(policies.Invalid, "the proposal is damaged: %v", err))
		return
	}
	d.memberships = p.Memberships
	for id, after := range patched.owners {
		if before := d.owner(id); before != nil && after != nil {
			d.warnOfLostGrants(false, before, after)
		}
		d.owners[id] = after
		d.named[id] = true
	}
}
