package policies

import (
	"iter"
	"sort"

	"github.com/tidwall/btree"
)

// Tree is an immutable map, ordered by key. With and Without share all but a
// few nodes with the original, so a write costs what it touches. The zero
// value is empty.
type Tree[V any] struct {
	nodes *btree.Map[string, V]
}

// Len is the number of keys.
func (t Tree[V]) Len() int {
	if t.nodes == nil {
		return 0
	}
	return t.nodes.Len()
}

// Lookup returns the value at a key, and whether there is one.
func (t Tree[V]) Lookup(key string) (value V, found bool) {
	if t.nodes == nil {
		return value, false
	}
	return t.nodes.Get(key)
}

// Get returns the value at a key, or the zero value.
func (t Tree[V]) Get(key string) V {
	value, _ := t.Lookup(key)
	return value
}

// Has reports whether the key is present.
func (t Tree[V]) Has(key string) bool {
	_, found := t.Lookup(key)
	return found
}

// At returns the i-th entry in key order.
func (t Tree[V]) At(i int) (string, V) {
	key, value, _ := t.nodes.GetAt(i)
	return key, value
}

// Rank is the number of keys that sort before key.
func (t Tree[V]) Rank(key string) int {
	return sort.Search(t.Len(), func(i int) bool {
		k, _ := t.At(i)
		return k >= key
	})
}

// All yields the entries in key order.
func (t Tree[V]) All() iter.Seq2[string, V] {
	return func(yield func(string, V) bool) {
		if t.nodes != nil {
			t.nodes.Scan(yield)
		}
	}
}

// Keys yields the keys in order.
func (t Tree[V]) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		for key := range t.All() {
			if !yield(key) {
				return
			}
		}
	}
}

// With returns the tree with one key set.
func (t Tree[V]) With(key string, value V) Tree[V] {
	nodes := t.fork()
	nodes.Set(key, value)
	return Tree[V]{nodes}
}

// Without returns the tree with one key removed.
func (t Tree[V]) Without(key string) Tree[V] {
	if !t.Has(key) {
		return t
	}
	nodes := t.fork()
	nodes.Delete(key)
	return Tree[V]{nodes}
}

func (t Tree[V]) fork() *btree.Map[string, V] {
	if t.nodes == nil {
		const degree = 16 // small nodes, since each write copies one per level
		return btree.NewMap[string, V](degree)
	}
	// Copy writes to its receiver, which other goroutines may be reading.
	header := *t.nodes
	return header.Copy()
}

// Set is an immutable ordered set of strings.
type Set = Tree[struct{}]

// Link adds member to the set at key.
func Link(sets Tree[Set], key, member string) Tree[Set] {
	return sets.With(key, sets.Get(key).With(member, struct{}{}))
}

// Unlink removes member from the set at key, and the set once it is empty.
func Unlink(sets Tree[Set], key, member string) Tree[Set] {
	rest := sets.Get(key).Without(member)
	if rest.Len() == 0 {
		return sets.Without(key)
	}
	return sets.With(key, rest)
}
