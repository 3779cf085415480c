package policies

import (
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/open-policy-agent/opa/v1/ast"
)

// An object with one key takes OPA some 400 bytes, and stored data repeats itself:
// keys, ids, lists of actions, attributes. recent remembers the small values seen
// last, one for each hash, so that equal ones are held once.
var (
	recent    [1 << 15]atomic.Pointer[ast.Term]
	shareSeed = maphash.MakeSeed()
)

// Share returns a value identical to the given one, whose small parts are shared
// with other values where they can be. It is for values that are to be kept.
func Share(value ast.Value) ast.Value {
	if value == nil {
		return nil
	}
	term, _, _ := share(value)
	return term.Value
}

// SharedString is Share for a string, as a term.
func SharedString(text ast.String) *ast.Term {
	term, _, _ := share(text)
	return term
}

// share also returns the value's rough size, and a hash that tells shapes apart better than OPA's sum of parts.
func share(value ast.Value) (_ *ast.Term, size int, hash uint64) {
	const (
		perPart = 16
		largest = 512
	)
	part := func(term *ast.Term) *ast.Term {
		shared, partSize, partHash := share(term.Value)
		size += partSize
		hash = maphash.Comparable(shareSeed, [2]uint64{hash, partHash})
		return shared
	}
	switch v := value.(type) {
	case ast.String:
		size = len(v)
		hash = maphash.String(shareSeed, string(v))
	case *ast.Array:
		items, _ := Items(v)
		for i, item := range items {
			items[i] = part(item)
		}
		value = ast.NewArray(slices.Clip(items)...)
	case ast.Object:
		object := ast.NewObjectWithCapacity(v.Len())
		v.Foreach(func(key, item *ast.Term) { object.Insert(part(key), part(item)) })
		value = object
		hash = ^hash
	default:
		size = SizeUpTo(value, largest)
		hash = maphash.Comparable(shareSeed, value.Hash())
	}
	size += perPart
	if size > largest {
		return ast.NewTerm(value), size, hash
	}
	slot := &recent[hash%uint64(len(recent))]
	term := slot.Load()
	if term == nil || !Identical(term.Value, value) {
		term = ast.NewTerm(value)
		slot.Store(term)
	}
	return term, size, hash
}
