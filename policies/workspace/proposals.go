package workspace

import (
	"context"
	"slices"
	"time"

	"overrule/policies"
	"overrule/policies/proposal"
)

// Proposal is changes that are kept for someone else to approve, as one caller may see them.
type Proposal struct {
	view   *View
	stored *proposal.Proposal
	edits  once[[]policies.Edit]
	// showsAsOpen shows one that has been closed as it was before that.
	showsAsOpen bool
}

// ID is what Node takes.
func (p *Proposal) ID() string { return p.stored.ID }

// Author is who made it.
func (p *Proposal) Author() string { return p.stored.Author }

// Message is why.
func (p *Proposal) Message() string { return p.stored.Message }

// ProposedAt is when.
func (p *Proposal) ProposedAt() time.Time { return p.stored.Time }

// ViewerIsAuthor reports whether the caller made it.
func (p *Proposal) ViewerIsAuthor() bool { return p.view.isAuthorOf(p.stored) }

func (p *Proposal) closing() proposal.Closing {
	if p.stored.Closing == nil || p.showsAsOpen {
		return proposal.Closing{}
	}
	return *p.stored.Closing
}

// ClosedBy is who approved, rejected or withdrew it.
func (p *Proposal) ClosedBy() *string { return optional(p.closing().By) }

// ClosedAt is when.
func (p *Proposal) ClosedAt() *time.Time { return optional(p.closing().Time) }

// Comment is what they said.
func (p *Proposal) Comment() *string { return optional(p.closing().Comment) }

// Revision is the one that it became.
func (p *Proposal) Revision() *int { return optional(p.closing().Revision) }

// Status is how it stands.
func (p *Proposal) Status() proposal.Status {
	switch {
	case p.closing().Status != "":
		return p.closing().Status
	case p.OutdatedBecause() != nil:
		return proposal.Outdated
	}
	return proposal.Open
}

// OutdatedBecause is nil unless it is outdated.
func (p *Proposal) OutdatedBecause() *string {
	if p.stored.Closing != nil {
		return nil
	}
	why := p.view.whyOutdated(p.stored)
	if why != "" && !p.view.mayReview(p.stored) {
		why = "your roles no longer let you read all that it touches"
	}
	return optional(why)
}

func (p *Proposal) loadEdits(ctx context.Context) ([]policies.Edit, error) {
	return p.edits.get(func() ([]policies.Edit, error) { return p.view.workspace.desk.Edits(ctx, p.ID()) })
}

// Changes are all that it would do, since whoever sees a proposal may see the whole of it.
func (p *Proposal) Changes(ctx context.Context) ([]*OwnerChange, error) {
	edits, err := p.loadEdits(ctx)
	return groupEdits(edits, everything), err
}

// Preview is what it would do now, or nil once it is closed.
func (p *Proposal) Preview(ctx context.Context) (preview *Preview, err error) {
	if p.stored.Closing != nil {
		return nil, nil //nolint:nilnil // it is null in the API
	}
	edits, err := p.loadEdits(ctx)
	if err != nil {
		return nil, err
	}
	request := PreviewRequest{Recent: 10_000, Budget: 10 * time.Second, Samples: min(10, p.view.workspace.Limits.Page)}
	err = p.view.passOneAtATime(ctx, p.view.workspace.drafting, func() (err error) {
		preview, err = p.view.preview(ctx, request, func(d *draft) { d.tryProposal(p.stored, edits) })
		return err
	})
	if err == nil && len(preview.Errors) == 0 {
		preview.Changes = groupEdits(edits, everything)
		preview.ViewerCanApply = preview.ViewerCanApply && !p.ViewerIsAuthor()
	}
	return preview, err
}

// ProposalFilter narrows a list of proposals. A field that is zero keeps all.
type ProposalFilter struct {
	Status           proposal.Status
	Owner            string // one that it touches
	ViewerCanApprove *bool
	ViewerIsAuthor   *bool
}

func (f ProposalFilter) keeps(ctx context.Context, p *Proposal) (bool, error) {
	switch {
	case f.Owner != "" && !slices.ContainsFunc(p.stored.Owners, func(basis proposal.Basis) bool { return basis.ID == f.Owner }),
		f.ViewerIsAuthor != nil && *f.ViewerIsAuthor != p.ViewerIsAuthor(),
		f.Status != "" && f.Status != p.Status():
		return false, nil
	case f.ViewerCanApprove == nil:
		return true, nil
	}
	can, err := p.ViewerCanApprove(ctx)
	return can == *f.ViewerCanApprove, err
}

// Proposals lists those that the caller sees, newest first.
func (v *View) Proposals(ctx context.Context, filter ProposalFilter, paging Paging) (*Page[*Proposal], error) {
	view, book, err := v.withProposals(ctx, 0)
	if err != nil {
		return nil, err
	}
	var order []string
	found := map[string]*Proposal{}
	for _, p := range slices.Backward(view.proposalsIn(book)) {
		isKept, err := filter.keeps(ctx, p)
		if err != nil {
			return nil, err
		}
		if isKept {
			key := newestFirst(p.stored.Number)
			order = append(order, key)
			found[key] = p
		}
	}
	return paginate(v, keysOf(order), paging, func(key string) *Proposal { return found[key] })
}

// Proposal returns the one with that id, or nil.
func (v *View) Proposal(ctx context.Context, id string) (found *Proposal, err error) {
	view, book, err := v.withProposals(ctx, 0)
	if err != nil {
		return nil, err
	}
	if stored := book.Get(id); stored != nil && view.seesProposal(stored) {
		found = &Proposal{view: view, stored: stored}
	}
	return found, nil
}

func (v *View) proposalsIn(book *proposal.Book) (seen []*Proposal) {
	for _, stored := range book.Proposals {
		if v.seesProposal(stored) {
			seen = append(seen, &Proposal{view: v, stored: stored})
		}
	}
	return seen
}

// withProposals reads the proposals, and returns a view to judge them by. That is a later one
// if they speak of a revision that has not reached this view, as one made on another replica may.
func (v *View) withProposals(ctx context.Context, maxAge time.Duration) (*View, *proposal.Book, error) {
	if err := v.mayBrowse(); err != nil {
		return nil, nil, err
	}
	book, err := v.workspace.desk.Book(ctx, maxAge)
	isAhead := func(p *proposal.Proposal) bool {
		return p.Base > v.snapshot.revision || (p.Closing != nil && p.Closing.Revision > v.snapshot.revision)
	}
	if err != nil || !slices.ContainsFunc(book.Proposals, isAhead) {
		return v, book, err
	}
	if err := v.workspace.Sync(ctx); err != nil {
		return nil, nil, err
	}
	latest, err := v.Refresh(ctx)
	return latest, book, err
}
