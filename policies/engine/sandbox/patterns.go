package sandbox

import (
	"sync"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/cache"
)

// Patterns keeps compiled regular expressions for every query. OPA's own cache
// holds 100, behind one lock.
var Patterns cache.InterQueryValueCache = &patternCache{globBytes: notAGlob}

// withDistinctGlobs keeps one glob from being taken for another. OPA files a
// compiled glob under its pattern, a hyphen and its delimiters, so "a*-" with no
// delimiters and "a*" with "-" would collide. The pattern's length tells them apart.
func withDistinctGlobs(match topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		call.InterQueryBuiltinValueCache = &patternCache{globBytes: len(textOf(operands[0]))}
		return match(call, operands, yield)
	}
}

var compiled struct {
	patterns sync.Map // patternKey → what OPA made of it
	bytes    atomic.Int64
}

const notAGlob = -1

type patternKey struct {
	text      ast.String
	globBytes int
}

// patternCache is a view of compiled, for globs of one length or for all else.
type patternCache struct{ globBytes int }

func (c *patternCache) Get(key ast.Value) (any, bool) {
	if text, ok := key.(ast.String); ok {
		return compiled.patterns.Load(patternKey{text, c.globBytes})
	}
	return nil, false
}

// Insert starts afresh when the cache is full, since patterns can come from the input.
func (c *patternCache) Insert(key ast.Value, value any) (dropped int) {
	const bytesPerEntry, maxBytes = 64, 1 << 20
	text, ok := key.(ast.String)
	if !ok {
		return 0
	}
	held := compiled.bytes.Add(int64(len(text) + bytesPerEntry))
	if held > maxBytes {
		compiled.patterns.Clear()
		compiled.bytes.Store(0)
	}
	compiled.patterns.Store(patternKey{text, c.globBytes}, value)
	return 0
}

func (c *patternCache) Delete(key ast.Value) {
	if text, ok := key.(ast.String); ok {
		compiled.patterns.Delete(patternKey{text, c.globBytes})
	}
}

func (*patternCache) GetCache(string) cache.InterQueryValueCacheBucket { return nil }

func (*patternCache) UpdateConfig(*cache.Config) {}
