package policies

import (
	"iter"
	"slices"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/util"
)

// Document is an immutable Rego value that can be edited cheaply. An edit lays
// one key over the original, so changing one user of 100,000 copies none of
// the others. A nil Document is an absent value.
type Document struct {
	base   ast.Value
	edits  Tree[*Document] // over base, which is then an object; nil deletes
	merged atomic.Pointer[ast.Term]
}

// EmptyDocument is the object with no keys.
var EmptyDocument = NewDocument(ast.NewObject())

// NewDocument wraps a value, which must not be modified afterwards.
func NewDocument(value ast.Value) *Document {
	if value == nil {
		return nil
	}
	return &Document{base: value}
}

// IsObject reports whether the document can have keys.
func (d *Document) IsObject() bool {
	if d == nil {
		return false
	}
	_, ok := d.base.(ast.Object)
	return ok
}

// IsEmpty reports whether the document has no string key.
func (d *Document) IsEmpty() bool {
	for range d.All() {
		return false
	}
	return true
}

// Value returns the whole value. The first call after an edit merges it in,
// which takes time in proportion to the number of keys.
func (d *Document) Value() ast.Value {
	if d == nil {
		return nil
	}
	if d.edits.Len() == 0 {
		return d.base
	}
	if merged := d.merged.Load(); merged != nil {
		return merged.Value
	}
	base := d.base.(ast.Object)
	object := ast.NewObjectWithCapacity(base.Len() + d.edits.Len())
	base.Foreach(func(key, value *ast.Term) {
		if name, ok := key.Value.(ast.String); !ok || !d.edits.Has(string(name)) {
			object.Insert(key, value)
		}
	})
	for key, child := range d.edits.All() {
		if child != nil {
			object.Insert(ast.StringTerm(key), ast.NewTerm(child.Value()))
		}
	}
	d.merged.CompareAndSwap(nil, ast.NewTerm(object))
	return d.merged.Load().Value
}

// At returns the part at a path of object keys, or nil.
func (d *Document) At(path ...string) *Document {
	for _, key := range path {
		if d == nil {
			return nil
		}
		if child, edited := d.edits.Lookup(key); edited {
			d = child
		} else {
			d = NewDocument(Field(d.base, key))
		}
	}
	return d
}

// Lookup is At for a path that may also index arrays, as in OPA's store.
func (d *Document) Lookup(path []string) *Document {
	for _, key := range path {
		if d == nil || d.IsObject() {
			d = d.At(key)
		} else if i, isIndex := util.Atoi(key); isIndex {
			d = NewDocument(d.Find(ast.Ref{ast.InternedTerm(i)}))
		} else {
			return nil
		}
	}
	return d
}

// Find returns the value that a ground Rego path leads to, or nil. It is the
// way that evaluations read, and merges nothing above that value.
func (d *Document) Find(path ast.Ref) ast.Value {
	value, rest := d.Descend(path)
	if value != nil && len(rest) > 0 {
		value, _ = value.Find(rest)
	}
	return value
}

// Descend follows a path as far as there are edits on it. It returns the value
// there, or nil, and the keys that are left to follow within that value.
func (d *Document) Descend(path ast.Ref) (ast.Value, ast.Ref) {
	for ; d != nil && len(path) > 0; path = path[1:] {
		key, isString := path[0].Value.(ast.String)
		child, edited := d.edits.Lookup(string(key))
		if !isString || !edited {
			return d.base, path
		}
		d = child
	}
	return d.Value(), nil
}

// All yields an object's string keys and their values, in no fixed order.
func (d *Document) All() iter.Seq2[string, ast.Value] {
	return func(yield func(string, ast.Value) bool) {
		if !d.IsObject() {
			return
		}
		stopped := d.base.(ast.Object).Until(func(key, value *ast.Term) bool {
			name, ok := key.Value.(ast.String)
			return ok && !d.edits.Has(string(name)) && !yield(string(name), value.Value)
		})
		if stopped {
			return
		}
		for key, child := range d.edits.All() {
			if child != nil && !yield(key, child.Value()) {
				return
			}
		}
	}
}

// Keys returns an object's string keys, sorted.
func (d *Document) Keys() []string {
	if !d.IsObject() {
		return nil
	}
	var keys []string
	for key := range (&Document{base: d.base}).All() {
		if !d.edits.Has(key) {
			keys = append(keys, key)
		}
	}
	for key, child := range d.edits.All() {
		if child != nil {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

// With returns the document with child at a path, or with that path removed if
// child is nil. Whatever lies on the way and is not an object becomes one.
func (d *Document) With(path []string, child *Document) *Document {
	if len(path) == 0 {
		return child
	}
	key := path[0]
	if child == nil && d.At(path...) == nil {
		return d
	}
	if !d.IsObject() {
		d = EmptyDocument
	}
	child = d.At(key).With(path[1:], child)
	base := d.base.(ast.Object)
	edits := d.edits
	// Merging once the edits outgrow an eighth of the keys keeps Diff quick and
	// frees replaced values, at a constant cost per edit.
	if edits.Len() > 256+base.Len()/8 {
		base = d.Value().(ast.Object)
		edits = Tree[*Document]{}
	}
	if child == nil && Field(base, key) == nil {
		return &Document{base: base, edits: edits.Without(key)}
	}
	return &Document{base: base, edits: edits.With(key, child)}
}

// Put is With for a plain value.
func (d *Document) Put(value ast.Value, path ...string) *Document {
	return d.With(path, NewDocument(value))
}
