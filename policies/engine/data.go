package engine

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/cache"

	"overrule/policies"
)

// dataReader shows OPA one system's documents, and those of all stacks and
// libraries, as a single data document.
type dataReader struct {
	storage.Store // for all but Read; nil unless OPA's tester is to use it
	own, shared   *policies.Document
	stored        *policies.Document // own without the values of rules; nil if it has none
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
		if document == r.own && r.stored != nil {
			// The value of a rule has no such leniency.
			document = r.stored
		}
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
	if text, ok := key.(ast.String); ok {
		c.makeRoom(text)
		c.entries.Store(text, value)
	}
	return 0
}

func (c *patternCache) makeRoom(pattern ast.String) {
	const perEntry, most = 64, 1 << 20
	if c.bytes.Add(int64(len(pattern)+perEntry)) > most {
		c.entries.Clear()
		c.bytes.Store(0)
	}
}

func (c *patternCache) Delete(key ast.Value) {
	if text, ok := key.(ast.String); ok {
		c.entries.Delete(text)
	}
}

// OPA files a compiled glob under its pattern, a hyphen and its delimiters, so
// "a*-" with none and "a*" with "-" collide. globCache adds the pattern's length.
type globCache struct {
	*patternCache
	patternBytes int
}

type globKey struct {
	text         ast.String
	patternBytes int
}

func (c globCache) Get(key ast.Value) (any, bool) {
	return c.entries.Load(globKey{key.(ast.String), c.patternBytes})
}

func (c globCache) Insert(key ast.Value, value any) (dropped int) {
	c.makeRoom(key.(ast.String))
	c.entries.Store(globKey{key.(ast.String), c.patternBytes}, value)
	return 0
}

func init() {
	original := topdown.GetBuiltin(ast.GlobMatch.Name)
	topdown.RegisterBuiltinFunc(ast.GlobMatch.Name, func(call topdown.BuiltinContext, operands []*ast.Term, iter func(*ast.Term) error) error {
		call.InterQueryBuiltinValueCache = globCache{patterns, len(textOf(operands[0]))}
		return original(call, operands, iter)
	})
}

func (*patternCache) GetCache(string) cache.InterQueryValueCacheBucket { return nil }

func (*patternCache) UpdateConfig(*cache.Config) {}
