package workspace

import (
	"context"
	"fmt"
	"strings"

	"overrule/policies"
	"overrule/policies/proposal"
)

// approval is the closing of the proposal that a draft commits.
type approval struct {
	of      *proposal.Proposal
	comment string
	closed  *proposal.Proposal // once it is
}

// Approve commits a proposal with the caller's rights, as a revision that names its author too.
func (v *View) Approve(ctx context.Context, id, comment string) (*ProposalResult, error) {
	p, err := v.waitingProposal(ctx, id, comment)
	if err != nil {
		return asResult(err)
	}
	if err := p.view.mayApproveOrReject(p.stored); err != nil {
		return asResult(err)
	}
	edits, err := p.loadEdits(ctx)
	if err != nil {
		return asResult(err)
	}
	approved := &approval{of: p.stored, comment: comment}
	result, err := v.write(ctx, "", false, func(d *draft) error {
		d.isPinned = true
		d.approval = approved
		d.message = fmt.Sprintf("%s (proposed by %s, approved by %s)", p.Message(), p.Author(), strings.TrimSuffix(v.caller.Name+": "+comment, ": "))
		d.applyProposal(p.stored, edits)
		return nil
	})
	if err != nil {
		return asResult(err)
	}
	if approved.closed != nil {
		return &ProposalResult{Proposal: &Proposal{view: result.View, stored: approved.closed}, Revision: result.Revision, Warnings: result.Warnings}, nil
	}
	// If another approver got in first, that is the better reason to give.
	if _, err := v.waitingProposal(ctx, id, comment); err != nil {
		return asResult(err)
	}
	return &ProposalResult{Errors: result.Errors}, nil
}

// appendApproval stores a revision and closes its proposal, both or neither.
func (w *Workspace) appendApproval(ctx context.Context, revision *policies.Revision, approved *approval) (err error) {
	revision.Proposal = approved.of.ID
	revision.ProposedBy = approved.of.Author
	closing := &proposal.Closing{Status: proposal.Approved, By: revision.Author, Time: revision.Time, Comment: approved.comment, Revision: revision.Number}
	approved.closed, err = w.closeProposal(ctx, approved.of, closing, revision)
	return err
}

// Reject closes a proposal that the caller could have approved.
func (v *View) Reject(ctx context.Context, id, comment string) (*ProposalResult, error) {
	p, err := v.waitingProposal(ctx, id, comment)
	if err != nil {
		return asResult(err)
	}
	if err := p.view.mayApproveOrReject(p.stored); err != nil {
		return asResult(err)
	}
	can, err := p.ViewerCanReject(ctx)
	if err == nil && !can {
		err = errNotAnApprover()
		if p.Status() == proposal.Outdated {
			err = forbidden("reject this proposal: once it is outdated, that takes the owner of the modules and data that it edits").In("id")
		}
	}
	if err != nil {
		return asResult(err)
	}
	return p.close(ctx, proposal.Rejected, comment)
}

// Withdraw closes a proposal of the caller's own.
func (v *View) Withdraw(ctx context.Context, id string) (*ProposalResult, error) {
	p, err := v.waitingProposal(ctx, id, "")
	if err == nil && !p.ViewerIsAuthor() {
		err = policies.Errorf(policies.Forbidden, "only its author can withdraw a proposal; an approver can reject it").In("id")
	}
	if err != nil {
		return asResult(err)
	}
	return p.close(ctx, proposal.Withdrawn, "")
}

// waitingProposal returns one that is to be closed, as the caller sees it with their latest roles.
func (v *View) waitingProposal(ctx context.Context, id, comment string) (*Proposal, error) {
	if err := v.workspace.Sync(ctx); err != nil {
		return nil, err
	}
	latest, err := v.Refresh(ctx)
	if err != nil {
		return nil, err
	}
	p, err := latest.Proposal(ctx, id)
	if err != nil {
		return nil, err
	}
	if p == nil {
		return nil, checkWaiting(id, nil)
	}
	if err := policies.CheckProse("the comment", comment); err != nil {
		return nil, err.In("comment")
	}
	return p, checkWaiting(id, p.stored)
}

func checkWaiting(id string, p *proposal.Proposal) error {
	switch {
	case p == nil:
		return policies.Errorf(policies.NotFound, "there is no proposal %s", policies.Quote(id)).In("id")
	case p.Closing != nil:
		return policies.Errorf(policies.Invalid, "the proposal has already been %s by %s", strings.ToLower(string(p.Closing.Status)), p.Closing.By).In("id")
	}
	return nil
}

func (p *Proposal) close(ctx context.Context, status proposal.Status, comment string) (*ProposalResult, error) {
	v := p.view
	closed, err := v.workspace.closeProposal(ctx, p.stored, &proposal.Closing{Status: status, By: v.caller.Name, Time: v.now.UTC(), Comment: comment}, nil)
	if err != nil {
		return asResult(err)
	}
	return &ProposalResult{Proposal: &Proposal{view: v, stored: closed}}, nil
}

// closeProposal fails if anyone has closed it meanwhile. The revision may be nil.
func (w *Workspace) closeProposal(ctx context.Context, p *proposal.Proposal, closing *proposal.Closing, revision *policies.Revision) (*proposal.Proposal, error) {
	closed := p.WithClosing(closing)
	err := w.desk.Write(ctx, func(book *proposal.Book) (*proposal.Write, error) {
		return &proposal.Write{Put: closed, Remove: book.Displaced(closed, w.Limits), Revision: revision}, checkWaiting(p.ID, book.Get(p.ID))
	})
	if err != nil {
		return nil, err
	}
	w.Logger.Info("closed a proposal", "proposal", p.ID, "status", closing.Status, "by", closing.By)
	return closed, nil
}
