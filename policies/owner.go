// Package policies is the domain of Overrule in plain Go: systems, stacks and
// libraries, the changes that edit them, and how their verdicts combine. It
// knows neither GraphQL nor a database.
package policies

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// Kind tells systems, stacks and libraries apart.
type Kind string

// The kinds of owner.
const (
	System  Kind = "system"
	Stack   Kind = "stack"
	Library Kind = "library"
)

// Folder is the directory of a workspace folder that holds owners of this kind.
func (k Kind) Folder() string {
	if k == Library {
		return "libraries"
	}
	return string(k) + "s"
}

// Enforcement says whether a stack's rules count.
type Enforcement string

// The ways in which a stack can apply.
const (
	Enforce  Enforcement = "ENFORCE"
	Monitor  Enforcement = "MONITOR"
	Disabled Enforcement = "DISABLED"
)

// Owner is a system, a stack or a library: something that holds Rego and data.
// An Owner is never modified once it is shared; a change makes a new one.
type Owner struct {
	Kind        Kind
	ID          string
	Name        string
	Description string
	Revision    int      // the revision that last changed it
	Created     int      // the revision that created it; its id may have been another's before
	Modules     []Module // sorted by path
	Data        *Document

	// A system's metadata decides what stacks see, so it is kept apart from
	// the modules that the system's owner edits.
	Labels   Labels
	Metadata []Module // labels/, features/ and notifications/, sorted by path
	Grants   []Grant  // sorted by name

	// A stack's reach. Selectors is empty when a module selects instead.
	Enforcement Enforcement
	Selectors   []Selector
}

// String names the owner for a message, as in `stack "iam"`.
func (o *Owner) String() string { return fmt.Sprintf("%s %q", o.Kind, o.ID) }

// File is where one of the owner's modules lies in a workspace folder.
func (o *Owner) File(modulePath string) string {
	return o.Kind.Folder() + "/" + o.ID + "/" + modulePath
}

// MetadataFile is where one of a system's metadata modules lies in a workspace folder.
func (o *Owner) MetadataFile(modulePath string) string {
	return "metadata/" + o.ID + "/" + modulePath
}

// SourceOf returns the text of the module at a File or a MetadataFile, or "". The owner may be nil.
func (o *Owner) SourceOf(file string) string {
	if o == nil {
		return ""
	}
	modules := o.Modules
	modulePath, isMetadata := strings.CutPrefix(file, o.MetadataFile(""))
	if isMetadata {
		modules = o.Metadata
	} else {
		modulePath = strings.TrimPrefix(file, o.File(""))
	}
	i := slices.IndexFunc(modules, func(module Module) bool { return module.Path == modulePath })
	if i < 0 {
		return ""
	}
	return modules[i].Source
}

// Grant returns the granted exception of that name, or nil.
func (o *Owner) Grant(name string) *Grant {
	i, found := slices.BinarySearchFunc(o.Grants, name, func(g Grant, name string) int {
		return strings.Compare(g.Name, name)
	})
	if !found {
		return nil
	}
	return &o.Grants[i]
}

// Grant is an exception given to a system through the API, as opposed to one
// written in its features.rego.
type Grant struct {
	Name      string     `json:"name"`
	Reason    string     `json:"reason"`
	GrantedBy string     `json:"grantedBy,omitempty"`
	GrantedAt time.Time  `json:"grantedAt,omitzero"`
	ExpiresAt *time.Time `json:"expiresAt,omitempty"`
	// RequestedBy is the author of the proposal that it came by, if any.
	RequestedBy string `json:"requestedBy,omitempty"`
}

// ActiveAt reports whether the grant has yet to expire at that instant.
func (g *Grant) ActiveAt(now time.Time) bool {
	return g.ExpiresAt == nil || now.Before(*g.ExpiresAt)
}

// Module is one Rego file.
type Module struct {
	Path   string `json:"path"`
	Source string `json:"source"`
}

// The folders of a system's metadata, and the module that setFeatures writes.
const (
	LabelsFolder        = "labels"
	FeaturesFolder      = "features"
	NotificationsFolder = "notifications"
	FeaturesPath        = "features/features.rego"
)

// In reports whether the module lies under that top-level folder.
func (m Module) In(folder string) bool { return strings.HasPrefix(m.Path, folder+"/") }

// IsTest reports whether the file holds only tests and their helpers.
func (m Module) IsTest() bool { return strings.HasSuffix(m.Path, "_test.rego") }

var preamble = regexp.MustCompile(`^\s*(#|$|(package|import)\s)`)

// SetsLabels reports whether a metadata module is among the labels and holds a
// rule, unlike the placeholders that DAS writes.
func (m Module) SetsLabels() bool {
	return m.In(LabelsFolder) && !m.IsTest() &&
		slices.ContainsFunc(strings.Split(m.Source, "\n"), func(line string) bool { return !preamble.MatchString(line) })
}

// ModulesIn returns the modules under a top-level folder.
func ModulesIn(modules []Module, folder string) []Module {
	return slices.DeleteFunc(slices.Clone(modules), func(m Module) bool { return !m.In(folder) })
}

var idPattern = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// CheckID says why a string cannot be the id of an owner, or returns nil.
func CheckID(id string) *Error {
	if !idPattern.MatchString(id) {
		return Errorf(Invalid, "%s is not a valid id: use 1 to 64 letters, digits, _ or -", Quote(id))
	}
	return nil
}

// maxNameBytes bounds the names that become part of a storage key or a file name.
const maxNameBytes = 255

// CheckName says why a string cannot name something, or returns nil.
func CheckName(what, name string) *Error {
	switch {
	case strings.TrimSpace(name) == "":
		return Errorf(Invalid, "%s must not be empty", what)
	case len(name) > maxNameBytes:
		return Errorf(TooLarge, "%s %s is longer than %d bytes", what, Quote(name), maxNameBytes)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return Errorf(Invalid, "%s %s holds a control character", what, Quote(name))
	}
	return nil
}

// checkModulePath admits only paths that survive a trip through a folder.
func checkModulePath(modulePath string) *Error {
	if err := CheckName("the module path", modulePath); err != nil {
		return err
	}
	dir := "/" + path.Dir(modulePath) + "/"
	switch {
	case path.Clean(modulePath) != modulePath || path.IsAbs(modulePath) ||
		strings.Contains(modulePath, `\`) || strings.Contains("/"+modulePath, "/."):
		return Errorf(Invalid, "the module path %q must be relative, with / between folders and no name that starts with a dot", modulePath)
	case path.Ext(modulePath) != ".rego":
		return Errorf(Invalid, "the module path %q must end in .rego", modulePath)
	case strings.Contains(dir, ".rego/") || strings.Contains(dir, ".json/") || strings.Contains(dir, ".yaml/"):
		return Errorf(Invalid, "the module path %q has a folder that is named like a file", modulePath)
	}
	return nil
}
