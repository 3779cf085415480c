// Package git reads a workspace folder from the head of a branch, or from a tag. It keeps no clone:
// each new commit is fetched by itself, so a force-push is like any other push.
package git

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"slices"
	"strings"

	gogit "github.com/go-git/go-git/v5"
	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/object"
	"github.com/go-git/go-git/v5/plumbing/storer"

	"overrule/policies"
	"overrule/policies/folder"
	"overrule/policies/sources/remote"
)

// Repository is where one is, and what to take of it.
type Repository struct {
	remote.Endpoint
	Header http.Header // for https
	SSH    SSH

	Branch, Tag string // with neither, the default branch
	Path        string // of the folder; "." for the top
	Folder      folder.Options
}

// Commit is one that has been read.
type Commit struct {
	ID, Subject, Author string
	// Contents is nil if the folder cannot be read, and Err then says why.
	Contents *folder.Contents
	Err      error

	path string
}

// Fetch returns remote.ErrUnchanged if the branch or the tag is still at a commit, which may be "".
func (r Repository) Fetch(ctx context.Context, have string) (*Commit, error) {
	ctx, cancel := r.InTime(ctx)
	defer cancel()
	fetch := r.download
	if r.URL.Scheme == "file" {
		fetch = r.open
	}
	objects, id, err := fetch(ctx, have)
	if err != nil {
		return nil, remote.Explain(ctx, err)
	}
	commit, err := object.GetCommit(objects, id)
	if err != nil {
		return nil, fmt.Errorf("reading the commit %s: %w", id, err)
	}
	subject, _, _ := strings.Cut(strings.TrimSpace(commit.Message), "\n")
	c := &Commit{ID: id.String(), Subject: strings.TrimSpace(subject), Author: commit.Author.Name, path: r.Path}
	c.Contents, c.Err = r.read(newTree(ctx, objects, commit.TreeHash))
	return c, context.Cause(ctx)
}

func (r Repository) read(files fs.FS) (*folder.Contents, error) {
	info, err := fs.Stat(files, r.Path)
	if errors.Is(err, fs.ErrNotExist) || (err == nil && !info.IsDir()) {
		return nil, fmt.Errorf("it has no folder %s", policies.Quote(r.Path))
	}
	if err == nil {
		files, err = fs.Sub(files, r.Path)
	}
	if err != nil {
		return nil, err
	}
	contents, err := folder.Read(files, r.Folder)
	if err != nil && r.Path != "." {
		return nil, fmt.Errorf("in %s: %w", r.Path, err)
	}
	return contents, err
}

// PathOf returns where in the repository a file of the workspace is, or that file as it is if it comes from elsewhere.
func (c *Commit) PathOf(file string) string {
	if moved, isMoved := c.Contents.Moved[file]; isMoved {
		return path.Join(c.path, moved)
	}
	isIt := func(other folder.File) bool { return other.Path == file }
	if slices.ContainsFunc(c.Contents.Files, isIt) || slices.ContainsFunc(c.Contents.PassedOver, isIt) {
		return path.Join(c.path, file)
	}
	return file
}

func (r Repository) reference() plumbing.ReferenceName {
	switch {
	case r.Tag != "":
		return plumbing.NewTagReferenceName(r.Tag)
	case r.Branch != "":
		return plumbing.NewBranchReferenceName(r.Branch)
	}
	return plumbing.HEAD
}

func (r Repository) errMissing() error {
	switch {
	case r.Tag != "":
		return fmt.Errorf("the repository has no tag %s", policies.Quote(r.Tag))
	case r.Branch != "":
		return fmt.Errorf("the repository has no branch %s", policies.Quote(r.Branch))
	}
	return errors.New("the repository has no default branch: name a branch or a tag")
}

// open reads a repository on this machine where it lies.
func (r Repository) open(_ context.Context, have string) (storer.EncodedObjectStorer, plumbing.Hash, error) {
	repository, err := gogit.PlainOpenWithOptions(r.URL.Path, &gogit.PlainOpenOptions{EnableDotGitCommonDir: true})
	if err != nil {
		return nil, plumbing.ZeroHash, fmt.Errorf("%s: %w", r.URL.Path, err)
	}
	reference, err := repository.Reference(r.reference(), true)
	if errors.Is(err, plumbing.ErrReferenceNotFound) {
		err = r.errMissing()
	}
	if err != nil {
		return nil, plumbing.ZeroHash, err
	}
	id := peel(repository.Storer, reference.Hash())
	if id.String() == have {
		err = remote.ErrUnchanged
	}
	return repository.Storer, id, err
}

// peel returns what an annotated tag points at, and any other id as it is.
func peel(objects storer.EncodedObjectStorer, id plumbing.Hash) plumbing.Hash {
	for {
		tag, err := object.GetTag(objects, id)
		if err != nil {
			return id
		}
		id = tag.Target
	}
}
