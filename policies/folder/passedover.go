package folder

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"overrule/policies"
)

// These warn of files that were not read.
const (
	PassedOverCode  = "PASSED_OVER"
	EmptyFolderCode = "EMPTY_FOLDER"
)

const orIgnore = ", or list it in " + ignoreFile

// announce warns of what was passed over: once for each folder at the top, and once for each file elsewhere.
func (p *Plan) announce(passedOver []File) {
	inFolder := map[string][]File{}
	for _, file := range passedOver {
		top := topOf(file.Path)
		_, isRoot := roots[top]
		switch {
		case strings.HasSuffix(file.Path, "/"):
			p.warn(EmptyFolderCode, nil, "%s is empty: if it is a git submodule, check it out, and otherwise remove it", file.Path)
		case isRoot && file.Path == ownerFolder(file.Path) && path.Ext(file.Path) == "":
			p.warn(PassedOverCode, topOfFile(file.Path), "this is a file where a folder should be: if it is a link, check it out with git's core.symlinks on%s", orIgnore)
		case !isWanted(file.Path):
			p.warn(PassedOverCode, topOfFile(file.Path), "this is not read, since its name does not end in .rego, .json, .yaml or .yml: rename it%s", orIgnore)
		case slices.ContainsFunc(strings.Split(file.Path, "/"), isHidden):
			p.warn(PassedOverCode, topOfFile(file.Path), "this is not read, since a name in its path starts with a dot: rename it%s", orIgnore)
		case isRoot || top == file.Path:
			p.warn(PassedOverCode, topOfFile(file.Path), "this is not read, since it lies in the folder of no system, stack or library: move it into one%s", orIgnore)
		default:
			inFolder[top] = append(inFolder[top], file)
		}
	}
	for _, top := range slices.Sorted(maps.Keys(inFolder)) {
		files := inFolder[top]
		others := ""
		if len(files) > 1 {
			others = fmt.Sprintf(" (this file and %d more)", len(files)-1)
		}
		p.warn(PassedOverCode, topOfFile(files[0].Path), "%s/ is not read%s, since %s: %s%s", top, others, whereFrom, whereItBelongs(files[0]), orIgnore)
	}
}

func topOfFile(name string) *policies.Location {
	return &policies.Location{File: name, Line: 1, Column: 1}
}

func whereItBelongs(file File) string {
	pkg := packageOf(file.Content)
	switch inner := workspaceAbove(file.Path); {
	case inner != "":
		return "name " + inner + " as the folder, or move what is in it up"
	case len(pkg) > 1 && roots[pkg[0]] != "":
		return "move it to " + pkg[0] + "/" + pkg[1] + "/"
	case isOfOneSystem(file), topOf(file.Path) == "object":
		return ifOneSystem + "; otherwise move it"
	}
	return "move it into one of those"
}

// SeemsToHold returns something that was passed over and may be an owner's, or "".
// Pruning that owner would turn a misplaced folder into a loss of policy.
func (p *Plan) SeemsToHold(owner *policies.Owner) string {
	for _, file := range p.passedOver {
		pkg := packageOf(file.Content)
		names := strings.Split(path.Dir(file.Path), "/")
		names = append(names, stemOf(path.Base(file.Path)))
		isNamed := slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(strings.TrimPrefix(name, "."), owner.ID) })
		isInPackage := len(pkg) > 1 && roots[pkg[0]] == owner.Kind && pkg[1] == owner.ID
		isEmptyRoot := strings.Count(file.Path, "/") == 1 && strings.HasSuffix(file.Path, "/") && roots[topOf(file.Path)] == owner.Kind && topOf(file.Path) != MetadataRoot
		// A system's repository does not say which system it is.
		if isNamed || isInPackage || isEmptyRoot || (owner.Kind == policies.System && isOfOneSystem(file)) {
			return file.Path
		}
	}
	return ""
}

type ownerKey struct {
	kind policies.Kind
	id   string
}

// emptyFoldersIn finds the owners' own folders among what was passed over.
func emptyFoldersIn(passedOver []File) map[ownerKey]string {
	empty := map[ownerKey]string{}
	for _, file := range passedOver {
		root, below, _ := strings.Cut(file.Path, "/")
		id, isFolder := strings.CutSuffix(below, "/")
		if isFolder && root != MetadataRoot {
			empty[ownerKey{roots[root], id}] = file.Path
		}
	}
	return empty
}

// EmptyFolderOf returns an owner's own folder if that is empty, and otherwise "".
func (p *Plan) EmptyFolderOf(kind policies.Kind, id string) string {
	return p.emptyFolders[ownerKey{kind, id}]
}
