package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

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
	existing, err := Read(root.FS(), Options{MaxBytes: noLimit})
	if err != nil {
		return err
	}
	wanted := map[string]string{}
	owners := map[string]bool{}
	for _, file := range files {
		wanted[file.Path] = file.Content
		owners[ownerFolder(file.Path)] = true
	}
	for _, old := range slices.Concat(existing.Files, unreadAmong(root, files, existing.Files)) {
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

// unreadAmong returns what lies at the paths of some files though Read passed it over, as it does what .overruleignore lists.
func unreadAmong(root *os.Root, files, read []File) (unread []File) {
	isRead := map[string]bool{}
	for _, file := range read {
		isRead[file.Path] = true
	}
	for _, file := range files {
		if isRead[file.Path] {
			continue
		}
		if content, err := root.ReadFile(file.Path); err == nil {
			unread = append(unread, File{Path: file.Path, Content: string(content)})
		}
	}
	return unread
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
