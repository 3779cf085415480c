package policies

import (
	"iter"
	"slices"
	"sort"

	"github.com/tidwall/btree"
)

// Tree is an immutable map, ordered by key. With and Without share all but a
// few nodes with the original, so a write costs what it touches. The zero
// value is empty.
type Tree[V any] struct {
	nodes *btree.Map[string, V]
	// few stands in for nodes while it is short. Each system has a dozen such trees, and a slice is smaller than a B-tree.
	few []entry[V]
}

type entry[V any] struct {
	key   string
	value V
}

const maxFew = 8

// Len is the number of keys.
func (t Tree[V]) Len() int {
	if t.nodes == nil {
		return len(t.few)
	}
	return t.nodes.Len()
}

// IsSameAs is true of a tree that no write has replaced. It may be false of others that are equal.
func (t Tree[V]) IsSameAs(other Tree[V]) bool {
	return t.nodes == other.nodes && len(t.few) == len(other.few) && (len(t.few) == 0 || &t.few[0] == &other.few[0])
}

// Lookup returns the value at a key, and whether there is one.
func (t Tree[V]) Lookup(key string) (value V, found bool) {
	if t.nodes != nil {
		return t.nodes.Get(key)
	}
	for i := range t.few {
		if t.few[i].key == key {
			return t.few[i].value, true
		}
	}
	return value, false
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
	if t.nodes == nil {
		return t.few[i].key, t.few[i].value
	}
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
		for _, e := range t.few {
			if !yield(e.key, e.value) {
				return
			}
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
	if t.nodes == nil && len(t.few) < maxFew {
		before := t.Rank(key)
		after := before
		if t.Has(key) {
			after++
		}
		return Tree[V]{few: slices.Concat(t.few[:before], []entry[V]{{key, value}}, t.few[after:])}
	}
	nodes := t.fork()
	nodes.Set(key, value)
	return Tree[V]{nodes: nodes}
}

// Without returns the tree with one key removed.
func (t Tree[V]) Without(key string) Tree[V] {
	if !t.Has(key) {
		return t
	}
	if t.nodes == nil {
		i := t.Rank(key)
		return Tree[V]{few: slices.Concat(t.few[:i], t.few[i+1:])}
	}
	nodes := t.fork()
	nodes.Delete(key)
	return Tree[V]{nodes: nodes}
}

func (t Tree[V]) fork() *btree.Map[string, V] {
	if t.nodes == nil {
		const degree = 16 // small nodes, since each write copies one per level
		nodes := btree.NewMap[string, V](degree)
		for _, e := range t.few {
			nodes.Set(e.key, e.value)
		}
		return nodes
	}
	// Copy writes to its receiver, which other goroutines may be reading.
	header := *t.nodes
	return header.Copy()
}

// Set is an immutable ordered set of strings.
type Set = Tree[struct{}]

// Moves gathers changes to the members of some sets, so that each set is copied once however many there are.
type Moves struct{ byKey map[string][]move }

type move struct {
	member  string
	belongs bool
}

// Move takes a member from the sets at the keys before to those at the keys after.
func (m *Moves) Move(member string, before, after []string) {
	note := func(keys, except []string, belongs bool) {
		for _, key := range keys {
			if slices.Contains(except, key) {
				continue
			}
			if m.byKey == nil {
				m.byKey = map[string][]move{}
			}
			m.byKey[key] = append(m.byKey[key], move{member, belongs})
		}
	}
	note(before, after, false)
	note(after, before, true)
}

// Apply returns the sets after the moves, without those that have become empty.
func (m *Moves) Apply(sets Tree[Set]) Tree[Set] {
	if len(m.byKey) == 0 {
		return sets
	}
	all := sets.fork()
	for key, moves := range m.byKey {
		members := sets.Get(key).fork()
		for _, move := range moves {
			if move.belongs {
				members.Set(move.member, struct{}{})
			} else {
				members.Delete(move.member)
			}
		}
		if members.Len() == 0 {
			all.Delete(key)
		} else {
			all.Set(key, Set{nodes: members})
		}
	}
	return Tree[Set]{nodes: all}
}
