package sandbox

import (
	"reflect"
	"runtime"
	"sync"
	"weak"

	"github.com/open-policy-agent/opa/v1/ast"
)

// A rule may put a directory of 100,000 users into another value at every decision,
// which costs OPA nothing. So that weighing it costs nothing either, the bulk of each
// heavy collection is remembered for as long as that collection lives.

// bulk is a value's weight, and how deeply it is nested. Levels within a light part are not counted.
type bulk struct{ weight, depth int }

const (
	// lightWeight is what is quicker to weigh again than to remember.
	lightWeight = 256
	// maxNesting is that of Go's JSON, and far from what would overflow the stack.
	maxNesting = 10_000
)

func (b bulk) isTooMuch() bool { return b.weight > maxWeight || b.depth > maxNesting }

// bulkOf stops counting once the bulk isTooMuch.
func bulkOf(value ast.Value) bulk { return bulkWithin(value, maxNesting) }

func bulkOfAll(terms []*ast.Term) (total bulk) {
	for _, term := range terms {
		one := bulkOf(term.Value)
		total = bulk{weight: total.weight + one.weight, depth: max(total.depth, one.depth)}
	}
	return total
}

func bulkWithin(value ast.Value, levelsLeft int) bulk {
	left := weighOff(value, lightWeight)
	if left >= 0 || ast.IsScalar(value) {
		return bulk{weight: lightWeight - left}
	}
	if levelsLeft < 0 {
		return bulk{depth: maxNesting + 1}
	}
	address := (*byte)(reflect.ValueOf(value).UnsafePointer())
	identity := weak.Make(address)
	if known, isKnown := knownBulks.Load(identity); isKnown {
		return known.(bulk)
	}
	total := bulkOfParts(value, levelsLeft)
	if !total.isTooMuch() {
		knownBulks.Store(identity, total)
		runtime.AddCleanup(address, forgetBulk, identity)
	}
	return total
}

var knownBulks sync.Map // from weak.Pointer[byte] to bulk

func forgetBulk(identity weak.Pointer[byte]) { knownBulks.Delete(identity) }

func bulkOfParts(collection ast.Value, levelsLeft int) bulk {
	total := bulk{weight: 1}
	add := func(part *ast.Term, times int) (stop bool) {
		within := bulkWithin(part.Value, levelsLeft-1)
		total.weight += times * within.weight
		total.depth = max(total.depth, 1+within.depth)
		return total.isTooMuch()
	}
	addOnce := func(part *ast.Term) (stop bool) { return add(part, 1) }
	switch collection := collection.(type) {
	case *ast.Array:
		collection.Until(addOnce)
	case ast.Set:
		collection.Until(addOnce)
	case ast.Object:
		collection.Until(func(key, value *ast.Term) bool { return add(key, timesAsKey(key)) || addOnce(value) })
	}
	return total
}
