package workspace

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"

	"overrule/policies"
)

// Paging asks for part of a list, in the manner of Relay connections.
type Paging struct {
	First  *int
	After  *string
	Last   *int
	Before *string

	isDescending bool       // the list is to be read from its end
	orderedBy    OrderField // "" for the list's usual order
}

// DefaultPageSize is the size of a page when the caller gives none.
const DefaultPageSize = 50

// Page is part of a list. A cursor names a place in the order, so it outlives the item that it came with.
type Page[T any] struct {
	Edges    []*Edge[T]
	PageInfo PageInfo
	count    func() (int, error)
}

// Edge is one item of a page, and its place.
type Edge[T any] struct {
	Node   T
	Cursor string
}

// PageInfo says where a page lies in its list.
type PageInfo struct {
	HasNextPage, HasPreviousPage bool
	StartCursor, EndCursor       *string
}

// Nodes are the page's items.
func (p *Page[T]) Nodes() []T {
	nodes := make([]T, len(p.Edges))
	for i, edge := range p.Edges {
		nodes[i] = edge.Node
	}
	return nodes
}

// TotalCount is the length of the whole list.
func (p *Page[T]) TotalCount() (int, error) { return p.count() }

func (p *Page[T]) add(cursor string, node T) {
	edge := &Edge[T]{node, cursor}
	p.Edges = append(p.Edges, edge)
	p.PageInfo.EndCursor = &edge.Cursor
	if len(p.Edges) == 1 {
		p.PageInfo.StartCursor = &edge.Cursor
	}
}

// cursorMark tells our cursors from any other text that happens to be base64, and one order's from another's.
func (p Paging) cursorMark() string { return cmp.Or(string(p.orderedBy), "c") + ":" }

func (p Paging) cursorOf(key string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(p.cursorMark() + key))
}

func errBadCursor(cursor string) error {
	return policies.Errorf(policies.Invalid, "%s is not a cursor of this list", policies.Quote(cursor))
}

func (p Paging) cursorKey(cursor string) (string, error) {
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	key, isMarked := strings.CutPrefix(string(text), p.cursorMark())
	if err != nil || !isMarked {
		return "", errBadCursor(cursor)
	}
	return key, nil
}

// newestFirst is a key that sorts higher numbers first, and stays the same as more are given out.
func newestFirst(number int) string { return fmt.Sprintf("%010d", math.MaxInt32-number) }

func (v *View) checkPageSize(size *int) error {
	switch limit := v.workspace.Limits.Page; {
	case size == nil:
	case *size < 0:
		return policies.Errorf(policies.Invalid, "a page cannot hold %d items", *size)
	case *size > limit:
		return policies.Errorf(policies.TooLarge, "a page of %d is over the limit of %d (--max-page)", *size, limit)
	}
	return nil
}

func (v *View) defaultPageSize() *int { return new(min(DefaultPageSize, v.workspace.Limits.Page)) }

// keys is a sorted list that need not be in memory as one.
type keys struct {
	n  int
	at func(i int) string
}

func keysOf(sorted []string) keys {
	return keys{len(sorted), func(i int) string { return sorted[i] }}
}

// keysIn returns the keys of a tree that a filter keeps, or all if it is nil.
func keysIn[V any](tree policies.Tree[V], keep func(key string) bool) keys {
	if keep != nil {
		return keysOf(slices.DeleteFunc(slices.Collect(tree.Keys()), func(key string) bool { return !keep(key) }))
	}
	return keys{tree.Len(), func(i int) string {
		key, _ := tree.At(i)
		return key
	}}
}

func paginate[T any](v *View, list keys, paging Paging, node func(key string) T) (*Page[T], error) {
	for _, size := range []*int{paging.First, paging.Last} {
		if err := v.checkPageSize(size); err != nil {
			return nil, err
		}
	}
	compare := strings.Compare
	if paging.isDescending {
		compare = func(a, b string) int { return strings.Compare(b, a) }
		ascending := list
		list.at = func(i int) string { return ascending.at(ascending.n - 1 - i) }
	}
	from := 0
	to := list.n
	if paging.After != nil {
		key, err := paging.cursorKey(*paging.After)
		if err != nil {
			return nil, err
		}
		from = sort.Search(list.n, func(i int) bool { return compare(list.at(i), key) > 0 })
	}
	if paging.Before != nil {
		key, err := paging.cursorKey(*paging.Before)
		if err != nil {
			return nil, err
		}
		to = max(from, sort.Search(list.n, func(i int) bool { return compare(list.at(i), key) >= 0 }))
	}
	if paging.First == nil && paging.Last == nil {
		paging.First = v.defaultPageSize()
	}
	if paging.First != nil {
		to = min(to, from+*paging.First)
	}
	if paging.Last != nil {
		from = max(from, to-*paging.Last)
	}
	page := &Page[T]{PageInfo: PageInfo{HasPreviousPage: from > 0, HasNextPage: to < list.n}, count: func() (int, error) { return list.n, nil }}
	for i := from; i < to; i++ {
		key := list.at(i)
		page.add(paging.cursorOf(key), node(key))
	}
	return page, nil
}
