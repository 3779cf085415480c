package git

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/go-git/go-git/v5/plumbing"
	"github.com/go-git/go-git/v5/plumbing/format/packfile"
	"github.com/go-git/go-git/v5/plumbing/protocol/packp"
	"github.com/go-git/go-git/v5/plumbing/protocol/packp/capability"
	"github.com/go-git/go-git/v5/plumbing/protocol/packp/sideband"
	"github.com/go-git/go-git/v5/plumbing/storer"
	"github.com/go-git/go-git/v5/plumbing/transport"
	githttp "github.com/go-git/go-git/v5/plumbing/transport/http"
	"github.com/go-git/go-git/v5/storage/memory"

	"overrule/policies/sources/remote"
)

// conversation is one with git-upload-pack. go-git's Clone would have it through one client for the whole
// process, and would read a reply of any size.
type conversation interface {
	AdvertisedReferencesContext(context.Context) (*packp.AdvRefs, error)
	UploadPack(context.Context, *packp.UploadPackRequest) (*packp.UploadPackResponse, error)
}

func (r Repository) connect(ctx context.Context) (_ conversation, hangUp func(), err error) {
	if r.URL.Scheme == "ssh" {
		return r.dialSSH(ctx)
	}
	endpoint, err := transport.NewEndpoint(r.URL.String())
	if err != nil {
		return nil, nil, err
	}
	client, err := r.NewClient(r.Header)
	if err != nil {
		return nil, nil, err
	}
	session, err := githttp.NewClient(client.HTTP).NewUploadPackSession(endpoint, nil)
	return session, client.Close, err
}

// download asks where the branch or the tag is, and fetches that commit unless it is the one that the caller has.
func (r Repository) download(ctx context.Context, have string) (storer.EncodedObjectStorer, plumbing.Hash, error) {
	server, hangUp, err := r.connect(ctx)
	if err != nil {
		return nil, plumbing.ZeroHash, err
	}
	defer hangUp()
	offered, err := server.AdvertisedReferencesContext(ctx)
	if err != nil {
		return nil, plumbing.ZeroHash, r.explainListing(err)
	}
	name := r.reference().String()
	id, isThere := offered.References[name]
	if r.reference() == plumbing.HEAD && offered.Head != nil {
		id, isThere = *offered.Head, true
	}
	switch {
	case !isThere:
		return nil, id, r.errMissing()
	case id.String() == have || (have != "" && offered.Peeled[name].String() == have):
		return nil, id, remote.ErrUnchanged
	}
	pack, err := fetchPack(ctx, server, offered.Capabilities, id)
	if err == nil {
		err = checkUnpackedSize(pack, r.NewBudget())
	}
	if err != nil {
		return nil, id, err
	}
	objects := memory.NewStorage()
	if err := packfile.UpdateObjectStorage(objects, bytes.NewReader(pack)); err != nil {
		return nil, id, fmt.Errorf("unpacking the commit: %w", err)
	}
	return objects, peel(objects, id), nil
}

// explainListing keeps go-git from quoting a reply that is not git's, which could hold anything.
func (r Repository) explainListing(err error) error {
	_, isGarbled := errors.AsType[*packp.ErrUnexpectedData](err)
	switch {
	case errors.Is(err, transport.ErrEmptyRemoteRepository), errors.Is(err, packp.ErrEmptyAdvRefs):
		return fmt.Errorf("%w: it is empty", r.errMissing())
	case isGarbled || errors.Is(err, packp.ErrEmptyInput) || err.Error() == "invalid pkt-len found":
		return errors.New("the reply is not that of a git server")
	}
	return err
}

func fetchPack(ctx context.Context, server conversation, offered *capability.List, id plumbing.Hash) ([]byte, error) {
	request := packp.NewUploadPackRequest()
	request.Wants = []plumbing.Hash{id}
	for _, wanted := range []capability.Capability{capability.Shallow, capability.Sideband64k, capability.OFSDelta, capability.NoProgress} {
		if offered.Supports(wanted) {
			_ = request.Capabilities.Set(wanted) // it fails only for one that takes a value
		}
	}
	if offered.Supports(capability.Shallow) {
		request.Depth = packp.DepthCommits(1)
	}
	response, err := server.UploadPack(ctx, request)
	// This kind hides its cause from errors.As, and that may be a wait that the server asks for.
	if unexpected, isWrapped := errors.AsType[*plumbing.UnexpectedError](err); isWrapped {
		err = unexpected.Err
	}
	if err != nil {
		return nil, err
	}
	defer response.Close()
	if offered.Supports(capability.Sideband64k) {
		return io.ReadAll(sideband.NewDemuxer(sideband.Sideband64k, response))
	}
	return io.ReadAll(response)
}

// checkUnpackedSize goes by the objects' headers, since a small pack can hold files of any size.
func checkUnpackedSize(pack []byte, budget *remote.Budget) error {
	scanner := packfile.NewScanner(bytes.NewReader(pack))
	_, objects, err := scanner.Header()
	for ; err == nil && objects > 0; objects-- {
		err = spendObject(scanner, budget)
	}
	if errors.Is(err, packfile.ErrEmptyPackfile) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func spendObject(scanner *packfile.Scanner, budget *remote.Budget) error {
	header, err := scanner.NextObjectHeader()
	if err != nil {
		return err
	}
	const overhead = 200 // of an object in memory
	if err := budget.Spend(overhead + min(header.Length, math.MaxInt64-overhead)); err != nil || !header.Type.IsDelta() {
		return err
	}
	// A delta starts with the sizes of its base and of its result.
	var delta bytes.Buffer
	if _, _, err := scanner.NextObject(&delta); err != nil {
		return err
	}
	var size uint64
	for range 2 {
		size, err = binary.ReadUvarint(&delta)
		if err != nil {
			return err
		}
	}
	return budget.Spend(int64(min(size, math.MaxInt64)))
}
