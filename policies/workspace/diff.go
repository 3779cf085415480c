package workspace

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/aymanbagabas/go-udiff"
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/access"
)

// Action is what a change does to an owner or to a part of one.
type Action string

// The actions.
const (
	Created Action = "CREATED"
	Updated Action = "UPDATED"
	Deleted Action = "DELETED"
)

func actionOf(edit policies.Edit) Action {
	switch {
	case len(edit.Before) == 0:
		return Created
	case len(edit.After) == 0:
		return Deleted
	}
	return Updated
}

// OwnerChange is what one revision does to one owner.
type OwnerChange struct {
	ID     string
	Action Action
	Edits  []*Edit

	kind, earlierKind policies.Kind // they differ if one was deleted and another given its id
}

// OwnerID is the ID, under a name that clients' caches do not take for the change's own.
func (c *OwnerChange) OwnerID() string { return c.ID }

// Kind is SYSTEM, STACK or LIBRARY.
func (c *OwnerChange) Kind() string { return strings.ToUpper(string(c.kind)) }

// Diff is the unified diff of all its parts.
func (c *OwnerChange) Diff() string {
	var all strings.Builder
	for _, edit := range c.Edits {
		all.WriteString(edit.Diff())
	}
	return all.String()
}

// ownerChanges is what a revision's edits do to the owners that the caller reads.
func (v *View) ownerChanges(edits []policies.Edit, revision int) []*OwnerChange {
	return groupEdits(edits, func(id string) bool { return v.readsAt(id, revision) })
}

// groupEdits groups edits by owner, each owner's ending with its stamp.
func groupEdits(edits []policies.Edit, keep func(id string) bool) (changes []*OwnerChange) {
	var parts []*Edit
	for _, edit := range edits {
		id, part, path := edit.Key.Split()
		switch {
		case id == access.KeyOwner || part == policies.MembersPart || !keep(id):
		case part == policies.RevisionPart:
			text := edit.After
			if actionOf(edit) == Deleted {
				text = edit.Before
			}
			stamp, _ := policies.Decode[policies.Stamp](text)          // Patch has read it before
			earlier, _ := policies.Decode[policies.Stamp](edit.Before) // there may be none
			changes = append(changes, &OwnerChange{ID: id, Action: actionOf(edit), Edits: parts, kind: stamp.Kind, earlierKind: earlier.Kind})
			parts = nil
		case part == policies.DataPart && len(path) == 0 && string(edit.Before)+string(edit.After) == "{}":
		default:
			parts = append(parts, &Edit{edit, id, part, path})
		}
	}
	return changes
}

// Edit is what a revision does to one part of an owner.
type Edit struct {
	edit  policies.Edit
	owner string
	part  policies.Part
	path  []string
}

// Part is SETTINGS, LABELS, SELECTORS, MODULE, METADATA, EXCEPTION or DATA.
func (p *Edit) Part() string { return strings.ToUpper(string(p.part)) }

// Path is the module's path, the exception's name or the path of the data; otherwise "".
func (p *Edit) Path() string {
	if p.part == policies.DataPart {
		return policies.FormatDataPath(p.path)
	}
	return strings.Join(p.path, "/")
}

// Action says whether the part came, went or changed.
func (p *Edit) Action() Action { return actionOf(p.edit) }

// Before is the part as it was, or nil.
func (p *Edit) Before() (ast.Value, error) { return parseSide(p.edit.Before) }

// After is the part as it became, or nil.
func (p *Edit) After() (ast.Value, error) { return parseSide(p.edit.After) }

func parseSide(text json.RawMessage) (value ast.Value, err error) {
	if len(text) > 0 {
		value, err = policies.ParseJSON(text)
	}
	return value, err
}

// Diff is a unified diff of the part: of its source, or of its JSON.
func (p *Edit) Diff() string {
	const largestPart, largestDifference = 32 << 20, 1 << 20
	name := strings.TrimSuffix(p.owner+"/"+string(p.part)+"/"+p.Path(), "/")
	before, after := p.edit.Before, p.edit.After
	if len(before)+len(after) > largestPart || differingBytes(before, after) > largestDifference {
		return fmt.Sprintf("--- a/%s\n+++ b/%[1]s\n@@ too large to show: %d bytes become %d @@\n", name, len(before), len(after))
	}
	return udiff.Unified("a/"+name, "b/"+name, p.text(before), p.text(after))
}

// differingBytes is how much of two texts lies between what they start and end with alike.
func differingBytes(a, b []byte) int {
	for len(a) > 0 && len(b) > 0 && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	for len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1] {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	return len(a) + len(b)
}

func (p *Edit) text(side json.RawMessage) string {
	if p.part == policies.ModulePart || p.part == policies.MetadataPart {
		source, _ := policies.Decode[string](side) // Patch has read it before
		return source
	}
	value, _ := parseSide(side)
	if value == nil {
		return ""
	}
	var indented bytes.Buffer
	if err := json.Indent(&indented, policies.AppendJSON(nil, value), "", "  "); err != nil {
		return ""
	}
	return indented.String() + "\n"
}
