package workspace

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Order says how a list is sorted. Its zero value is the list's usual order.
type Order struct {
	Field     OrderField
	Direction Direction
}

// OrderField is what a list is sorted by. Ties go by id, in the same direction.
type OrderField string

// The fields. Each list has some of them.
const (
	BySystem       OrderField = "SYSTEM"
	ByName         OrderField = "NAME"
	ByCreatedAt    OrderField = "CREATED_AT"
	ByUpdatedAt    OrderField = "UPDATED_AT"
	ByGrantedAt    OrderField = "GRANTED_AT"
	ByExpiresAt    OrderField = "EXPIRES_AT"
	ByLastWaivedAt OrderField = "LAST_WAIVED_AT"
)

// Direction is ASC or DESC.
type Direction string

// Descending puts the greatest first.
const Descending Direction = "DESC"

// paginateBy is paginate in another order. rank returns the text that an item sorts by, which has no NUL in it. It is nil for the usual order.
func paginateBy[T any](v *View, list keys, rank func(key string) string, order Order, paging Paging, node func(key string) T) (*Page[T], error) {
	if rank != nil {
		ranked := make([]string, list.n)
		for i := range ranked {
			ranked[i] = rank(list.at(i)) + "\x00" + list.at(i)
		}
		slices.Sort(ranked)
		list = keysOf(ranked)
		paging.orderedBy = order.Field
	}
	paging.isDescending = order.Direction == Descending
	return paginate(v, list, paging, func(key string) T {
		if rank != nil {
			_, key, _ = strings.Cut(key, "\x00")
		}
		return node(key)
	})
}

func paginateOwners[T any](v *View, list keys, order Order, paging Paging, node func(id string) T) (*Page[T], error) {
	graph := v.snapshot.graph
	whenCreated := func(id string) string {
		if !v.reads(id) {
			return "" // a cursor holds the rank
		}
		return fmt.Sprintf("%010d", graph.Owner(id).Created)
	}
	ranks := map[OrderField]func(id string) string{
		ByName:      func(id string) string { return strings.ToLower(graph.Owner(id).Name) },
		ByCreatedAt: whenCreated,
		ByUpdatedAt: func(id string) string { return fmt.Sprintf("%010d", graph.Owner(id).Revision) },
	}
	return paginateBy(v, list, ranks[order.Field], order, paging, node)
}

// These rank an instant that there is none of.
const (
	beforeAll = ""
	afterAll  = "never"
)

func rankOfTime(instant *time.Time, none string) string {
	if instant == nil {
		return none
	}
	return instant.UTC().Format("2006-01-02T15:04:05.000000000")
}
