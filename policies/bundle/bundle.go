// Package bundle packs a system, its stacks and all that they use for stock OPA.
package bundle

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"runtime"
	"sync"

	"github.com/gobwas/glob"
	"github.com/open-policy-agent/opa/v1/ast"
	opabundle "github.com/open-policy-agent/opa/v1/bundle"

	"overrule/policies"
	"overrule/policies/engine"
	"overrule/policies/engine/export"
)

// Bundle is one system's policy as a .tar.gz.
type Bundle struct {
	// ID is a hash of the content and the signing key. It is the manifest's
	// revision and the ETag, and the same on every server and after a restart.
	ID      string
	Archive []byte
	// Problem says why the bundle denies every request; it is "" for a sound one.
	Problem string
}

// Builder builds bundles, and keeps each system's latest.
type Builder struct {
	signer   *Signer
	latest   sync.Map // system id → *slot
	building chan struct{}
}

type slot struct {
	mu          sync.Mutex
	fingerprint engine.Fingerprint
	bundle      *Bundle
}

// NewBuilder returns a builder that signs if signer is not nil.
func NewBuilder(signer *Signer) *Builder {
	// A stack edit can wake thousands of agents; decisions keep half the processors.
	return &Builder{signer: signer, building: make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2))}
}

// Build returns a system's bundle, building it only if anything in it may have changed.
func (b *Builder) Build(ctx context.Context, graph *engine.Graph, system *engine.System) (*Bundle, error) {
	entry, _ := b.latest.LoadOrStore(system.ID, &slot{})
	s := entry.(*slot)
	s.mu.Lock()
	defer s.mu.Unlock()
	fingerprint := graph.Fingerprint(system.ID)
	if s.bundle != nil && s.fingerprint.Equal(fingerprint) {
		return s.bundle, nil
	}
	select {
	case b.building <- struct{}{}:
		defer func() { <-b.building }()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	contents, problem := graph.Export(ctx, system)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	built, err := b.pack(contents)
	if err != nil {
		return nil, fmt.Errorf("packing the bundle of %s: %w", system.Owner, err)
	}
	built.Problem = problem
	s.bundle = built
	s.fingerprint = fingerprint
	return built, nil
}

// Forget drops the bundle of a system that is gone.
func (b *Builder) Forget(system string) { b.latest.Delete(system) }

func (b *Builder) pack(contents export.Contents) (*Bundle, error) {
	encoded := policies.AppendJSON(nil, contents.Data.Value())
	packed := opabundle.Bundle{Manifest: opabundle.Manifest{Roots: &[]string{""}, RegoVersion: new(1), FileRegoVersions: map[string]int{}}}
	if err := policies.DecodeJSON(encoded, &packed.Data); err != nil {
		return nil, err
	}
	content := append(b.signer.identity(), encoded...)
	for _, file := range contents.Files {
		path := "/" + file.Path
		packed.Modules = append(packed.Modules, opabundle.ModuleFile{URL: path, Path: path, Raw: []byte(file.Source)})
		if file.Version == ast.RegoV0 {
			packed.Manifest.FileRegoVersions[glob.QuoteMeta(path)] = 0
		}
		content = policies.AppendString(policies.AppendString(content, path), file.Source)
	}
	hash := sha256.Sum256(content)
	packed.Manifest.Revision = hex.EncodeToString(hash[:16])
	if err := b.signer.sign(&packed); err != nil {
		return nil, err
	}
	var archive bytes.Buffer
	if err := opabundle.NewWriter(&archive).DisableFormat(true).Write(packed); err != nil {
		return nil, err
	}
	return &Bundle{ID: packed.Manifest.Revision, Archive: bytes.Clone(archive.Bytes())}, nil
}
