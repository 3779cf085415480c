package eval

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"

	"overrule/policies"
	"overrule/policies/engine/paths"
)

// Data shows OPA one system's stored data, and that of all stacks and libraries,
// as a single data document. It is both OPA's store and its cache of that store.
type Data struct {
	storage.Store // for all but Read; nil unless OPA's tester is to use it
	Own, Shared   *policies.Document
}

// Holding returns whichever of the two documents a key at the top of data is in.
func (d *Data) Holding(key string) *policies.Document {
	if slices.Contains(paths.SharedRoots, key) {
		return d.Shared
	}
	return d.Own
}

// Get is asked first, and takes a reference as it is. It leaves to Read what it does not find.
func (d *Data) Get(ref ast.Ref) ast.Value {
	if len(ref) < 2 {
		return nil
	}
	key, _ := ref[1].Value.(ast.String)
	return d.Holding(string(key)).Find(ref[1:])
}

// Put keeps nothing, since Get is already as quick as a cache.
func (*Data) Put(ast.Ref, ast.Value) {}

var errNoDocument = &storage.Error{Code: storage.NotFoundErr}

// Read is given every key as text. So, as in OPA's own store, 1 finds the key "1"
// and "1" finds an array's second item.
func (d *Data) Read(_ context.Context, _ storage.Transaction, path storage.Path) (any, error) {
	if len(path) == 0 {
		return d.Whole().Value(), nil
	}
	holding := d.Holding(path[0])
	if document := holding.Lookup(path); document != nil {
		return document.Value(), nil
	}
	// The granted exceptions are a set. OPA's tester never asks Get, which would look into it.
	if d.Store != nil {
		member := ast.StringTerm(path[len(path)-1])
		set, isSet := holding.Lookup(path[:len(path)-1]).Value().(ast.Set)
		if isSet && set.Contains(member) {
			return member.Value, nil
		}
	}
	return nil, errNoDocument
}

// Whole returns the two documents as one.
func (d *Data) Whole() *policies.Document {
	whole := d.Own
	for _, root := range paths.SharedRoots {
		whole = whole.With([]string{root}, d.Shared.At(root))
	}
	return whole
}
