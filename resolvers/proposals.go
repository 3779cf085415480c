package resolvers

import (
	"context"

	"overrule/graph"
	"overrule/graph/pages"
	"overrule/policies/proposal"
	"overrule/policies/workspace"
)

func (query) Proposals(ctx context.Context, status *proposal.Status, owner *string, viewerCanApprove, viewerIsAuthor *bool,
	first *int, after *string, last *int, before *string,
) (*pages.ProposalConnection, error) {
	filter := workspace.ProposalFilter{Status: orZero(status), Owner: orZero(owner), ViewerCanApprove: viewerCanApprove, ViewerIsAuthor: viewerIsAuthor}
	return View(ctx).Proposals(ctx, filter, paging(first, after, last, before))
}

func (query) Proposal(ctx context.Context, id string) (*workspace.Proposal, error) {
	return View(ctx).Proposal(ctx, id)
}

func (mutation) ProposeChanges(ctx context.Context, changes []*graph.ChangeInput, message string) (*workspace.ProposalResult, error) {
	steps, err := stepsOf("changes", changes)
	if err != nil {
		return nil, err
	}
	return View(ctx).Propose(ctx, steps, message)
}

func (mutation) ApproveProposal(ctx context.Context, id string, comment *string) (*workspace.ProposalResult, error) {
	return View(ctx).Approve(ctx, id, orZero(comment))
}

func (mutation) RejectProposal(ctx context.Context, id string, comment *string) (*workspace.ProposalResult, error) {
	return View(ctx).Reject(ctx, id, orZero(comment))
}

func (mutation) WithdrawProposal(ctx context.Context, id string) (*workspace.ProposalResult, error) {
	return View(ctx).Withdraw(ctx, id)
}

func (s subscription) Proposals(ctx context.Context, owner *string) (<-chan *workspace.Proposal, error) {
	stream, err := View(ctx).WatchProposals(ctx, orZero(owner))
	if err != nil {
		return nil, err
	}
	return pump(ctx, stream, s.root), nil
}
