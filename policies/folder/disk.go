// Package folder turns a workspace into files, and files into changes. The
// layout is described in docs/folders.md.
package folder

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"overrule/policies"
)

// File is one file of a workspace folder, as text.
type File struct {
	Path    string `json:"path"`
	Content string `json:"content"`
}

// keepFile stands for an owner's folder that holds nothing else.
const keepFile = ".keep"

const metadataRoot = "metadata"

var roots = map[string]policies.Kind{
	"systems": policies.System, metadataRoot: policies.System, "stacks": policies.Stack,
	"libraries": policies.Library, "global": policies.Library,
}

func extension(name string) string { return strings.ToLower(path.Ext(name)) }

func isWanted(name string) bool {
	return slices.Contains([]string{".rego", ".json", ".yaml", ".yml"}, extension(name))
}

func isHidden(name string) bool { return strings.HasPrefix(name, ".") || name == "__MACOSX" }

// Read returns the files of a workspace folder that mean something, decoded. It
// stops once they pass maxBytes.
func Read(folder fs.FS, maxBytes int) ([]File, error) {
	r := &reader{folder: folder, left: maxBytes, limit: maxBytes}
	entries, err := fs.ReadDir(folder, ".")
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		name := entry.Name()
		hint := policies.DidYouMean(name, slices.Values([]string{"systems", "stacks", "libraries", metadataRoot}))
		if _, known := roots[name]; known {
			err = r.walk(name)
		} else if !isHidden(name) && (extension(name) == ".rego" || (entry.IsDir() && hint != "" && holdsRego(folder, name))) {
			// Passing over these would lose policy, and with --prune delete it.
			err = fmt.Errorf("%s: policy is read only from systems/, stacks/, libraries/, global/ and metadata/%s", name, hint)
		}
		if err != nil {
			return nil, err
		}
	}
	return r.files, nil
}

func holdsRego(folder fs.FS, dir string) (found bool) {
	_ = fs.WalkDir(folder, dir, func(name string, _ fs.DirEntry, _ error) error { // what cannot be read holds none
		found = extension(name) == ".rego"
		if found {
			return fs.SkipAll
		}
		return nil
	})
	return found
}

type reader struct {
	folder      fs.FS
	files       []File
	left, limit int
}

func (r *reader) walk(name string) error {
	const deepest = 32
	depth := strings.Count(name, "/")
	info, err := fs.Stat(r.folder, name) // follows links
	switch {
	case err != nil:
		return err
	case depth > deepest:
		return fmt.Errorf("%s: folders are nested more than %d deep; does a link point at its own parent?", name, deepest)
	case info.Mode().IsRegular() && isWanted(name):
		return r.read(name, info.Size())
	case !info.IsDir() || name == "global/systemtypes": // DAS keeps its built-in library there
		return nil
	}
	entries, err := fs.ReadDir(r.folder, name)
	if err != nil {
		return err
	}
	before := len(r.files)
	for _, entry := range entries {
		if isHidden(entry.Name()) {
			continue
		}
		if err := r.walk(name + "/" + entry.Name()); err != nil {
			return err
		}
	}
	if depth == 1 && len(r.files) == before {
		r.files = append(r.files, File{Path: name + "/" + keepFile})
	}
	return nil
}

func (r *reader) read(name string, size int64) error {
	r.left -= int(size)
	if r.left < 0 {
		return fmt.Errorf("%s: with this file, the folder is larger than the limit of %s (--max-change-bytes)", name, policies.Bytes(r.limit))
	}
	raw, err := fs.ReadFile(r.folder, name)
	if err != nil {
		return err
	}
	text, err := Decode(raw)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	r.files = append(r.files, File{name, text})
	return nil
}

// Decode returns a file's text, whether it was saved as UTF-8, UTF-16 or UTF-32,
// with or without a byte-order mark.
func Decode(raw []byte) (string, error) {
	if wide := wideEncoding(raw); wide != nil {
		decoded, err := wide.NewDecoder().Bytes(raw)
		if err != nil || bytes.ContainsRune(decoded, utf8.RuneError) {
			return "", errors.New("the file looks like UTF-16 or UTF-32 but is not valid: save it as UTF-8")
		}
		raw = decoded
	}
	for i, line := range bytes.Split(raw, []byte("\n")) {
		if !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return "", fmt.Errorf("line %d is not UTF-8 text, and its encoding cannot be told: save the file as UTF-8", i+1)
		}
	}
	// DOS tools end a file with a Ctrl-Z.
	return strings.TrimRight(strings.TrimLeft(string(raw), "\ufeff"), "\x1a"), nil
}

// wideEncoding goes by the byte-order mark or, since every format here starts
// with an ASCII character, by where the zeros are.
func wideEncoding(raw []byte) encoding.Encoding {
	has := func(prefix string) bool { return bytes.HasPrefix(raw, []byte(prefix)) }
	switch {
	case has("\xff\xfe\x00\x00"):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case has("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case has("\xff\xfe") || (len(raw) > 1 && raw[0] != 0 && raw[1] == 0):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case has("\xfe\xff") || (len(raw) > 1 && raw[0] == 0 && raw[1] != 0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// Write puts files in a directory. If that would replace or leave behind
// workspace files that differ, it writes nothing unless overwrite is set, and
// then removes those. Other files, such as a README, are never touched.
func Write(dir string, files []File, overwrite bool) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	root, err := os.OpenRoot(dir) // no path from a server can lead out of it
	if err != nil {
		return err
	}
	defer root.Close()
	const noLimit = 1 << 30
	existing, err := Read(root.FS(), noLimit)
	if err != nil {
		return err
	}
	wanted := map[string]string{}
	owners := map[string]bool{}
	for _, file := range files {
		wanted[file.Path] = file.Content
		owners[ownerFolder(file.Path)] = true
	}
	for _, old := range existing {
		content, kept := wanted[old.Path]
		if (kept && content == old.Content) || (path.Base(old.Path) == keepFile && owners[ownerFolder(old.Path)]) {
			continue
		}
		if !overwrite {
			return fmt.Errorf("%s differs from the workspace: export to an empty folder, or pass --force to replace it", filepath.Join(dir, old.Path))
		}
		if err := root.Remove(old.Path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		removeEmptyParents(root, old.Path)
	}
	for _, file := range files {
		if err := root.MkdirAll(path.Dir(file.Path), 0o755); err != nil {
			return err
		}
		if err := root.WriteFile(file.Path, []byte(file.Content), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func removeEmptyParents(root *os.Root, file string) {
	for parent := path.Dir(file); parent != "."; parent = path.Dir(parent) {
		if err := root.Remove(parent); err != nil {
			return // it still holds something
		}
	}
}

func ownerFolder(file string) string {
	parts := strings.SplitN(file, "/", 3)
	return path.Join(parts[:min(2, len(parts))]...)
}
