package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"

	"overrule/policies"
)

// Options say how to read a folder.
type Options struct {
	MaxBytes int
	// System, unless it is "", is the id of the system whose own files lie at the top, as in a repository of DAS's.
	System string
}

// Contents is what was found in a folder.
type Contents struct {
	// Files are those that mean something, decoded, at their paths in a workspace folder.
	Files []File
	// PassedOver are those that look like policy, and are not read. Each has only its
	// package line, if any. A path that ends in a slash is an empty folder.
	PassedOver []File
	// Moved has the path on disk of each file, or owner's folder, that the server knows by another.
	Moved map[string]string
	// IgnoredOwners are the folders of owners, or of many, that .overruleignore keeps from being read.
	IgnoredOwners []string
	// HasDASLibrary is true if there is a copy of DAS's own library, for which the built-in one stands.
	HasDASLibrary bool

	ignored     []string
	isOneSystem bool
}

// IgnoredInWorkspace returns the globs in .overruleignore, unless the folder is one system's, where the globs speak of other paths.
func (c *Contents) IgnoredInWorkspace() []string {
	if c.isOneSystem {
		return nil
	}
	return c.ignored
}

// ignoreFile lists, one glob to a line, what is neither read nor announced.
const ignoreFile = ".overruleignore"

// Read returns what is in a workspace folder. It stops once the files pass MaxBytes.
func Read(folder fs.FS, options Options) (*Contents, error) {
	r := &reader{Contents: Contents{Moved: map[string]string{}, isOneSystem: options.System != ""}, Options: options, folder: folder, left: options.MaxBytes}
	entries, err := fs.ReadDir(folder, ".")
	if err != nil {
		return nil, err
	}
	if err := r.readIgnoreFile(); err != nil {
		return nil, err
	}
	for _, entry := range entries {
		if err := r.readTop(entry.Name()); err != nil {
			return nil, err
		}
	}
	if options.System != "" {
		return &r.Contents, r.moveIntoSystem()
	}
	return &r.Contents, r.checkLayout()
}

type reader struct {
	Contents
	Options
	folder fs.FS
	left   int // of MaxBytes
}

func (r *reader) readIgnoreFile() error {
	raw, err := fs.ReadFile(r.folder, ignoreFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	text, undecodable := Decode(raw)
	if err := errors.Join(err, undecodable); err != nil {
		return fmt.Errorf("%s: %w", ignoreFile, err)
	}
	for _, line := range strings.FieldsFunc(text, func(c rune) bool { return c == '\n' || c == '\r' }) {
		pattern := strings.Trim(strings.TrimPrefix(strings.TrimSpace(line), "./"), "/")
		if pattern == "" || pattern[0] == '#' {
			continue
		}
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("%s: %s is not a valid glob", ignoreFile, policies.Quote(pattern))
		}
		r.ignored = append(r.ignored, pattern)
	}
	return nil
}

func (r *reader) isIgnored(name string) bool { return isListed(r.ignored, name) }

func isListed(ignored []string, name string) bool {
	return slices.ContainsFunc(ignored, func(pattern string) bool {
		matches, _ := path.Match(pattern, name) // one that is broken matches nothing
		return matches
	})
}

// IgnoresAllOf reports whether some globs keep all of an owner's folder from being read, whether it is there or not.
func IgnoresAllOf(ignored []string, root, id string) bool {
	const anyName = "\x00"
	isAllIgnored := isListed(ignored, root) || isListed(ignored, root+"/"+id) || isListed(ignored, root+"/"+id+"/"+anyName)
	return isAllIgnored || (root == policies.Library.Folder() && IgnoresAllOf(ignored, "global", id))
}

func (r *reader) readTop(name string) error {
	_, isRoot := roots[name]
	switch {
	case isHidden(name) && extension(name) != ".rego":
		// Other tools keep Rego in such folders, as Regal does.
		r.PassedOver = append(r.PassedOver, slices.DeleteFunc(r.policyIn(name), isOtherTools)...)
		return nil
	case isRoot || r.System != "":
		return r.walk(name)
	}
	found := r.policyIn(name)
	hint := policies.DidYouMean(name, slices.Values([]string{"systems", "stacks", "libraries", MetadataRoot}))
	holdsRego := slices.ContainsFunc(found, func(file File) bool { return extension(file.Path) == ".rego" })
	// These are sure to be mistakes, where other Rego may be another tool's.
	switch {
	case holdsRego && !isHidden(name) && extension(name) == ".rego":
		return fmt.Errorf("%s: %s; %s", name, whereFrom, ifOneSystem)
	case holdsRego && !isHidden(name) && hint != "":
		return fmt.Errorf("%s: %s%s", name, whereFrom, hint)
	}
	r.PassedOver = append(r.PassedOver, found...)
	return nil
}

func (r *reader) walk(name string) error {
	const deepest = 32
	switch {
	case r.isIgnored(name):
		if _, isInRoot := roots[topOf(name)]; isInRoot && name == ownerFolder(name) && path.Ext(name) == "" && name != "global/systemtypes" {
			r.IgnoredOwners = append(r.IgnoredOwners, name)
		}
		return nil
	case isHidden(path.Base(name)):
		r.PassedOver = append(r.PassedOver, r.policyIn(name)...)
		return nil
	}
	info, err := fs.Stat(r.folder, name) // follows links
	switch {
	case err != nil:
		return err
	case strings.Count(name, "/") > deepest:
		return fmt.Errorf("%s: folders are nested more than %d deep; does a link point at its own parent?", name, deepest)
	case info.Mode().IsRegular() && isWanted(name):
		return r.read(name, info.Size())
	case info.Mode().IsRegular() && (r.isMisnamed(name) || r.isLinkAsText(name, info.Size())):
		r.PassedOver = append(r.PassedOver, File{Path: name})
		return nil
	case !info.IsDir():
		return nil
	case name == "global/systemtypes":
		r.HasDASLibrary = true
		return nil
	}
	return r.walkFolder(name)
}

func (r *reader) walkFolder(name string) error {
	entries, err := fs.ReadDir(r.folder, name)
	if err != nil {
		return err
	}
	// Git keeps no empty folder, so this may be a submodule that was not checked out.
	if !slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return !isToolsOwn(entry.Name()) }) {
		r.PassedOver = append(r.PassedOver, File{Path: name + "/"})
	}
	before := len(r.Files)
	for _, entry := range entries {
		if err := r.walk(name + "/" + entry.Name()); err != nil {
			return err
		}
	}
	if _, isRoot := roots[path.Dir(name)]; isRoot && len(r.Files) == before {
		r.Files = append(r.Files, File{Path: name + "/" + keepFile})
	}
	return nil
}

func (r *reader) read(name string, size int64) error {
	r.left -= int(size)
	if r.left < 0 {
		return fmt.Errorf("%s: with this file, the folder is larger than the limit of %s (--max-change-bytes)", name, policies.Bytes(r.MaxBytes))
	}
	raw, err := fs.ReadFile(r.folder, name)
	if err != nil {
		return err
	}
	text, err := Decode(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	r.Files = append(r.Files, File{name, text})
	if rest, isGlobal := strings.CutPrefix(name, "global/"); isGlobal {
		r.Moved["libraries/"+rest] = name
	}
	return nil
}
