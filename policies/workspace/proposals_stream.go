package workspace

import (
	"context"
	"time"

	"overrule/policies"
	"overrule/policies/proposal"
)

// proposalPoll is how soon a stream learns of another replica's proposals, and of an exception that runs out while it waits.
const proposalPoll = 500 * time.Millisecond

// WatchProposals streams each proposal that the caller sees, when it is made and whenever its status changes.
// With an owner, it streams only those that touch it.
func (v *View) WatchProposals(ctx context.Context, owner string) (Stream[*Proposal], error) {
	view, book, err := v.withProposals(ctx, 0)
	if err != nil {
		return nil, err
	}
	watcher := &proposalWatcher{filter: ProposalFilter{Owner: owner}, known: map[string]proposal.Status{}, firstNew: book.NextNumber()}
	for _, p := range view.proposalsIn(book) {
		watcher.known[p.ID()] = p.Status()
	}
	return func(ctx context.Context, send func(*Proposal) error) (err error) {
		for {
			select {
			case <-view.snapshot.replaced:
			case <-book.Replaced():
			case <-time.After(proposalPoll):
			case <-ctx.Done():
				return context.Cause(ctx)
			}
			view, book, err = view.latestProposals(ctx)
			if err == nil {
				err = watcher.sendNews(ctx, view.proposalsIn(book), send)
			}
			if err != nil {
				return err
			}
		}
	}, nil
}

// latestProposals reads them afresh after a revision. That may have been an approval, whose proposal would otherwise seem outdated by it.
// While the store is away it keeps asking, for as long as the caller's token holds.
func (v *View) latestProposals(ctx context.Context) (*View, *proposal.Book, error) {
	for {
		latest, err := v.Refresh(ctx)
		if err != nil {
			return nil, nil, err
		}
		maxAge := proposalPoll / 2
		if latest.snapshot != v.snapshot {
			maxAge = 0
		}
		latest, book, err := latest.withProposals(ctx, maxAge)
		if err == nil || policies.CodeOf(err) != policies.Unavailable {
			return latest, book, err
		}
		if err := policies.Pause(ctx, proposalPoll); err != nil {
			return nil, nil, err
		}
	}
}

// proposalWatcher is what one stream has told its reader.
type proposalWatcher struct {
	filter   ProposalFilter
	known    map[string]proposal.Status
	firstNew int // the number of the first that was made after the stream started
}

func (w *proposalWatcher) sendNews(ctx context.Context, proposals []*Proposal, send func(*Proposal) error) error {
	var news []*Proposal
	known := make(map[string]proposal.Status, len(proposals))
	for _, p := range proposals {
		was, isKnown := w.known[p.ID()]
		known[p.ID()] = p.Status()
		isKept, err := w.filter.keeps(ctx, p)
		if err != nil {
			return err
		}
		isNew := p.stored.Number >= w.firstNew
		if !isKept || was == p.Status() || (!isKnown && !isNew && p.stored.Closing != nil) {
			continue
		}
		if !isKnown && isNew && p.stored.Closing != nil {
			// It was made and closed between two looks.
			news = append(news, &Proposal{view: p.view, stored: p.stored, showsAsOpen: true})
		}
		news = append(news, p)
	}
	w.known = known
	for _, p := range news {
		if err := w.sendIfSeen(ctx, p, send); err != nil {
			return err
		}
	}
	return nil
}

// sendIfSeen checks the caller's latest roles, since sending the one before may have taken long.
func (*proposalWatcher) sendIfSeen(ctx context.Context, p *Proposal, send func(*Proposal) error) error {
	latest, err := p.view.Refresh(ctx)
	if err != nil || !latest.seesProposal(p.stored) {
		return err
	}
	return send(p)
}
