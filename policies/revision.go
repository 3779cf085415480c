package policies

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Revision is one committed change. Its edits hold both sides, so history can
// be walked in either direction without a copy of anything that stayed.
type Revision struct {
	Number int `json:"number"`
	// ID tells it from another of the same number, which a database that loses a commit will come to have.
	ID      string    `json:"id,omitempty"`
	Parent  string    `json:"parent,omitempty"` // the ID of the revision before it; "" in format 1
	Author  string    `json:"author"`
	Time    time.Time `json:"time"`
	Message string    `json:"message,omitempty"`
	Owners  []string  `json:"owners,omitempty"` // the ids that its edits touch
	Edits   []Edit    `json:"edits,omitempty"`
	// These are set if it commits a proposal, which Author has approved.
	Proposal   string `json:"proposal,omitempty"`
	ProposedBy string `json:"proposedBy,omitempty"`
}

// Edit is a change to one part of one owner. A side that is absent is empty.
type Edit struct {
	Key    Key             `json:"key"`
	Before json.RawMessage `json:"before,omitempty"`
	After  json.RawMessage `json:"after,omitempty"`
}

// Reversed is the edit that undoes e.
func (e Edit) Reversed() Edit { return Edit{Key: e.Key, Before: e.After, After: e.Before} }

// Part names a piece of an owner that is stored and compared by itself.
type Part string

// The parts. Those from ModulePart on are followed by a name or a path.
const (
	SettingsPart  Part = "settings"
	RevisionPart  Part = "revision"
	LabelsPart    Part = "labels"
	SelectorsPart Part = "selectors"
	ModulePart    Part = "module"
	MetadataPart  Part = "metadata"
	ExceptionPart Part = "exception"
	DataPart      Part = "data"
)

// Key names a part of an owner as owner/part/name…, each segment URL-escaped.
// The keys of data lie inside one another, as the data does.
type Key string

// NewKey returns the key of a part.
func NewKey(owner string, part Part, path ...string) Key {
	key := owner + "/" + string(part)
	for _, segment := range path {
		key += "/" + url.PathEscape(segment)
	}
	return Key(key)
}

// Owner is the id that the key starts with.
func (k Key) Owner() string {
	owner, _, _ := strings.Cut(string(k), "/")
	return owner
}

// Split is the inverse of NewKey.
func (k Key) Split() (owner string, part Part, path []string) {
	owner, rest, _ := strings.Cut(string(k), "/")
	segments := strings.Split(rest, "/")
	for _, segment := range segments[1:] {
		// NewKey escaped it, and stores checksum their keys.
		plain, _ := url.PathUnescape(segment)
		path = append(path, plain)
	}
	return owner, Part(segments[0]), path
}

// InWords names the part for a person, as in `the module "policy/rules.rego"`.
func (k Key) InWords() string {
	switch _, part, path := k.Split(); {
	case len(path) == 0:
		return "the " + string(part)
	case part == DataPart:
		return "the data at " + Quote(FormatDataPath(path))
	case part == MetadataPart:
		return "the metadata module " + Quote(path[0])
	default:
		return "the " + string(part) + " " + Quote(path[0])
	}
}

// IsNested reports whether the key lies inside another's value. Its removal
// must then be recorded, or that value would show through.
func (k Key) IsNested() bool {
	_, part, path := k.Split()
	return part == DataPart && len(path) > 0
}

// Settings is the stored form of an owner's plain fields.
type Settings struct {
	Kind        Kind        `json:"kind"`
	Name        string      `json:"name"`
	Description string      `json:"description,omitempty"`
	Enforcement Enforcement `json:"enforcement,omitempty"`
}

// Edits returns what turns before into after, in key order. Either may be nil.
// Revision numbers are not compared: RevisionEdit records those.
func Edits(before, after *Owner) []Edit {
	var edits []Edit
	from := before.parts()
	to := after.parts()
	for key, value := range from {
		if !bytes.Equal(value, to[key]) {
			edits = append(edits, Edit{Key: key, Before: value, After: to[key]})
		}
	}
	for key, value := range to {
		if from[key] == nil {
			edits = append(edits, Edit{Key: key, After: value})
		}
	}
	var id string
	var oldData, newData *Document
	if before != nil {
		id = before.ID
		oldData = before.Data
	}
	if after != nil {
		id = after.ID
		newData = after.Data
	}
	for _, path := range Diff(oldData, newData) {
		edits = append(edits, Edit{Key: NewKey(id, DataPart, path...), Before: dataAt(oldData, path), After: dataAt(newData, path)})
	}
	slices.SortFunc(edits, func(a, b Edit) int { return strings.Compare(string(a.Key), string(b.Key)) })
	return edits
}

// Stamp is the stored form of an owner's revision number. Every revision edits
// the stamp of each owner that it touches, and so says what kind that is.
type Stamp struct {
	Kind     Kind `json:"kind"`
	Revision int  `json:"revision"`
	Created  int  `json:"created"`
}

// RevisionEdit records that the owner's revision number moved.
func RevisionEdit(id string, before, after *Owner) Edit {
	edit := Edit{Key: NewKey(id, RevisionPart)}
	if before != nil {
		edit.Before = Encode(Stamp{before.Kind, before.Revision, before.Created})
	}
	if after != nil {
		edit.After = Encode(Stamp{after.Kind, after.Revision, after.Created})
	}
	return edit
}

func dataAt(data *Document, path []string) json.RawMessage {
	if value := data.At(path...).Value(); value != nil {
		return AppendJSON(nil, value)
	}
	return nil
}

