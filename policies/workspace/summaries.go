package workspace

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"overrule/policies"
	"overrule/policies/phrase"
)

// Summaries are worded as orders, like the messages of commits, so they fit what is proposed as well as what is done.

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
	switch c.Action {
	case Created:
		return "Create " + owner
	case Deleted:
		return "Delete " + owner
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

// sides reads a part that Patch has read before, or that is not of the type and so gives nothing.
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
	before, after, areNames := sides[[]string](p)
	if !areNames || p.Action() != Updated {
		return nil
	}
	only := func(names, others []string) []string {
		slices.Sort(others)
		return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
			_, isOther := slices.BinarySearch(others, name)
			return isOther
		})
	}
	path := policies.Quote(p.Path())
	if added := only(after, before); len(added) > 0 {
		told = append(told, "add "+phrase.And(phrase.Quoted(added))+" to "+path)
	}
	if removed := only(before, after); len(removed) > 0 {
		told = append(told, "remove "+phrase.And(phrase.Quoted(removed))+" from "+path)
	}
	return told
}
