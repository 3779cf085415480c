package proposal

import (
	"cmp"
	"slices"

	"overrule/policies"
)

// Book is all the proposals that are kept, at one moment. It is immutable.
type Book struct {
	// Version is random, and changes with each write. It is "" until the first.
	Version   string
	Proposals []*Proposal // oldest first

	replaced chan struct{}
}

// Replaced is closed once this server knows of a later book.
func (b *Book) Replaced() <-chan struct{} { return b.replaced }

// Get returns the proposal with that id, or nil.
func (b *Book) Get(id string) *Proposal {
	i := slices.IndexFunc(b.Proposals, func(p *Proposal) bool { return p.ID == id })
	if i < 0 {
		return nil
	}
	return b.Proposals[i]
}

// NextNumber is that of the next proposal to be made.
func (b *Book) NextNumber() int {
	if len(b.Proposals) == 0 {
		return 1
	}
	return b.Proposals[len(b.Proposals)-1].Number + 1
}

func (b *Book) after(write *Write) *Book {
	proposals := slices.DeleteFunc(slices.Clone(b.Proposals), func(p *Proposal) bool {
		return p.ID == write.Put.ID || slices.Contains(write.Remove, p.ID)
	})
	return newBook(write.To, append(proposals, write.Put))
}

func newBook(version string, proposals []*Proposal) *Book {
	slices.SortFunc(proposals, func(a, b *Proposal) int { return cmp.Compare(a.Number, b.Number) })
	return &Book{Version: version, Proposals: proposals, replaced: make(chan struct{})}
}

// One author may have a tenth of the proposals that wait.
const authorsShare = 10

// These limit what proposals take together, as multiples of --max-proposal-bytes.
const (
	largestByAuthor = 8
	largestWaiting  = 64
	largestClosed   = 16
)

// Admits returns why there is no room for one more proposal, or nil.
func (b *Book) Admits(next *Proposal, limits *policies.Limits) *policies.Error {
	if next.Bytes > limits.ProposalBytes {
		return policies.Errorf(policies.TooLarge, "the proposal, with what it replaces, is larger than the limit of %s (--max-proposal-bytes): propose it in parts",
			policies.Bytes(limits.ProposalBytes))
	}
	var count, bytes, authorsCount, authorsBytes int
	for _, p := range append(slices.Clip(b.Proposals), next) {
		if p.Closing != nil {
			continue
		}
		count++
		bytes += p.Bytes
		if p.AuthorID == next.AuthorID {
			authorsCount++
			authorsBytes += p.Bytes
		}
	}
	switch mostByAuthor := max(1, limits.Proposals/authorsShare); {
	case authorsCount > mostByAuthor:
		return policies.Errorf(policies.TooLarge, "one author may have only %d proposals waiting, a tenth of --max-proposals: withdraw one of yours", mostByAuthor)
	case authorsBytes > largestByAuthor*limits.ProposalBytes:
		return policies.Errorf(policies.TooLarge, "one author's waiting proposals may take only %s together, %d times --max-proposal-bytes: withdraw one of yours",
			policies.Bytes(largestByAuthor*limits.ProposalBytes), largestByAuthor)
	case count > limits.Proposals:
		return policies.Errorf(policies.TooLarge, "%d proposals are waiting, which is the limit (--max-proposals): some must be approved, rejected or withdrawn first", count-1)
	case bytes > largestWaiting*limits.ProposalBytes:
		return policies.Errorf(policies.TooLarge, "waiting proposals may take only %s together, %d times --max-proposal-bytes: some must be approved, rejected or withdrawn first",
			policies.Bytes(largestWaiting*limits.ProposalBytes), largestWaiting)
	}
	return nil
}

// Displaced returns the ids of the closed proposals that must go if one more is closed. Those that closed first go first.
func (b *Book) Displaced(next *Proposal, limits *policies.Limits) (ids []string) {
	count := 1
	bytes := next.Bytes
	closed := slices.DeleteFunc(slices.Clone(b.Proposals), func(p *Proposal) bool { return p.Closing == nil })
	// The last one made stays, since the next number comes from it.
	if last := len(closed) - 1; last >= 0 && closed[last].Number == b.NextNumber()-1 {
		count++
		bytes += closed[last].Bytes
		closed = closed[:last]
	}
	slices.SortStableFunc(closed, func(a, b *Proposal) int { return a.Closing.Time.Compare(b.Closing.Time) })
	for _, p := range slices.Backward(closed) {
		count++
		bytes += p.Bytes
		if count > limits.Proposals || bytes > largestClosed*limits.ProposalBytes {
			ids = append(ids, p.ID)
		}
	}
	return ids
}
