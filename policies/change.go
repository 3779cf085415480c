package policies

import (
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Op says what a Change expects to find, and what it leaves.
type Op int

// The operations.
const (
	Update Op = iota // the owner must exist
	Create           // the id must be free
	Put              // creates the owner if it is missing
	Delete
)

// Change is one edit to one owner. Every mutation, and every folder, becomes a
// list of these. A part that is nil stays as it is.
type Change struct {
	Op         Op
	Kind       Kind // "" in an Update suits any kind
	ID         string
	IfRevision *int

	Name        *string
	Description *string
	Modules     *ListEdit[Module]
	Data        *DataEdit
	// Expected are some of the Modules, or of the Metadata if that is edited, as they must still be.
	Expected []ExpectedModule

	Membership *Membership
	Labels     *ListEdit[Label]
	Metadata   *ListEdit[Module]
	Features   *string // the whole of the features; "" clears them
	Grants     *ListEdit[Grant]

	Enforcement *Enforcement
	Selectors   *[]Selector

	// Field leads to this change's parts in the caller's input, and IDField to
	// its id, so that an error can point at what caused it.
	Field, IDField []string
	// FromFolder means that the parts come from files, which errors name instead.
	FromFolder bool
}

// ListEdit edits a list of things that have names.
type ListEdit[T any] struct {
	Replace bool // whatever Put leaves out is removed
	Put     []T
	Remove  []string
	Field   string // what the caller's input calls Put; "" if Put is the input itself
}

// FieldOf leads to the i-th item of Put in the caller's input.
func (e *ListEdit[T]) FieldOf(i int) []string {
	if e.Field == "" {
		return nil
	}
	return []string{e.Field, strconv.Itoa(i)}
}

// DataEdit sets the data at a path, or removes it if Value is nil.
type DataEdit struct {
	Path  []string
	Value ast.Value
	// Written is the path as the caller wrote it, if they did.
	Written string
}

// Circumstances are what a change needs to know besides the owner.
type Circumstances struct {
	Author string
	Now    time.Time
	Limits *Limits
}

// NewOwner returns an owner as it is before the change that creates it.
func NewOwner(kind Kind, id string) *Owner {
	owner := &Owner{Kind: kind, ID: id, Name: id, Data: EmptyDocument}
	switch kind {
	case System:
		owner.Labels = DefaultLabels()
	case Stack:
		owner.Enforcement = Enforce
	case Library:
	}
	return owner
}

// Apply returns the owner with the change's parts applied, or every reason why
// they cannot be. It looks inside no Rego; compiling comes after.
func (c *Change) Apply(before *Owner, in Circumstances) (*Owner, []*Error) {
	owner := *before
	errs := slices.Concat(
		c.checkExpected(before),
		c.applySettings(&owner),
		c.applyMembership(&owner),
		c.applySelectors(&owner),
		c.applyLabels(&owner),
		c.applyGrants(&owner, in),
		c.applyData(&owner, in.Limits),
		applyModules(&owner.Modules, c.Modules, in.Limits, nil),
		c.applyMetadata(&owner, in.Limits),
	)
	for _, err := range errs {
		err.Field = slices.Concat(c.Field, err.Field)
	}
	return &owner, errs
}

const maxProseBytes = 16 << 10

// CheckProse bounds a description, a reason or a message.
func CheckProse(what, text string) *Error {
	if len(text) > maxProseBytes {
		return Errorf(TooLarge, "%s is longer than %s", what, Bytes(maxProseBytes))
	}
	return nil
}

func (c *Change) applySettings(owner *Owner) (errs []*Error) {
	if c.Name != nil {
		owner.Name = *c.Name
		if owner.Name == "" {
			owner.Name = owner.ID
		}
		if err := CheckName("the name", owner.Name); err != nil {
			errs = append(errs, err.In("name"))
		}
	}
	if c.Description != nil {
		owner.Description = *c.Description
		if err := CheckProse("the description", owner.Description); err != nil {
			errs = append(errs, err.In("description"))
		}
	}
	if c.Enforcement != nil {
		owner.Enforcement = *c.Enforcement
	}
	return errs
}

func (c *Change) applySelectors(owner *Owner) (errs []*Error) {
	if c.Selectors == nil {
		return nil
	}
	owner.Selectors = *c.Selectors
	for i, selector := range owner.Selectors {
		if _, err := selector.Compile(); err != nil {
			errs = append(errs, err.In("selectors", strconv.Itoa(i)))
		}
	}
	return errs
}

func (c *Change) applyLabels(owner *Owner) []*Error {
	if c.Labels == nil {
		return nil
	}
	// Removing a label that is not there has done what was asked.
	edit := *c.Labels
	edit.Remove = slices.DeleteFunc(slices.Clone(edit.Remove), func(key string) bool {
		_, present := owner.Labels[key]
		return !present
	})
	labels, errs := edit.apply(owner.Labels.Sorted(), "label", func(l Label) string { return l.Key },
		func(l Label) (Label, *Error) { return l, l.Check() })
	owner.Labels = make(Labels, len(labels))
	for _, label := range labels {
		owner.Labels[label.Key] = label.Value
	}
	return errs
}

func (c *Change) applyGrants(owner *Owner, in Circumstances) (errs []*Error) {
	if c.Grants == nil {
		return nil
	}
	owner.Grants, errs = c.Grants.apply(owner.Grants, "granted exception", func(g Grant) string { return g.Name },
		func(grant Grant) (Grant, *Error) {
			if err := checkGrant(grant); err != nil {
				return grant, err
			}
			// A whole list may come from an export, in which some have since expired.
			if !c.Grants.Replace && !grant.ActiveAt(in.Now) {
				return grant, Errorf(Invalid, "the expiry %s is not in the future", grant.ExpiresAt.Format(time.RFC3339)).In("expiresAt")
			}
			if old := owner.Grant(grant.Name); old != nil && old.Reason == grant.Reason && sameInstant(old.ExpiresAt, grant.ExpiresAt) {
				return *old, nil
			}
			if grant.ExpiresAt != nil {
				grant.ExpiresAt = new(grant.ExpiresAt.UTC())
			}
			grant.GrantedBy = in.Author
			grant.GrantedAt = in.Now.UTC()
			return grant, nil
		})
	return errs
}

func checkGrant(grant Grant) *Error {
	if err := CheckName("the exception name", grant.Name); err != nil {
		return err.In("name")
	}
	if strings.TrimSpace(grant.Reason) == "" {
		return Errorf(Invalid, "the exception %q needs a reason", grant.Name).In("reason")
	}
	if err := CheckProse("the reason", grant.Reason); err != nil {
		return err.In("reason")
	}
	if grant.ExpiresAt != nil {
		if year := grant.ExpiresAt.UTC().Year(); year < 0 || year > 9999 {
			return Errorf(Invalid, "the expiry must be in the years 0 to 9999").In("expiresAt")
		}
	}
	return nil
}

func sameInstant(a, b *time.Time) bool {
	return a == b || (a != nil && b != nil && a.Equal(*b))
}

func (c *Change) applyData(owner *Owner, limits *Limits) []*Error {
	if c.Data == nil {
		return nil
	}
	path := c.Data.Path
	value := c.Data.Value
	placed := measure(value, math.MaxInt)
	placed.depth += len(path)
	if err := limits.checkShape("the data", placed); err != nil {
		return []*Error{err.In(c.DataField())}
	}
	for i := range path {
		if above := owner.Data.At(path[:i]...); above != nil && !above.IsObject() {
			return []*Error{Errorf(Invalid, "the data at %s is not an object, so it has no key %s",
				Quote(FormatDataPath(path[:i])), Quote(path[i])).In("path")}
		}
	}
	if value == nil && owner.Data.At(path...) == nil {
		hint := ""
		if escaped := EscapedDataPath(c.Data.Written); escaped != "" {
			hint = "; did you mean " + Quote(escaped) + "?"
		}
		return []*Error{Errorf(NotFound, "%s has no data at %s%s", owner, Quote(FormatDataPath(path)), hint).In("path")}
	}
	owner.Data = owner.Data.With(path, DocumentToKeep(value, len(path)))
	if owner.Data == nil {
		owner.Data = EmptyDocument
	}
	if !owner.Data.IsObject() {
		return []*Error{Errorf(Invalid, "the data document must be a JSON object").In(c.DataField())}
	}
	return nil
}

// DataField is what the caller's input calls the data that this change sets.
func (c *Change) DataField() string {
	if c.Op == Update {
		return "value"
	}
	return "data"
}

func (c *Change) applyMetadata(owner *Owner, limits *Limits) []*Error {
	edit := c.Metadata
	if c.Features != nil {
		edit = &ListEdit[Module]{}
		for _, module := range ModulesIn(owner.Metadata, FeaturesFolder) {
			if !module.IsTest() {
				edit.Remove = append(edit.Remove, module.Path)
			}
		}
		if strings.TrimSpace(*c.Features) != "" {
			edit.Put = []Module{{Path: FeaturesPath, Source: *c.Features}}
		}
	}
	return applyModules(&owner.Metadata, edit, limits, []string{LabelsFolder, FeaturesFolder, NotificationsFolder})
}

// apply returns the edited list, sorted by name. admit checks each item that is
// put, and may tidy it.
func (e *ListEdit[T]) apply(list []T, what string, name func(T) string, admit func(T) (T, *Error)) ([]T, []*Error) {
	var errs []*Error
	items := map[string]T{}
	if !e.Replace {
		for _, item := range list {
			items[name(item)] = item
		}
	}
	for i, gone := range e.Remove {
		if _, found := items[gone]; !found && !slices.Contains(e.Remove[:i], gone) {
			err := Errorf(NotFound, "there is no %s %s%s", what, Quote(gone), DidYouMean(gone, maps.Keys(items)))
			if e.Field == "" {
				return list, []*Error{err.In("name")}
			}
			return list, []*Error{err.In("remove", strconv.Itoa(i))}
		}
		delete(items, gone)
	}
	seen := map[string]bool{}
	for i, item := range e.Put {
		item, err := admit(item)
		if err == nil && seen[name(item)] {
			err = Errorf(Invalid, "the %s %q is given twice", what, name(item))
		}
		if err != nil {
			errs = append(errs, err.In(e.FieldOf(i)...))
		}
		items[name(item)] = item
		seen[name(item)] = true
	}
	return slices.SortedFunc(maps.Values(items), func(a, b T) int { return strings.Compare(name(a), name(b)) }), errs
}
