package sandbox

import (
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// OPA files a set's members and an object's keys by a hash, which for an array is the sum of
// its items'. So [1, 9], [2, 8] and so on all want one place, and each tries all those taken before it.

// gatherers put the keys of some collections into one. Each is given how to find those collections.
var gatherers = map[*ast.Builtin]func(operands []*ast.Term) []*ast.Term{
	ast.CastSet:      func(operands []*ast.Term) []*ast.Term { return operands[:1] },
	ast.Or:           func(operands []*ast.Term) []*ast.Term { return operands[:2] },
	ast.ObjectUnion:  func(operands []*ast.Term) []*ast.Term { return operands[:2] },
	ast.Union:        itemsOfFirst,
	ast.ObjectUnionN: itemsOfFirst,
}

func itemsOfFirst(operands []*ast.Term) []*ast.Term {
	items, _ := policies.Items(operands[0].Value)
	return items
}

func collisionGuard(collectionsIn func([]*ast.Term) []*ast.Term) guard {
	const maxTries, fewKeys = 1 << 26, 1 << 13
	return func(operands []*ast.Term) string {
		collections := collectionsIn(operands)
		keys := 0
		for _, collection := range collections {
			keys += lengthOf(collection)
		}
		if keys <= fewKeys || triesToFile(collections) <= maxTries {
			return ""
		}
		return "too many of the keys have the same hash"
	}
}

// triesToFile counts the places that would be tried in vain.
func triesToFile(collections []*ast.Term) (tries int) {
	const worthComparing = 8
	byHash := map[int][]*ast.Term{}
	for _, collection := range collections {
		for _, key := range keysOf(collection) {
			rivals := byHash[key.Hash()]
			if !slices.ContainsFunc(rivals[:min(len(rivals), worthComparing)], key.Equal) {
				byHash[key.Hash()] = append(rivals, key)
			}
		}
	}
	hashes := slices.Sorted(maps.Keys(byHash))
	for i, nextFree := 0, 0; i < len(hashes); i++ {
		if i == 0 || nextFree < hashes[i] {
			nextFree = hashes[i]
		}
		for range byHash[hashes[i]] {
			tries += nextFree - hashes[i]
			nextFree++
		}
	}
	return tries
}

func keysOf(collection *ast.Term) []*ast.Term {
	if object, isObject := collection.Value.(ast.Object); isObject {
		return object.Keys()
	}
	items, _ := policies.Items(collection.Value)
	return items
}
