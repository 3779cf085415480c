package workspace

import (
	"context"
	"fmt"
	"slices"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/phrase"
	"overrule/policies/proposal"
)

// Whether a proposal is outdated, and whether a caller could approve it, are asked of every
// proposal in a list, again and again. The answers are remembered under all that they depend on.

type changeKey struct {
	proposal string
	era      int
	// Any change to the owners that it touches raises their latest revision, or leaves fewer of them.
	latest, owners int
}

type rightsKey struct{ proposal, revision, grants, claims string }

// rights are what a caller's roles let them do with a proposal that is open.
type rights struct {
	areEnough   bool
	wouldCommit bool // nothing else is in the way either
}

func versionIn(graph *engine.Graph, id string) proposal.Version {
	version := proposal.Version{Owner: graph.Owner(id)}
	if stack := graph.Stacks.Get(id); stack != nil {
		version.SelectorPaths = stack.SelectorPaths()
	}
	return version
}

// whyOutdated says why a proposal can no longer be committed as it was reviewed, or is "".
func (v *View) whyOutdated(p *proposal.Proposal) string {
	if p.Expiry != nil && !v.now.Before(*p.Expiry) {
		return "an exception that it asks for would have expired on " + phrase.Time(*p.Expiry)
	}
	key := changeKey{proposal: p.ID, era: v.snapshot.era}
	for _, basis := range p.Owners {
		if owner := v.snapshot.graph.Owner(basis.ID); owner != nil {
			key.latest = max(key.latest, owner.Revision)
			key.owners++
		}
	}
	change, isKnown := v.workspace.proposalChanges.Get(key)
	for i := 0; !isKnown && change == "" && i < len(p.Owners); i++ {
		change = p.Owners[i].WhatChanged(versionIn(v.snapshot.graph, p.Owners[i].ID))
	}
	v.workspace.proposalChanges.Add(key, change)
	return change
}

// ViewerCanApprove reports whether approving it would succeed for the caller.
func (p *Proposal) ViewerCanApprove(ctx context.Context) (bool, error) {
	if p.stored.Closing != nil || p.Status() != proposal.Open || p.ViewerIsAuthor() || !p.view.couldBeApprover(p.stored) {
		return false, nil
	}
	found, err := p.rights(ctx)
	return found.wouldCommit, err
}

// ViewerCanReject reports whether it waits, and the caller's roles are an approver's.
func (p *Proposal) ViewerCanReject(ctx context.Context) (bool, error) {
	switch {
	case p.stored.Closing != nil || p.ViewerIsAuthor() || !p.view.couldBeApprover(p.stored):
		return false, nil
	case p.Status() == proposal.Outdated:
		return p.view.ownsRegoAndDataOf(p.stored), nil
	}
	found, err := p.rights(ctx)
	return found.areEnough, err
}

// rights builds the proposal, since what a module takes to change shows only when it is compiled.
func (p *Proposal) rights(ctx context.Context) (rights, error) {
	v := p.view
	key := rightsKey{p.ID(), v.snapshot.id, fmt.Sprint(v.caller.Grants), v.claimsOn(p.stored)}
	if found, isKnown := v.workspace.proposalRights.Get(key); isKnown {
		return found, nil
	}
	edits, err := p.loadEdits(ctx)
	if err != nil {
		return rights{}, err
	}
	var d *draft
	err = v.passOneAtATime(ctx, v.workspace.judging, func() (err error) {
		d, err = v.build(ctx, func(d *draft) error {
			d.tryProposal(p.stored, edits)
			return nil
		})
		return err
	})
	if err != nil {
		return rights{}, err
	}
	isForbidden := func(err *policies.Error) bool { return err.Code == policies.Forbidden }
	found := rights{areEnough: !d.exceedsRoles && !slices.ContainsFunc(d.errs, isForbidden)}
	found.wouldCommit = found.areEnough && len(d.errs) == 0
	if len(d.errs) > 0 {
		found.areEnough = found.areEnough && v.ownsRegoAndDataOf(p.stored)
	}
	v.workspace.proposalRights.Add(key, found)
	return found, nil
}

// claimsOn is a text that changes with what sources write in a proposal's owners, as it can with no revision.
func (v *View) claimsOn(p *proposal.Proposal) string {
	var text []byte
	for _, source := range v.workspace.sourceStates() {
		for _, basis := range p.Owners {
			if claim, isClaimed := source.Claims[basis.ID]; isClaimed {
				text = fmt.Appendf(text, "%s %s %s %s\n", source.Name, source.Status, basis.ID, policies.Encode(claim))
			}
		}
	}
	return string(text)
}
