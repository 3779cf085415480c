package policies

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Limits bound what one caller can ask for. Each has a flag of `overrule serve`,
// which the refusal names.
type Limits struct {
	InputBytes    int
	ModuleBytes   int
	ChangeBytes   int
	Nesting       int
	Batch         int
	Page          int
	QueryDepth    int
	QueryAliases  int
	QueryCost     int
	Evaluation    time.Duration
	Proposals     int // that wait; as many closed ones are kept
	ProposalBytes int
}

// DefaultLimits returns the limits of a server started with no flags.
func DefaultLimits() Limits {
	return Limits{
		InputBytes:    1 << 20,
		ModuleBytes:   1 << 20,
		ChangeBytes:   64 << 20,
		Nesting:       100,
		Batch:         1000,
		Page:          500,
		QueryDepth:    20,
		QueryAliases:  100,
		QueryCost:     250_000,
		Evaluation:    time.Second,
		Proposals:     1000,
		ProposalBytes: 4 << 20,
	}
}

// CheckInput returns the size of a decision's input, and refuses one that is too large or too deep.
func (l *Limits) CheckInput(input ast.Value) (size int, err error) {
	s := measure(input, l.InputBytes)
	if s.size > l.InputBytes {
		return s.size, l.InputTooLarge()
	}
	if err := l.checkShape("the input", s); err != nil {
		return s.size, err
	}
	return s.size, nil
}

// InputTooLarge is the refusal of an input past InputBytes.
func (l *Limits) InputTooLarge() *Error {
	return Errorf(TooLarge, "the input is larger than the limit of %s (--max-input-bytes)", Bytes(l.InputBytes))
}

// ChangeTooLarge is the refusal of a request past ChangeBytes.
func (l *Limits) ChangeTooLarge() *Error {
	return Errorf(TooLarge, "the request is larger than the limit of %s (--max-change-bytes)", Bytes(l.ChangeBytes))
}

// CheckBatch refuses more requests than one batch may hold.
func (l *Limits) CheckBatch(requests int) error {
	if requests > l.Batch {
		return Errorf(TooLarge, "the batch holds %d requests, over the limit of %d (--max-batch)", requests, l.Batch)
	}
	return nil
}

// TooDeep is the refusal of JSON, YAML or Rego that is nested past the limit.
func TooDeep(what string, limit int) *Error {
	return Errorf(TooLarge, "%s is nested deeper than the limit of %d (--max-nesting)", what, limit)
}

// Bytes spells a size in the largest unit that it is a whole number of.
func Bytes(n int) string {
	switch {
	case n > 0 && n%(1<<20) == 0:
		return fmt.Sprintf("%d MiB", n>>20)
	case n > 0 && n%(1<<10) == 0:
		return fmt.Sprintf("%d KiB", n>>10)
	}
	return fmt.Sprintf("%d bytes", n)
}

// MaxDigits bounds a number's length. Comparing longer ones can take seconds, and cannot be interrupted.
const MaxDigits = 4096

// largestFloatExponent is that of a float64, and so of any number that an ordinary program sends.
const largestFloatExponent = 308

// Exponent returns how many digits a number's exponent stands for: 9 for 1e9 or 1e-9. OPA writes them out to work on it.
func Exponent(number ast.Number) int {
	at := strings.IndexAny(string(number), "eE")
	if at < 0 {
		return 0
	}
	exponent, _ := strconv.ParseUint(strings.TrimLeft(string(number[at+1:]), "+-"), 10, 24) // the largest, if it is out of range
	return int(exponent)
}

// shape is what the limits need to know of a value.
type shape struct {
	size   int // as compact JSON, escapes aside, and with a huge exponent written out
	depth  int // in objects and arrays
	digits int // of its longest number
}

// SizeUpTo returns a value's size as compact JSON, or anything larger than limit once it is past that.
func SizeUpTo(value ast.Value, limit int) int { return measure(value, limit).size }

// LongestNumber returns how many digits the longest number in a value has.
func LongestNumber(value ast.Value) int { return measure(value, math.MaxInt).digits }

// measure stops at a limit, since a value that shares its parts can be endless.
func measure(value ast.Value, limit int) shape {
	m := spareMeasurers.Get().(*measurer)
	*m = measurer{limit: limit, item: m.item, pair: m.pair}
	m.add(value)
	found := m.shape
	spareMeasurers.Put(m)
	return found
}

// Making a measurer takes longer than measuring a usual decision.
var spareMeasurers = sync.Pool{New: func() any {
	m := &measurer{}
	m.item = m.addItem
	m.pair = func(key, item *ast.Term) bool { return m.addItem(key) || m.addItem(item) }
	return m
}}

type measurer struct {
	shape
	limit, level int
	// These are made once, since each decision is measured and each would be allocated for every collection.
	item func(*ast.Term) bool
	pair func(key, item *ast.Term) bool
}

func (m *measurer) addItem(term *ast.Term) (stop bool) {
	m.add(term.Value)
	m.size += len(",")
	return m.size > m.limit
}

func (m *measurer) add(value ast.Value) {
	switch v := value.(type) {
	case nil:
	case ast.String:
		m.size += len(v) + len(`""`)
	case ast.Number:
		digits := len(v)
		if exponent := Exponent(v); exponent > largestFloatExponent {
			digits += exponent
		}
		m.size += digits
		m.digits = max(m.digits, digits)
	case ast.Object, *ast.Array, ast.Set:
		before := m.size
		m.level++
		m.depth = max(m.depth, m.level)
		switch collection := v.(type) {
		case ast.Object:
			collection.Until(m.pair)
		case *ast.Array:
			collection.Until(m.item)
		case ast.Set:
			collection.Until(m.item)
		}
		m.level--
		// The comma after the last item counts as one bracket. An empty collection has no comma.
		m.size = max(m.size, before+1) + 1
	default:
		m.size += len(v.String())
	}
}

func (l *Limits) checkShape(what string, s shape) *Error {
	if s.depth > l.Nesting {
		return TooDeep(what, l.Nesting)
	}
	if s.digits > MaxDigits {
		return Errorf(TooLarge, "%s holds a number longer than the limit of %d digits", what, MaxDigits)
	}
	return nil
}
