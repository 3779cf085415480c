package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"overrule/cmd/internal/client"
	"overrule/policies/folder"
)

// folders is one or more workspace folders, read as one.
type folders struct {
	dirs                   []string
	files, passedOver      []folder.File
	onDisk                 map[string]string // where each file is, by the path that the server knows
	dirOf                  map[string]string // by an owner's folder, such as stacks/iam, or by one of its metadata, such as metadata/shop/labels
	ignoredOwners, ignored []string
}

func registerSystemFlag(flags *pflag.FlagSet, system *string) {
	flags.StringVar(system, "system", "", "read the first folder as the repository of the system with this `ID`, with policy/ and object/ at its top")
}

// readFolders takes the first folder for one system's repository, unless system is "".
func (a *app) readFolders(dirs []string, system string) (*folders, error) {
	f := &folders{dirs: dirs, files: []folder.File{}, onDisk: map[string]string{}, dirOf: map[string]string{}}
	for _, dir := range dirs {
		if info, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) || (err == nil && !info.IsDir()) {
			return nil, fmt.Errorf("there is no folder %s", dir)
		}
		// The server applies its own limit; this one only keeps a stray dump out of memory.
		const most = 1 << 30
		contents, err := folder.Read(os.DirFS(dir), folder.Options{MaxBytes: most, System: system})
		if err != nil {
			return nil, fmt.Errorf("in %s: %w", dir, err)
		}
		if len(dirs) > 1 && len(contents.Files)+len(contents.PassedOver) == 0 {
			return nil, fmt.Errorf("%s holds no system, stack or library: expected systems/ID, stacks/ID or libraries/ID", dir)
		}
		if contents.HasDASLibrary {
			a.err.line("%s %s is not read: the built-in library stands in for it", dim("note:"), filepath.Join(dir, "global", "systemtypes"))
		}
		if err := f.add(dir, contents); err != nil {
			return nil, err
		}
		system = ""
	}
	return f, nil
}

func (f *folders) add(dir string, contents *folder.Contents) error {
	for _, file := range contents.Files {
		parts := strings.SplitN(file.Path, "/", 3)
		if len(parts) < 3 {
			continue
		}
		whole := parts[0] + "/" + parts[1]
		// A system's labels may be in one repository, and its features in another.
		if kind, _, isInFolder := strings.Cut(parts[2], "/"); parts[0] == "metadata" && isInFolder {
			whole += "/" + kind
		}
		if other := cmp.Or(f.dirOf[whole], dir); other != dir {
			return fmt.Errorf("%s is both in %s and in %s: keep it in one", whole, other, dir)
		}
		f.dirOf[whole] = dir
	}
	for _, files := range [][]folder.File{contents.PassedOver, contents.Files} {
		for _, file := range files {
			f.onDisk[file.Path] = filepath.Join(dir, file.Path)
		}
	}
	for known, path := range contents.Moved {
		f.onDisk[known] = filepath.Join(dir, path)
	}
	f.ignoredOwners = append(f.ignoredOwners, contents.IgnoredOwners...)
	f.ignored = append(f.ignored, contents.IgnoredInWorkspace()...)
	f.files = append(f.files, contents.Files...)
	f.passedOver = append(f.passedOver, contents.PassedOver...)
	return nil
}

// changes returns the folders as the `changes` of an operation.
func (f *folders) changes(prune bool) []client.Variables {
	return []client.Variables{{"putFolder": client.Variables{"files": f.files, "passedOver": f.passedOver, "ignored": f.ignored, "prune": prune}}}
}

// pathOf returns where a file is on disk. One that only the server has keeps its path, as do all if f is nil.
func (f *folders) pathOf(file string) string {
	if f == nil {
		return file
	}
	return cmp.Or(f.onDisk[file], file)
}

// has reports whether there is an owner under a root, such as "stacks", in the folder dir or, if that is "", in any.
func (f *folders) has(root, dir string) bool {
	for owner, in := range f.dirOf {
		if strings.HasPrefix(owner, root+"/") && (dir == "" || in == dir) {
			return true
		}
	}
	return false
}

func (f *folders) countOwners() int {
	ids := map[string]bool{}
	for owner := range f.dirOf {
		ids[strings.Split(owner, "/")[1]] = true
	}
	return len(ids)
}

func completeFolder(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return nil, cobra.ShellCompDirectiveFilterDirs
}
