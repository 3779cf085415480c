// Package direct runs a rule that is a straight line without starting OPA's
// evaluator. Most rules are: a few comparisons, and then a decision.
//
//	enforce contains {"denied": true} if {
//		input.action == "export"
//		not features.exceptions["export"]
//	}
//
// becomes, in effect,
//
//	if input.action != "export" { return Stopped }
//	if features.exceptions has "export" { return Stopped }
//	return {"denied": true}, Passed
//
// It works on OPA's compiled form of the rule, and calls OPA's built-ins. The two
// are equal as long as each expression has at most one result and cannot fail. So at
// a loop, a rule with several definitions, an error, a `with` on anything but the
// library's parameters, or anything else, it gives up with Unsure, and OPA evaluates the rule afresh.
package direct

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
	"overrule/policies/engine/eval"
)

// Outcome says how a run, or a part of one, ended. The outcomes are ordered so
// that max gives the outcome of several operands together.
type Outcome uint8

// The outcomes.
const (
	Passed  Outcome = iota
	Stopped         // false, or undefined
	Unsure
)

// Rule is a rule that has been translated, as far as it can be.
type Rule struct{ run operand }

// Translator translates the rules of one tree. Each rule that they use is translated once.
type Translator struct {
	rules     *ast.TreeNode
	builtins  map[string]*topdown.Builtin
	functions map[string]Function
	helpers   map[*ast.TreeNode]*helper // nil for one that cannot run directly
	library   *Translator               // may be nil
}

// Function stands in for one that is written in Rego.
type Function func(f *Frame, arguments []*ast.Term) (*ast.Term, Outcome)

// NewLibrary translates every rule of a tree that other trees have parts of. builtins are any
// beyond OPA's that rules may call, and functions stand in for some of the tree's, by the MapKey of their paths.
func NewLibrary(rules *ast.TreeNode, builtins map[string]*topdown.Builtin, functions map[string]Function) *Translator {
	library := &Translator{rules: rules, builtins: builtins, functions: functions, helpers: map[*ast.TreeNode]*helper{}}
	rules.DepthFirst(func(node *ast.TreeNode) (skip bool) {
		if len(node.Values) > 0 {
			library.helperAt(node)
		}
		return false
	})
	return library
}

// For returns a Translator of another tree, which shares what the library has translated.
func (t *Translator) For(rules *ast.TreeNode) *Translator {
	return &Translator{rules: rules, builtins: t.builtins, helpers: map[*ast.TreeNode]*helper{}, library: t}
}

// Translate translates a body that binds eval.ResultVar.
func (t *Translator) Translate(body ast.Body) *Rule {
	return &Rule{run: t.newBody(&cost{}).body(body, ast.NewTerm(eval.ResultVar))}
}

// maxResultBytes leaves large results to the evaluator, and so to its limit on a whole set.
const maxResultBytes = 4 << 10

// Run returns the rule's one result, if it Passed. A nil Rule is Unsure.
func (r *Rule) Run(f *Frame) (result *ast.Term, outcome Outcome) {
	if r == nil || f.call.Cancel.Cancelled() {
		return nil, Unsure
	}
	defer func() {
		if recover() != nil {
			outcome = Unsure // the evaluator will meet the same panic, and report it
		}
	}()
	f.slots = f.stack[:]
	f.parameters = nil
	result, outcome = r.run(f)
	if outcome == Passed && policies.SizeUpTo(result.Value, maxResultBytes) > maxResultBytes {
		return nil, Unsure
	}
	return result, outcome
}
