package optimize

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// NewConstantCache returns a cache for one query. It starts with the values that
// a folded document has at some sorted paths, and keeps them under any `with`.
func NewConstantCache(known []paths.Path, folded *policies.Document) topdown.VirtualCache {
	return &constantCache{VirtualCache: topdown.NewVirtualCache(), known: known, folded: folded}
}

type constantCache struct {
	topdown.VirtualCache
	known  []paths.Path
	folded *policies.Document
}

func (c *constantCache) Get(ref ast.Ref) (value *ast.Term, isUndefined bool) {
	_, isKnown := slices.BinarySearchFunc(c.known, ref[1:], compareWithKeys)
	if !isKnown || !ref.HasPrefix(ast.DefaultRootRef) {
		return c.VirtualCache.Get(ref)
	}
	if found := c.folded.Find(ref[1:]); found != nil {
		return ast.NewTerm(found), false
	}
	return nil, true
}

// compareWithKeys returns 0 if the keys start with the path. They go on from it
// where one constant is several rules, as in levels[1] := "low" and levels[2] := "high".
func compareWithKeys(path paths.Path, keys ast.Ref) int {
	for i := range path {
		if i == len(keys) {
			return 1
		}
		key, isString := keys[i].Value.(ast.String)
		if !isString || path[i] < string(key) {
			return -1
		}
		if path[i] > string(key) {
			return 1
		}
	}
	return 0
}
