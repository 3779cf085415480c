// Package proposal keeps changes for later: what each would edit, whether that has changed
// since, and how many may be kept. Who may see or approve one is up to package workspace.
package proposal

import (
	"crypto/rand"
	"strings"
	"time"

	"overrule/policies"
)

// Status is how a proposal stands.
type Status string

// The statuses. The first two are worked out from the workspace, and the others are stored.
const (
	Open      Status = "OPEN"
	Outdated  Status = "OUTDATED"
	Approved  Status = "APPROVED"
	Rejected  Status = "REJECTED"
	Withdrawn Status = "WITHDRAWN"
)

// IDPrefix starts every proposal's id. No owner's id has a colon, so `node` can tell them apart.
const IDPrefix = "proposal:"

// NewID is random, so that a store restored from a backup never gives a known id to another proposal.
func NewID() string { return IDPrefix + strings.ToLower(rand.Text()[:10]) }

// Proposal is all of one but its edits, which lists need not read. It is never modified once it is shared.
type Proposal struct {
	ID     string `json:"id"`
	Number int    `json:"number"` // orders them as they were made
	Author string `json:"author"`
	// AuthorID tells apart two tokens of one name.
	AuthorID string    `json:"authorId"`
	Message  string    `json:"message"`
	Time     time.Time `json:"time"`
	// Base is the revision that it was made on.
	Base   int     `json:"base"`
	Owners []Basis `json:"owners"`
	// Expiry is the earliest of the exceptions that it grants, if any has one.
	Expiry *time.Time `json:"expiry,omitempty"`
	Bytes  int        `json:"bytes"` // that it takes in a store
	// Memberships are what some of its edits were asked for as, so that the approver is warned as the author was.
	Memberships []Membership `json:"memberships,omitempty"`

	Closing *Closing `json:"closing,omitempty"` // nil while it waits
}

// Membership is a change to one list of a system's object model.
type Membership struct {
	System string `json:"system"`
	policies.Membership
}

// Closing is how a proposal ended.
type Closing struct {
	Status   Status    `json:"status"`
	By       string    `json:"by"`
	Time     time.Time `json:"time"`
	Comment  string    `json:"comment,omitempty"`
	Revision int       `json:"revision,omitempty"` // that it became
}

// WithClosing returns the proposal closed in some way, or waiting if that is nil.
func (p *Proposal) WithClosing(closing *Closing) *Proposal {
	changed := *p
	changed.Closing = closing
	return &changed
}

// WithEdits is a proposal with its edits, as a backup holds it.
type WithEdits struct {
	*Proposal
	// Edits are in a revision's form. Grants get their grantor on approval.
	Edits []policies.Edit `json:"edits"`
}
