// Package bundle packs a system, its stacks and all that they use for stock OPA.
package bundle

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"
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
	Problem   string
	OldestOPA string // as in export.Contents
}

// Variant is one of the bundles that a system has. It ends the ID.
type Variant string

// The variants.
const (
	Whole Variant = ""
	// EnforcedOnly has no monitored rules or notifications, so that none can fail on an agent.
	EnforcedOnly Variant = "-enforced"
)

// VariantOf returns the variant of the bundle with an ID.
func VariantOf(id string) Variant {
	if strings.HasSuffix(id, string(EnforcedOnly)) {
		return EnforcedOnly
	}
	return Whole
}

var idPattern = regexp.MustCompile(`^[0-9a-f]{32}(-enforced)?$`)

// IsID tells our bundles from any others that an agent has.
func IsID(revision string) bool { return idPattern.MatchString(revision) }

// Builder builds bundles, and keeps each system's latest.
type Builder struct {
	signer   *Signer
	latest   sync.Map // slotKey → *slot
	building chan struct{}
}

type slotKey struct {
	system  string
	variant Variant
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
func (b *Builder) Build(ctx context.Context, graph *engine.Graph, system *engine.System, variant Variant) (*Bundle, error) {
	entry, _ := b.latest.LoadOrStore(slotKey{system.ID, variant}, &slot{})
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
	exportOf := graph.Export
	if variant == EnforcedOnly {
		exportOf = graph.ExportEnforced
	}
	contents, problem := exportOf(ctx, system)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	built, err := b.pack(contents, variant)
	if err != nil {
		return nil, fmt.Errorf("packing the bundle of %s: %w", system.Owner, err)
	}
	built.Problem = problem
	s.bundle = built
	s.fingerprint = fingerprint
	return built, nil
}

// Forget drops the bundle of a system that is gone.
func (b *Builder) Forget(system string) {
	b.latest.Delete(slotKey{system, Whole})
	b.latest.Delete(slotKey{system, EnforcedOnly})
}

func (b *Builder) pack(contents export.Contents, variant Variant) (*Bundle, error) {
	encoded := policies.AppendJSON(nil, contents.Data.Value())
	packed := opabundle.Bundle{Manifest: opabundle.Manifest{Roots: new(slices.Clone(contents.Roots)), RegoVersion: new(1), FileRegoVersions: map[string]int{}}}
	if err := policies.DecodeJSON(encoded, &packed.Data); err != nil {
		return nil, err
	}
	content := append(b.signer.identity(), encoded...)
	content = policies.AppendString(content, strings.Join(contents.Roots, " "))
	for _, file := range contents.Files {
		path := "/" + file.Path
		packed.Modules = append(packed.Modules, opabundle.ModuleFile{URL: path, Path: path, Raw: []byte(file.Source)})
		if file.Version == ast.RegoV0 {
			packed.Manifest.FileRegoVersions[glob.QuoteMeta(path)] = 0
		}
		content = policies.AppendString(policies.AppendString(content, path), file.Source)
	}
	hash := sha256.Sum256(content)
	packed.Manifest.Revision = hex.EncodeToString(hash[:16]) + string(variant)
	if err := b.signer.sign(&packed); err != nil {
		return nil, err
	}
	var archive bytes.Buffer
	if err := opabundle.NewWriter(&archive).DisableFormat(true).Write(packed); err != nil {
		return nil, err
	}
	return &Bundle{ID: packed.Manifest.Revision, Archive: bytes.Clone(archive.Bytes()), OldestOPA: contents.OldestOPA}, nil
}
