package policies

import (
	"fmt"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
)

// Limits bound what one caller can ask for. Each has a flag of `overrule serve`,
// which the refusal names.
type Limits struct {
	InputBytes   int
	ModuleBytes  int
	ChangeBytes  int
	Nesting      int
	Batch        int
	Page         int
	QueryDepth   int
	QueryAliases int
	QueryCost    int
	Evaluation   time.Duration
}

// DefaultLimits returns the limits of a server started with no flags.
func DefaultLimits() Limits {
	return Limits{
		InputBytes:   1 << 20,
		ModuleBytes:  1 << 20,
		ChangeBytes:  64 << 20,
		Nesting:      100,
		Batch:        1000,
		Page:         500,
		QueryDepth:   20,
		QueryAliases: 100,
		QueryCost:    250_000,
		Evaluation:   time.Second,
	}
}

// CheckInput returns the size of a decision's input, and refuses one that is too large or too deep.
func (l *Limits) CheckInput(input ast.Value) (size int, err error) {
	size, depth := measure(input)
	if size > l.InputBytes {
		return size, l.InputTooLarge()
	}
	if depth > l.Nesting {
		return size, TooDeep("the input", l.Nesting)
	}
	return size, nil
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

// measure returns a value's size as compact JSON, escapes aside, and how many
// objects and arrays deep it goes.
func measure(value ast.Value) (size, depth int) {
	add := func(term *ast.Term) {
		s, d := measure(term.Value)
		size, depth = size+s+len(","), max(depth, d)
	}
	switch v := value.(type) {
	case ast.String:
		return len(v) + len(`""`), 0
	case ast.Number:
		return len(v), 0
	case ast.Object:
		v.Foreach(func(key, item *ast.Term) { add(key); add(item) })
	case *ast.Array:
		v.Foreach(add)
	case nil:
		return 0, 0
	default:
		return len(v.String()), 0
	}
	return max(size, 1) + 1, depth + 1
}
