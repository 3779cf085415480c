package policies

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// maxDiffPathBytes keeps a path short enough to be a key in any store, even
// with every byte escaped.
const maxDiffPathBytes = 600

// Diff returns the paths at which two documents differ, none inside another.
// For a document and an edit of it, the work is in proportion to the edits.
func Diff(before, after *Document) [][]string {
	return diff(before, after, nil, 0)
}

func diff(before, after *Document, path []string, pathBytes int) (paths [][]string) {
	if before == after {
		return nil
	}
	here := func() [][]string { return [][]string{slices.Clone(path)} }
	if !before.IsObject() || !after.IsObject() {
		if before.IsObject() == after.IsObject() && Identical(before.Value(), after.Value()) {
			return nil
		}
		return here()
	}
	keys, ok := candidateKeys(before, after)
	if !ok {
		return here()
	}
	for _, key := range keys {
		below := diff(before.At(key), after.At(key), append(path, key), pathBytes+len(key)+1)
		if len(below) > 0 && pathBytes+len(key) > maxDiffPathBytes {
			return here()
		}
		paths = append(paths, below...)
	}
	// A rewrite of most of a large object is better told as one replacement.
	if len(paths) > 1000 && len(paths) > before.unedited(inPassing).(ast.Object).Len()/2 && len(keys) > 1000 {
		return here()
	}
	return paths
}

// candidateKeys returns, sorted, the keys at which two objects may differ. It
// reports false if they differ at a key that is not a string.
func candidateKeys(before, after *Document) (keys []string, ok bool) {
	ok = true
	for _, pair := range [][2]*Document{{before, after}, {after, before}} {
		one := pair[0]
		other := pair[1]
		for key, child := range one.edits.All() {
			if counterpart, edited := other.edits.Lookup(key); !edited || counterpart != child {
				keys = append(keys, key)
			}
		}
		if one.base == other.base && one.cold == other.cold {
			continue
		}
		counterparts := other.unedited(inPassing).(ast.Object)
		one.unedited(inPassing).(ast.Object).Foreach(func(key, value *ast.Term) {
			counterpart := counterparts.Get(key)
			if counterpart != nil && (counterpart.Value == value.Value ||
				(!isLargeObject(value.Value) && Identical(counterpart.Value, value.Value))) {
				return
			}
			name, isString := key.Value.(ast.String)
			keys = append(keys, string(name))
			ok = ok && isString
		})
	}
	slices.Sort(keys)
	return slices.Compact(keys), ok
}

// isLargeObject marks what is cheaper to diff once than to compare and then diff.
func isLargeObject(value ast.Value) bool {
	object, ok := value.(ast.Object)
	return ok && object.Len() > 64
}

// Identical is equality down to the spelling of numbers: 1.0 is not 1.
func Identical(a, b ast.Value) bool {
	if a == b {
		return true
	}
	switch a := a.(type) {
	case ast.Object:
		b, ok := b.(ast.Object)
		return ok && a.Len() == b.Len() && !a.Until(func(key, value *ast.Term) bool {
			other := b.Get(key)
			return other == nil || !Identical(value.Value, other.Value)
		})
	case *ast.Array, ast.Set:
		left, _ := Items(a)
		right, ok := Items(b)
		return ok && ast.ValueName(a) == ast.ValueName(b) &&
			slices.EqualFunc(left, right, func(x, y *ast.Term) bool { return Identical(x.Value, y.Value) })
	}
	return false
}
