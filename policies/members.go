package policies

import (
	"maps"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// An array is edited whole, so one person leaving a group of 100,000 would write all the others twice.
// A list of names in ascending order can instead be edited by name, as if each were a key within it:
//
//	shop/data/object/groups/staff/users/ana   before: "ana"   after: nothing

// MembersPart marks a revision that has such edits. It holds nothing. A release
// that would misread them does not know it, and so refuses the backup that it is in.
const MembersPart Part = "members"

// ByMember returns an owner's edits, with those of lists told name by name wherever that is much shorter.
func ByMember(before, after *Owner, edits []Edit) []Edit {
	if before == nil || after == nil {
		return edits
	}
	var shorter []Edit
	hasMembers := false
	for _, edit := range edits {
		members := memberEdits(before.Data, after.Data, edit)
		if members == nil {
			shorter = append(shorter, edit)
			continue
		}
		shorter = append(shorter, members...)
		hasMembers = true
	}
	if hasMembers {
		shorter = append(shorter, Edit{Key: NewKey(after.ID, MembersPart)})
	}
	slices.SortFunc(shorter, func(a, b Edit) int { return strings.Compare(string(a.Key), string(b.Key)) })
	return shorter
}

// memberEdits returns nil for an edit that is better left whole.
func memberEdits(before, after *Document, edit Edit) (edits []Edit) {
	id, part, path := edit.Key.Split()
	if part != DataPart {
		return nil
	}
	was, wasList := namesIn(before.At(path...))
	is, isList := namesIn(after.At(path...))
	if !wasList || !isList {
		return nil
	}
	room := (len(edit.Before) + len(edit.After)) / 2
	for len(was)+len(is) > 0 {
		var member Edit
		var name string
		switch {
		case len(was) > 0 && len(is) > 0 && was[0] == is[0]:
			was, is = was[1:], is[1:]
			continue
		case len(is) == 0 || (len(was) > 0 && was[0] < is[0]):
			name, was = was[0], was[1:]
			member.Before = AppendString(nil, name)
		default:
			name, is = is[0], is[1:]
			member.After = AppendString(nil, name)
		}
		member.Key = NewKey(id, DataPart, append(slices.Clip(path), name)...)
		room -= len(member.Key) + len(name)
		if room < 0 || len(member.Key) > maxDiffPathBytes {
			return nil
		}
		edits = append(edits, member)
	}
	return edits
}

// namesIn reports false unless a document is an array of strings in strictly ascending order.
func namesIn(document *Document) (names []string, isList bool) {
	array := arrayIn(document)
	if array == nil {
		return nil, false
	}
	names = make([]string, array.Len())
	for i := range names {
		name, isString := array.Elem(i).Value.(ast.String)
		names[i] = string(name)
		if !isString || (i > 0 && names[i-1] >= names[i]) {
			return nil, false
		}
	}
	return names, true
}

func arrayIn(document *Document) *ast.Array {
	if document == nil {
		return nil
	}
	array, _ := document.base.(*ast.Array)
	return array
}

// patchMembers applies the first edits, for as long as they are of the members of one list,
// and returns how many those were. Taking them together spares a copy of the list for each.
func (o *Owner) patchMembers(edits []Edit) (taken int) {
	_, part, path := edits[0].Key.Split()
	if part != DataPart || len(path) == 0 {
		return 0
	}
	place := path[:len(path)-1]
	if len(place) == 0 || arrayIn(o.Data.At(place...)) == nil {
		return 0
	}
	belongs := map[string]bool{}
	for _, edit := range edits {
		_, part, path := edit.Key.Split()
		if part != DataPart || len(path) != len(place)+1 || !slices.Equal(path[:len(place)], place) {
			break
		}
		belongs[path[len(place)]] = len(edit.After) > 0
		taken++
	}
	o.Data = o.Data.Put(withMembers(arrayIn(o.Data.At(place...)), belongs), place...)
	return taken
}

func withMembers(list *ast.Array, belongs map[string]bool) *ast.Array {
	items := make([]*ast.Term, 0, list.Len()+len(belongs))
	next := 0
	for _, name := range slices.Sorted(maps.Keys(belongs)) {
		for ; next < list.Len() && Text(list.Elem(next).Value) <= name; next++ {
			if Text(list.Elem(next).Value) != name {
				items = append(items, list.Elem(next))
			}
		}
		if belongs[name] {
			items = append(items, SharedString(ast.String(name)))
		}
	}
	for ; next < list.Len(); next++ {
		items = append(items, list.Elem(next))
	}
	return ast.NewArray(items...)
}
