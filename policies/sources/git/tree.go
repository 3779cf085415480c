package git

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/filemode"
	"github.com/go-git/go-git/v5/plumbing/object"
	"github.com/go-git/go-git/v5/plumbing/storer"
)

// tree shows a commit's files as a checkout would. Links are followed, though never out of the repository.
type tree struct {
	ctx     context.Context
	objects storer.EncodedObjectStorer
	root    node
	folders map[plumbing.Hash][]node // sorted by name
}

func newTree(ctx context.Context, objects storer.EncodedObjectStorer, id plumbing.Hash) *tree {
	return &tree{ctx: ctx, objects: objects, root: node{entry: object.TreeEntry{Name: ".", Mode: filemode.Dir, Hash: id}}, folders: map[plumbing.Hash][]node{}}
}

// node is a file, a folder, a link or a submodule. It is an fs.FileInfo.
type node struct {
	entry object.TreeEntry
	size  int64
}

func (n node) Name() string       { return n.entry.Name }
func (n node) Size() int64        { return n.size }
func (n node) ModTime() time.Time { return time.Time{} }
func (n node) IsDir() bool        { return n.Mode().IsDir() }
func (n node) Sys() any           { return nil }

func (n node) Mode() fs.FileMode {
	mode, _ := n.entry.Mode.ToOSFileMode() // one that is unknown is taken for a file
	return mode
}

var (
	// Taking it for an empty folder would remove the rules that are in it.
	errSubmodule = errors.New("it is a submodule, and those are not fetched: make it a source of its own, and list it in .overruleignore")
	errOutside   = errors.New("it is a link that leads out of the repository")
	errLoop      = errors.New("it is a link that leads back to itself")
)

func (t *tree) list(folder node) ([]node, error) {
	switch {
	case t.ctx.Err() != nil: // a few folders that each hold the next many times make an endless walk
		return nil, context.Cause(t.ctx)
	case folder.entry.Mode == filemode.Submodule:
		return nil, errSubmodule
	case !folder.IsDir():
		return nil, fs.ErrNotExist
	}
	if nodes, isKnown := t.folders[folder.entry.Hash]; isKnown {
		return nodes, nil
	}
	stored, err := object.GetTree(t.objects, folder.entry.Hash)
	if err != nil {
		return nil, err
	}
	nodes := make([]node, len(stored.Entries))
	for i, entry := range stored.Entries {
		nodes[i].entry = entry
	}
	slices.SortFunc(nodes, func(a, b node) int { return strings.Compare(a.Name(), b.Name()) })
	t.folders[folder.entry.Hash] = nodes
	return nodes, nil
}

// find returns what a path leads to.
func (t *tree) find(name string) (node, error) {
	const mostLinks = 40
	links := 0
	trail := []node{t.root}
	for steps := strings.Split(name, "/"); len(steps) > 0; {
		step := steps[0]
		steps = steps[1:]
		switch {
		case step == "." || step == "":
			continue
		case step == ".." && len(trail) == 1:
			return node{}, errOutside
		case step == "..":
			trail = trail[:len(trail)-1]
			continue
		}
		next, err := t.child(trail[len(trail)-1], step)
		if err != nil {
			return node{}, err
		}
		if next.entry.Mode != filemode.Symlink {
			trail = append(trail, next)
			continue
		}
		links++
		if links > mostLinks {
			return node{}, errLoop
		}
		target, err := t.targetOf(next)
		if err != nil {
			return node{}, err
		}
		steps = append(strings.Split(target, "/"), steps...)
	}
	return trail[len(trail)-1], nil
}

func (t *tree) child(folder node, name string) (node, error) {
	nodes, err := t.list(folder)
	if err != nil {
		return node{}, err
	}
	i, isThere := slices.BinarySearchFunc(nodes, name, func(n node, name string) int { return strings.Compare(n.Name(), name) })
	if !isThere {
		return node{}, fs.ErrNotExist
	}
	return nodes[i], nil
}

func (t *tree) targetOf(link node) (string, error) {
	file := &file{node: link, tree: t}
	defer file.Close()
	const longest = 4096
	target, err := io.ReadAll(io.LimitReader(file, longest))
	if err == nil && path.IsAbs(string(target)) {
		err = errOutside
	}
	return string(target), err
}

// Open is part of fs.FS.
func (t *tree) Open(name string) (fs.File, error) {
	found, err := t.find(name)
	if err == nil && !found.IsDir() {
		found.size, err = t.objects.EncodedObjectSize(found.entry.Hash)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "reading", Path: name, Err: err}
	}
	return &file{node: found, tree: t}, nil
}

// ReadDir is part of fs.ReadDirFS.
func (t *tree) ReadDir(name string) ([]fs.DirEntry, error) {
	var nodes []node
	folder, err := t.find(name)
	if err == nil {
		nodes, err = t.list(folder)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "reading", Path: name, Err: err}
	}
	entries := make([]fs.DirEntry, len(nodes))
	for i, child := range nodes {
		entries[i] = fs.FileInfoToDirEntry(child)
	}
	return entries, nil
}

// file is unpacked only if it is read.
type file struct {
	node
	tree    *tree
	content io.ReadCloser
}

func (f *file) Stat() (fs.FileInfo, error) { return f.node, nil }

func (f *file) Read(into []byte) (int, error) {
	if f.content == nil {
		blob, err := f.tree.objects.EncodedObject(plumbing.BlobObject, f.entry.Hash)
		if err == nil {
			f.content, err = blob.Reader()
		}
		if err != nil {
			return 0, err
		}
	}
	return f.content.Read(into)
}

func (f *file) Close() error {
	if f.content == nil {
		return nil
	}
	return f.content.Close()
}
