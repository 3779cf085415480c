package workspace

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/phrase"
)

// Summaries use the imperative, as commit subjects do, so they fit what is proposed as well as what is done.

// Summary says in one line what the revision did, to the owners that the caller reads.
func (r *Revision) Summary(ctx context.Context) (string, error) {
	changes, err := r.Changes(ctx)
	if len(changes) == 0 {
		return r.Message, err
	}
	return summarize(changes), err
}

// Summary says in one line what the proposal would do.
func (p *Proposal) Summary(ctx context.Context) (string, error) {
	changes, err := p.Changes(ctx)
	return summarize(changes), err
}

func summarize(changes []*OwnerChange) string {
	return firstFew(len(changes), 2, ". ", "owner", func(i int) string { return changes[i].Summary() })
}

func firstFew(count, most int, joint, noun string, text func(i int) string) string {
	var texts []string
	for i := range min(count, most) {
		texts = append(texts, text(i))
	}
	switch more := count - most; {
	case more == 1:
		return fmt.Sprintf("%s; and 1 more %s", strings.Join(texts, joint), noun)
	case more > 1:
		return fmt.Sprintf("%s; and %d more %ss", strings.Join(texts, joint), more, noun)
	}
	return strings.Join(texts, joint)
}

// Summary says in one line what happens to the owner.
func (c *OwnerChange) Summary() string {
	owner := policies.NewOwner(c.kind, c.ID).String()
	switch {
	case c.Action == Created:
		return "Create " + owner
	case c.Action == Deleted:
		return "Delete " + owner
	case c.kind != c.earlierKind:
		return "Delete " + policies.NewOwner(c.earlierKind, c.ID).String() + " and create " + owner
	default:
		return "In " + owner + ", " + firstFew(len(c.Edits), 3, "; ", "edit", func(i int) string { return c.Edits[i].Summary() })
	}
}

var verbs = map[Action]string{Created: "add ", Updated: "change ", Deleted: "remove "}

// Summary says in a few words what happens to the part.
func (p *Edit) Summary() string {
	var told []string
	switch p.part {
	case policies.SettingsPart:
		told = p.tellSettings()
	case policies.LabelsPart:
		told = p.tellLabels()
	case policies.ExceptionPart:
		told = []string{p.tellGrant()}
	case policies.DataPart:
		told = p.tellMembers()
	default:
	}
	if len(told) == 0 {
		return verbs[p.Action()] + p.edit.Key.InWords()
	}
	return firstFew(len(told), 3, " and ", "change", func(i int) string { return told[i] })
}

// sides decodes an edit's before and after. ok is false if either is not a T.
func sides[T any](p *Edit) (before, after T, ok bool) {
	before, beforeErr := policies.Decode[T](p.edit.Before)
	after, afterErr := policies.Decode[T](p.edit.After)
	return before, after, beforeErr == nil && afterErr == nil
}

func (p *Edit) tellSettings() (told []string) {
	before, after, _ := sides[policies.Settings](p)
	if p.Action() != Updated || before.Kind != after.Kind {
		return nil
	}
	if before.Name != after.Name {
		told = append(told, "rename it "+policies.Quote(after.Name))
	}
	if before.Description != after.Description {
		told = append(told, "change its description")
	}
	if before.Enforcement != after.Enforcement {
		told = append(told, fmt.Sprintf("change its enforcement from %s to %s", before.Enforcement, after.Enforcement))
	}
	return told
}

func (p *Edit) tellLabels() (told []string) {
	before, after, _ := sides[policies.Labels](p)
	for _, label := range after.Sorted() {
		if old, had := before[label.Key]; !had || old != label.Value {
			told = append(told, fmt.Sprintf("set the label %s to %s", policies.Quote(label.Key), policies.Quote(label.Value)))
		}
	}
	for _, key := range slices.Sorted(maps.Keys(before)) {
		if _, has := after[key]; !has {
			told = append(told, "remove the label "+policies.Quote(key))
		}
	}
	return told
}

func (p *Edit) tellGrant() string {
	_, grant, _ := sides[policies.Grant](p)
	switch {
	case p.Action() == Deleted:
		return "revoke " + p.edit.Key.InWords()
	case grant.ExpiresAt == nil:
		return "grant " + p.edit.Key.InWords() + " with no expiry"
	}
	return "grant " + p.edit.Key.InWords() + " until " + phrase.Time(*grant.ExpiresAt)
}

// tellMembers is for a list of names, such as a group's users.
func (p *Edit) tellMembers() (told []string) {
	path, before, after := p.lists()
	place := policies.Quote(policies.FormatDataPath(path))
	if added := without(after, before); len(added) > 0 {
		told = append(told, "add "+phrase.And(phrase.Quoted(added))+" to "+place)
	}
	if removed := without(before, after); len(removed) > 0 {
		told = append(told, "remove "+phrase.And(phrase.Quoted(removed))+" from "+place)
	}
	return told
}

// lists returns the list of names that an edit changes, or that is all that it adds, and where that lies.
func (p *Edit) lists() (path, before, after []string) {
	if p.Action() != Created {
		before, after, areNames := sides[[]string](p)
		if !areNames || p.Action() == Deleted {
			return nil, nil, nil
		}
		return p.path, before, after
	}
	path = slices.Clone(p.path)
	added := p.edit.After
	const deepest = 4 // as from role_bindings down to the ids. Each level is decoded again.
	for range deepest {
		members, err := policies.Decode[map[string]json.RawMessage](added)
		if err != nil || len(members) != 1 {
			break
		}
		for key, member := range members {
			path = append(path, key)
			added = member
		}
	}
	after, err := policies.Decode[[]string](added)
	if err != nil {
		return nil, nil, nil
	}
	return path, nil, after
}

// without returns, once each, the names that are not among some others.
func without(names, others []string) (rest []string) {
	isSeen := map[string]bool{}
	for _, name := range others {
		isSeen[name] = true
	}
	for _, name := range names {
		if !isSeen[name] {
			isSeen[name] = true
			rest = append(rest, name)
		}
	}
	return rest
}
