package sandbox

import (
	"cmp"
	"fmt"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// Rego can build in a moment a value that repeats its parts billions of times. Its
// weight is how long going through it takes: one for each part, and one more for
// each 64 bytes of text.

const (
	bytesPerPart = 64
	// A number with more than ordinaryDigits is slow to compare, and weighs one for each.
	ordinaryDigits = 64
	// smallWeight is about 8 KiB of text, which holds a token and the keys that verify it.
	smallWeight = 128
)

var maxWeight = 1 << 24

var tooHeavy = fmt.Sprintf("it would go through more than %d million values", maxWeight>>20)

// weighOff returns what is left of a budget after a value, or anything negative once that has run out.
func weighOff(value ast.Value, budget int) int {
	budget--
	switch value := value.(type) {
	case ast.String:
		return budget - len(value)/bytesPerPart
	case ast.Number:
		if digits := len(value) + policies.Exponent(value); digits > ordinaryDigits {
			return budget - digits
		}
	case *ast.Array:
		for i := 0; i < value.Len() && budget >= 0; i++ {
			budget = weighOff(value.Elem(i).Value, budget)
		}
	case ast.Set:
		return weighOffSet(value, budget)
	case ast.Object:
		return weighOffObject(value, budget)
	}
	return budget
}

// Going through a set or an object sorts it first, which one that is too long is spared.

func weighOffSet(set ast.Set, budget int) int {
	if set.Len() > budget {
		return -1
	}
	for _, member := range set.Slice() {
		budget = weighOff(member.Value, budget)
		if budget < 0 {
			break
		}
	}
	return budget
}

func weighOffObject(object ast.Object, budget int) int {
	if object.Len() > budget {
		return -1
	}
	s := spareScales.Get().(*scale)
	s.budget = budget
	object.Until(s.weighPair)
	budget = s.budget
	spareScales.Put(s)
	return budget
}

// timesAsKey counts a collection twice. As a key it is written as JSON text, whose escapes double at each level.
func timesAsKey(key *ast.Term) int {
	if ast.IsScalar(key.Value) {
		return 1
	}
	return 2
}

// scale stands in for a closure, which would be allocated for every object.
type scale struct {
	budget    int
	weighPair func(key, value *ast.Term) (stop bool)
}

var spareScales sync.Pool

func init() {
	spareScales.New = func() any {
		s := &scale{}
		s.weighPair = func(key, value *ast.Term) bool {
			keyWeight := s.budget - weighOff(key.Value, s.budget)
			s.budget = weighOff(value.Value, s.budget-keyWeight*timesAsKey(key))
			return s.budget < 0
		}
		return s
	}
}

func weighAtMost(budget int, terms ...*ast.Term) bool {
	for _, term := range terms {
		budget = weighOff(term.Value, budget)
	}
	return budget >= 0
}

func areSmall(operands []*ast.Term) bool { return weighAtMost(smallWeight, operands...) }

// checkWeights is for a built-in that goes through the whole of some operands.
func checkWeights(from, to int) guard {
	return func(operands []*ast.Term) string {
		if weighAtMost(maxWeight, operands[from:to]...) {
			return ""
		}
		return tooHeavy
	}
}

// checkLighter is for comparing one value, some number of times, with the parts of another.
// That takes no longer than the lighter of the two, and nor does finding which that is.
func checkLighter(one *ast.Term, times int, other *ast.Term) string {
	for budget := 16; budget <= maxWeight; budget *= 16 {
		if weighAtMost(min(budget, maxWeight/max(times, 1)), one) || weighAtMost(budget, other) {
			return ""
		}
	}
	return tooHeavy
}

func comparisonGuard(builtin *ast.Builtin) guard {
	switch builtin {
	case ast.ObjectGet:
		return checkWeights(1, 2)
	case ast.Member:
		return func(operands []*ast.Term) string {
			if _, isSet := operands[1].Value.(ast.Set); isSet {
				return checkLighter(operands[0], 1, operands[1])
			}
			return checkLighter(operands[0], lengthOf(operands[1]), operands[1])
		}
	case ast.MemberWithKey:
		return func(operands []*ast.Term) string {
			return cmp.Or(checkLighter(operands[0], 1, operands[2]), checkLighter(operands[1], 1, operands[2]))
		}
	}
	return func(operands []*ast.Term) string { return checkLighter(operands[1], 1, operands[0]) }
}

// withDeadlineBetweenItems is for `x in xs`. Even a light x is slow to compare with each of many long numbers.
func withDeadlineBetweenItems(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		_, isSet := operands[1].Value.(ast.Set)
		if isSet || lengthOf(operands[1]) <= itemsBetweenLooks {
			return builtin(call, operands, yield)
		}
		found := searchUntilLate(operands[1].Value, operands[0], call.Cancel)
		if isLate(call) {
			return stopped(call)
		}
		return yield(ast.InternedTerm(found))
	}
}

const itemsBetweenLooks = 256

func searchUntilLate(collection ast.Value, wanted *ast.Term, deadline topdown.Cancel) (found bool) {
	looked := 0
	isLast := func(item *ast.Term) bool {
		looked++
		found = wanted.Equal(item)
		return found || (looked%itemsBetweenLooks == 0 && deadline != nil && deadline.Cancelled())
	}
	switch collection := collection.(type) {
	case *ast.Array:
		collection.Until(isLast)
	case ast.Object:
		collection.Until(func(_, item *ast.Term) bool { return isLast(item) })
	}
	return found
}
