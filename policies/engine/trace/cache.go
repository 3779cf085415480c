package trace

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// OPA evaluates a rule once in a query, and a function once for the same arguments. A later
// use has no events, so it is lent the frames of the visit that did the work.

// Cache returns what the recorded query must use in place of a cache, which may be nil.
func (r *Recorder) Cache(values topdown.VirtualCache) topdown.VirtualCache {
	if values == nil {
		values = topdown.NewVirtualCache()
	}
	return &lendingCache{VirtualCache: values, recorder: r, positions: topdown.NewVirtualCache()}
}

type lendingCache struct {
	topdown.VirtualCache
	recorder *Recorder
	workers  []*Visit
	// positions has, at each key of the cache, a position among workers. Being a cache itself, it follows `with` as that does.
	positions topdown.VirtualCache
}

func (c *lendingCache) Push() {
	c.VirtualCache.Push()
	c.positions.Push()
}

func (c *lendingCache) Pop() {
	c.VirtualCache.Pop()
	c.positions.Pop()
}

func (c *lendingCache) Get(key ast.Ref) (value *ast.Term, isUndefined bool) {
	value, isUndefined = c.VirtualCache.Get(key)
	visit := c.recorder.active.current()
	switch {
	case visit == nil:
	case value != nil || isUndefined:
		c.lend(key, visit)
	case len(c.workers) < maxFrames:
		c.positions.Put(key, ast.InternedTerm(len(c.workers)))
		c.workers = append(c.workers, visit)
	}
	return value, isUndefined
}

func (c *lendingCache) lend(key ast.Ref, to *Visit) {
	found, _ := c.positions.Get(key)
	if found == nil {
		return
	}
	position, _ := found.Value.(ast.Number).Int()
	// A function's key starts with its whole name.
	if function, isCall := key[0].Value.(ast.Ref); isCall {
		key = function
	}
	for _, frame := range c.workers[position].Calls {
		if frame.Rule != nil && key.HasPrefix(frame.Rule.Ref().GroundPrefix()) && !slices.Contains(to.Calls, frame) {
			to.Calls = append(to.Calls, frame)
		}
	}
}