// Part returns one part in its stored form, or nil if the owner lacks it.
func (o *Owner) Part(key Key) json.RawMessage {
	_, part, path := key.Split()
	isOther := func(module Module) bool { return module.Path != strings.Join(path, "/") }
	narrowed := Owner{Kind: o.Kind, ID: o.ID, Name: o.Name, Description: o.Description, Enforcement: o.Enforcement, Labels: o.Labels, Selectors: o.Selectors}
	switch part {
	case DataPart:
		return dataAt(o.Data, path)
	case ModulePart:
		narrowed.Modules = slices.DeleteFunc(slices.Clone(o.Modules), isOther)
	case MetadataPart:
		narrowed.Metadata = slices.DeleteFunc(slices.Clone(o.Metadata), isOther)
	case ExceptionPart:
		narrowed.Grants = o.Grants
	default:
	}
	return narrowed.parts()[key]
}

func (o *Owner) parts() map[Key]json.RawMessage {
	if o == nil {
		return nil
	}
	parts := map[Key]json.RawMessage{
		NewKey(o.ID, SettingsPart): Encode(Settings{o.Kind, o.Name, o.Description, o.Enforcement}),
	}
	if len(o.Labels) > 0 {
		parts[NewKey(o.ID, LabelsPart)] = Encode(o.Labels)
	}
	if len(o.Selectors) > 0 {
		parts[NewKey(o.ID, SelectorsPart)] = Encode(o.Selectors)
	}
	for _, module := range o.Modules {
		parts[NewKey(o.ID, ModulePart, module.Path)] = AppendString(nil, module.Source)
	}
	for _, module := range o.Metadata {
		parts[NewKey(o.ID, MetadataPart, module.Path)] = AppendString(nil, module.Source)
	}
	for _, grant := range o.Grants {
		parts[NewKey(o.ID, ExceptionPart, grant.Name)] = Encode(grant)
	}
	return parts
}

// Encode returns a stored form as JSON. It is for the project's own plain
// structs, which always encode.
func Encode[T any](value T) json.RawMessage {
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(fmt.Sprintf("encoding %T: %v", value, err))
	}
	return encoded
}

// Patch returns the owner as it is after edits of its own, or nil if they
// delete it. before is nil for an owner that they create.
func Patch(id string, before *Owner, edits []Edit) (*Owner, error) {
	owner := Owner{ID: id}
	if before != nil {
		owner = *before
		owner.Modules = slices.Clone(owner.Modules)
		owner.Metadata = slices.Clone(owner.Metadata)
		owner.Grants = slices.Clone(owner.Grants)
		owner.Labels = maps.Clone(owner.Labels)
	}
	for len(edits) > 0 {
		if taken := owner.patchMembers(edits); taken > 0 {
			edits = edits[taken:]
			continue
		}
		if err := owner.patch(edits[0]); err != nil {
			return nil, fmt.Errorf("reading %s: %w", edits[0].Key, err)
		}
		edits = edits[1:]
	}
	if owner.Kind == "" {
		return nil, nil //nolint:nilnil // a deleted owner is nil
	}
	return &owner, nil
}

func (o *Owner) patch(edit Edit) (err error) {
	_, part, path := edit.Key.Split()
	name := strings.Join(path, "/")
	switch part {
	case SettingsPart:
		var settings Settings
		settings, err = Decode[Settings](edit.After)
		o.Kind = settings.Kind
		o.Name = settings.Name
		o.Description = settings.Description
		o.Enforcement = settings.Enforcement
	case RevisionPart:
		var stamp Stamp
		stamp, err = Decode[Stamp](edit.After)
		o.Revision = stamp.Revision
		o.Created = stamp.Created
	case LabelsPart:
		o.Labels, err = Decode[Labels](edit.After)
	case SelectorsPart:
		o.Selectors, err = Decode[[]Selector](edit.After)
	case ModulePart:
		o.Modules, err = patchModule(o.Modules, name, edit.After)
	case MetadataPart:
		o.Metadata, err = patchModule(o.Metadata, name, edit.After)
	case ExceptionPart:
		var grant Grant
		grant, err = Decode[Grant](edit.After)
		o.Grants = patchSorted(o.Grants, name, func(g Grant) string { return g.Name }, grant, len(edit.After) > 0)
	case DataPart:
		if len(edit.After) == 0 {
			o.Data = o.Data.With(path, nil)
			return nil
		}
		document, err := parseToKeep(edit.After, len(path))
		o.Data = o.Data.With(path, document)
		return err
	case MembersPart:
	default:
		return fmt.Errorf("unknown part %q", part)
	}
	return err
}

// Decode is the inverse of Encode. An absent side of an edit gives the zero value.
func Decode[T any](text json.RawMessage) (value T, err error) {
	if len(text) > 0 {
		err = json.Unmarshal(text, &value)
	}
	return value, err
}

func patchModule(modules []Module, path string, text json.RawMessage) ([]Module, error) {
	source, err := Decode[string](text)
	return patchSorted(modules, path, func(m Module) string { return m.Path }, Module{path, source}, len(text) > 0), err
}

func patchSorted[T any](list []T, key string, keyOf func(T) string, item T, present bool) []T {
	i, found := slices.BinarySearchFunc(list, key, func(t T, key string) int { return strings.Compare(keyOf(t), key) })
	if found {
		list = slices.Delete(list, i, i+1)
	}
	if present {
		list = slices.Insert(list, i, item)
	}
	return list
}
