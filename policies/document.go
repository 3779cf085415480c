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
	cold   *coldObject     // if set, it stands for base: see document_cold.go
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

// unedited returns what the edits lie over.
func (d *Document) unedited(why reading) ast.Value {
	if d.cold != nil {
		return d.cold.value(why)
	}
	return d.base
}

// IsObject reports whether the document can have keys.
func (d *Document) IsObject() bool {
	if d == nil {
		return false
	}
	_, ok := d.base.(ast.Object)
	return ok || d.cold != nil
}

// IsSameAs reports whether two objects are known to be equal without a look inside, as two results of At for one part are.
func (d *Document) IsSameAs(other *Document) bool {
	areUnedited := d.IsObject() && other.IsObject() && d.edits.Len()+other.edits.Len() == 0
	return d == other || (areUnedited && d.base == other.base && d.cold == other.cold)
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
func (d *Document) Value() ast.Value { return d.value(inPassing) }

func (d *Document) value(why reading) ast.Value {
	if d == nil {
		return nil
	}
	if d.edits.Len() == 0 {
		return d.unedited(why)
	}
	if merged := d.merged.Load(); merged != nil {
		return merged.Value
	}
	base := d.unedited(why).(ast.Object)
	object := ast.NewObjectWithCapacity(base.Len() + d.edits.Len())
	base.Foreach(func(key, value *ast.Term) {
		if name, ok := key.Value.(ast.String); !ok || !d.edits.Has(string(name)) {
			object.Insert(key, value)
		}
	})
	for key, child := range d.edits.All() {
		if child != nil {
			object.Insert(ast.StringTerm(key), ast.NewTerm(child.value(why)))
		}
	}
	// Keeping it would keep the cold objects within it, and one with few keys is soon merged again.
	if why == inPassing && object.Len() <= 2*maxSplitKeys {
		return object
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
			d = NewDocument(Field(d.unedited(inPassing), key))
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
			return d.unedited(toEvaluate), path
		}
		d = child
	}
	return d.value(toEvaluate), nil
}

// All yields an object's string keys and their values, in no fixed order.
func (d *Document) All() iter.Seq2[string, ast.Value] {
	return func(yield func(string, ast.Value) bool) {
		if !d.IsObject() {
			return
		}
		stopped := d.unedited(inPassing).(ast.Object).Until(func(key, value *ast.Term) bool {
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
	for key := range (&Document{base: d.base, cold: d.cold}).All() {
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
	if len(path) > 1 {
		child = d.At(key).With(path[1:], child)
	}
	next := &Document{base: d.base, cold: d.cold, edits: d.edits}
	// Merging once the edits outgrow an eighth of the keys keeps Diff quick and
	// frees replaced values, at a constant cost per edit.
	const fewEdits = 256
	if edits := d.edits.Len(); edits > fewEdits && edits > fewEdits+d.unedited(inPassing).(ast.Object).Len()/8 {
		next = NewDocument(d.Value())
	}
	if child == nil && Field(next.unedited(inPassing), key) == nil {
		next.edits = next.edits.Without(key)
	} else {
		next.edits = next.edits.With(key, child)
	}
	return next
}

// Put is With for a plain value.
func (d *Document) Put(value ast.Value, path ...string) *Document {
	return d.With(path, NewDocument(value))
}
