package proposal

import (
	"slices"
	"testing"
	"time"

	"overrule/policies"
)

func TestTheLatestNumberIsNeverGivenAgain(t *testing.T) {
	closedAt := func(second int64) *Closing { return &Closing{Status: Withdrawn, Time: time.Unix(second, 0)} }
	book := newBook("", []*Proposal{
		{ID: "first", Number: 1},
		{ID: "second", Number: 2, Closing: closedAt(20)},
		{ID: "third", Number: 3, Closing: closedAt(10)},
	})
	displaced := book.Displaced(book.Get("first").WithClosing(closedAt(30)), &policies.Limits{Proposals: 2, ProposalBytes: 1})
	if !slices.Equal(displaced, []string{"second"}) {
		t.Errorf("got %v", displaced)
	}
}
