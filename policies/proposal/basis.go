package proposal

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"

	"overrule/policies"
)

// Basis is one owner as a proposal found it, in the parts that it edits.
type Basis struct {
	ID   string        `json:"id"`
	Kind policies.Kind `json:"kind"`
	// Created is as in policies.Owner. It is 0 if the id was free.
	Created int `json:"created,omitempty"`
	// Revision is set only if the whole owner is to go, since any change to it then matters.
	Revision int    `json:"revision,omitempty"`
	Parts    []Part `json:"parts,omitempty"`
	// Selection is a digest of a system's labels or a stack's selectors, if it edits those. They can be values
	// or Rego, and giving one removes the other, so the two count as one part.
	Selection string `json:"selection,omitempty"`
}

// Part is one that is edited, with a digest of what it held.
type Part struct {
	Key    policies.Key `json:"key"`
	Digest string       `json:"digest"`
}

// Version is an owner at one revision. Owner is nil if there is none.
type Version struct {
	Owner *policies.Owner
	// SelectorPaths are the modules that hold a stack's selector.
	SelectorPaths []string
}

// NewBasis notes what some edits, which turn one version into another, depend on.
func NewBasis(before, after Version, edits []policies.Edit) Basis {
	if before.Owner == nil {
		return Basis{ID: after.Owner.ID, Kind: after.Owner.Kind}
	}
	owner := before.Owner
	basis := Basis{ID: owner.ID, Kind: owner.Kind, Created: owner.Created}
	if after.Owner == nil || after.Owner.Kind != owner.Kind {
		basis.Revision = owner.Revision
		return basis
	}
	for _, edit := range edits {
		basis.Parts = append(basis.Parts, Part{edit.Key, digestOf(owner.Part(edit.Key))})
	}
	if before.selection() != after.selection() {
		basis.Selection = before.selection()
	}
	return basis
}

func digestOf(text []byte) string {
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:16])
}

func (v Version) selection() string {
	modules := slices.DeleteFunc(slices.Clone(v.Owner.Modules), func(m policies.Module) bool { return !slices.Contains(v.SelectorPaths, m.Path) })
	labelling := slices.DeleteFunc(slices.Clone(v.Owner.Metadata), func(m policies.Module) bool { return !m.SetsLabels() })
	text := slices.Concat(v.Owner.Part(policies.NewKey(v.Owner.ID, policies.LabelsPart)), v.Owner.Part(policies.NewKey(v.Owner.ID, policies.SelectorsPart)))
	for _, module := range slices.Concat(modules, labelling) {
		text = append(text, policies.Encode(module)...)
	}
	return digestOf(text)
}

// CreatesOrDeletes reports whether the proposal creates or deletes the owner.
func (b *Basis) CreatesOrDeletes() bool { return len(b.Parts) == 0 }

// WhatChanged says what is no longer as the proposal found it, or is "".
func (b *Basis) WhatChanged(now Version) string {
	owner := now.Owner
	name := policies.NewOwner(b.Kind, b.ID).String()
	switch {
	case b.Created == 0 && owner == nil:
		return ""
	case b.Created == 0:
		return fmt.Sprintf("the id %q has been taken", b.ID)
	case owner == nil || owner.Created != b.Created || owner.Kind != b.Kind:
		return name + " has been deleted"
	case b.Revision != 0 && owner.Revision != b.Revision:
		return name + " has changed"
	}
	for _, part := range b.Parts {
		if digestOf(owner.Part(part.Key)) != part.Digest || !hasPlaceFor(owner, part.Key) {
			return fmt.Sprintf("there has been a change to %s of %s", part.Key.InWords(), name)
		}
	}
	if b.Selection != "" && b.Selection != now.selection() {
		part := map[policies.Kind]policies.Part{policies.System: policies.LabelsPart, policies.Stack: policies.SelectorsPart}[b.Kind]
		return fmt.Sprintf("there has been a change to the %s of %s", part, name)
	}
	return ""
}

// hasPlaceFor keeps a new attribute for a user from bringing back a user who has been removed.
func hasPlaceFor(owner *policies.Owner, key policies.Key) bool {
	_, _, path := key.Split()
	return !key.IsNested() || owner.Data.At(path[:len(path)-1]...).IsObject()
}
