package workspace

import (
	"slices"

	"overrule/policies"
	"overrule/policies/access"
	"overrule/policies/proposal"
)

// These are the rules of who may see, approve and reject a proposal.

func (v *View) isAuthorOf(p *proposal.Proposal) bool { return p.AuthorID == v.caller.ID }

func (v *View) seesProposal(p *proposal.Proposal) bool { return v.isAuthorOf(p) || v.mayReview(p) }

// mayReview reports whether the caller may read or change all that a proposal touches. Only
// an exception can be changed, by a stack's owner, without the right to read its system.
func (v *View) mayReview(p *proposal.Proposal) bool {
	return !slices.ContainsFunc(p.Owners, func(basis proposal.Basis) bool {
		// A role over an owner covers the proposal that made it, and none for an earlier owner of that id.
		revision := p.Base
		if p.Closing != nil {
			revision = max(revision, p.Closing.Revision)
		}
		return !v.readsAt(basis.ID, revision) && !v.mayGrantAllOf(basis)
	})
}

func (v *View) mayGrantAllOf(basis proposal.Basis) bool {
	system := v.snapshot.graph.Owner(basis.ID)
	if basis.CreatesOrDeletes() || system == nil || system.Created != basis.Created {
		return false
	}
	return !slices.ContainsFunc(basis.Parts, func(edited proposal.Part) bool {
		_, part, path := edited.Key.Split()
		return part != policies.ExceptionPart || v.mayGrant(basis.ID, path[0]) != nil
	})
}

// couldBeApprover is false if the caller's roles plainly do not cover a proposal. To be sure that they do takes building it.
func (v *View) couldBeApprover(p *proposal.Proposal) bool {
	return !slices.ContainsFunc(p.Owners, func(basis proposal.Basis) bool {
		if basis.CreatesOrDeletes() {
			return !v.caller.Can(access.Administer, basis.ID)
		}
		return slices.ContainsFunc(basis.Parts, func(edited proposal.Part) bool { return v.mayEditPart(basis.Kind, edited.Key) != nil })
	})
}

// mayApproveOrReject admits an approval or a rejection, as far as can be told without building the proposal.
func (v *View) mayApproveOrReject(p *proposal.Proposal) error {
	switch {
	case v.isAuthorOf(p) && v.workspace.IsOpen():
		return policies.Errorf(policies.Forbidden, "a proposal takes someone other than its author to approve or reject it, and %s", everyoneIsAnonymous).In("id")
	case v.isAuthorOf(p):
		return policies.Errorf(policies.Forbidden, "a proposal takes someone other than its author to approve or reject it; you can withdraw it").In("id")
	case !v.couldBeApprover(p):
		return errNotAnApprover()
	}
	return nil
}

func errNotAnApprover() error {
	return forbidden("approve or reject this proposal: that takes someone who could make all its changes themselves").In("id")
}

// ownsRegoAndDataOf is the stricter rule for a proposal that cannot be built, to see which role its modules and data take.
func (v *View) ownsRegoAndDataOf(p *proposal.Proposal) bool {
	isRegoOrData := func(edited proposal.Part) bool {
		_, part, _ := edited.Key.Split()
		return part == policies.ModulePart || part == policies.DataPart
	}
	return !slices.ContainsFunc(p.Owners, func(basis proposal.Basis) bool {
		return slices.ContainsFunc(basis.Parts, isRegoOrData) && !v.caller.Can(access.EditPolicy, basis.ID)
	})
}
