package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/topdown/cache"

	"overrule/policies"
)

// dataReader shows OPA one system's documents, and those of all stacks and
// libraries, as a single data document.
type dataReader struct {
	storage.Store // for all but Read; nil unless OPA's tester is to use it
	own, shared   *policies.Document
}

func (r *dataReader) root(key string) *policies.Document {
	if slices.Contains(sharedRoots, key) {
		return r.shared
	}
	return r.own
}

// Get makes the reader a topdown.BaseCache, which OPA asks before the store
// and which takes a reference as it is.
func (r *dataReader) Get(ref ast.Ref) ast.Value {
	if len(ref) < 2 {
		return nil
	}
	key, _ := ref[1].Value.(ast.String)
	return r.root(string(key)).Find(ref[1:])
}

// Put keeps nothing, since Get is already as quick as a cache.
func (*dataReader) Put(ast.Ref, ast.Value) {}

var errNoDocument = &storage.Error{Code: storage.NotFoundErr}

// Read finds what Get did not. As in OPA's own store, a number finds the key
// that is spelt like it.
func (r *dataReader) Read(_ context.Context, _ storage.Transaction, path storage.Path) (any, error) {
	document := r.own
	if len(path) > 0 {
		document = r.root(path[0])
	} else {
		for _, root := range sharedRoots {
			document = document.With([]string{root}, r.shared.At(root))
		}
	}
	if document = document.Lookup(path); document == nil {
		return nil, errNoDocument
	}
	return document.Value(), nil
}

// patterns keeps compiled globs and regular expressions. OPA's own caches hold
// 100 each, behind one lock.
var patterns = &patternCache{}

type patternCache struct {
	entries sync.Map
	bytes   atomic.Int64
}

func (c *patternCache) Get(key ast.Value) (any, bool) {
	if text, ok := key.(ast.String); ok {
		return c.entries.Load(text)
	}
	return nil, false
}

// Insert starts afresh when full, since patterns can come from the input.
func (c *patternCache) Insert(key ast.Value, value any) (dropped int) {
	const perEntry, most = 64, 1 << 20
	if text, ok := key.(ast.String); ok {
		if c.bytes.Add(int64(len(text)+perEntry)) > most {
			c.entries.Clear()
			c.bytes.Store(0)
		}
		c.entries.Store(text, value)
	}
	return 0
}

func (c *patternCache) Delete(key ast.Value) {
	if text, ok := key.(ast.String); ok {
		c.entries.Delete(text)
	}
}

func (*patternCache) GetCache(string) cache.InterQueryValueCacheBucket { return nil }

func (*patternCache) UpdateConfig(*cache.Config) {}
