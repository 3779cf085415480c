package eval

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// Calls keeps the results of the first few calls of costly built-ins, for later queries: see optimize/costlycalls.go.
type Calls struct{ made []call }

type call struct {
	builtin  *ast.Builtin
	operands []*ast.Term
	result   *ast.Term
}

// CallsOf returns those of the evaluator that a built-in is called in, or nil.
func CallsOf(context *topdown.BuiltinContext) *Calls {
	if deadline, isOurs := context.Cancel.(*Deadline); isOurs {
		return deadline.calls
	}
	return nil
}

// Result returns what a call gave before, or nil.
func (c *Calls) Result(builtin *ast.Builtin, operands []*ast.Term) *ast.Term {
	areIdentical := func(a, b *ast.Term) bool { return policies.Identical(a.Value, b.Value) }
	for _, earlier := range c.made {
		if earlier.builtin == builtin && slices.EqualFunc(earlier.operands, operands, areIdentical) {
			return earlier.result
		}
	}
	return nil
}

// Keep keeps a result if it is small, and there is room.
func (c *Calls) Keep(builtin *ast.Builtin, operands []*ast.Term, result *ast.Term) {
	const maxCalls, maxBytes = 8, 32 << 10
	if len(c.made) == maxCalls {
		return
	}
	size := policies.SizeUpTo(result.Value, maxBytes)
	for _, operand := range operands {
		size += policies.SizeUpTo(operand.Value, maxBytes)
	}
	if size <= maxBytes {
		c.made = append(c.made, call{builtin, slices.Clone(operands), result})
	}
}
