package sandbox

import (
	"fmt"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/types"
)

// These built-ins are for package safeguard, which puts calls of them into compiled
// rules. They are not among the capabilities, so no author can call or replace one.

// Each check ends the evaluation if a value is too heavy.
var (
	// CheckKept is for a value that is about to become part of another.
	CheckKept = newCheck("__keep__", takesValues, checkKept)
	// CheckItem is for each item that a loop adds to a collection. They count together.
	CheckItem = newCheck("__add__", takesValues, checkItem)
	// CheckInput is for the input, as a `with` leaves it.
	CheckInput = newCheck("__input__", takesValues, checkInput)
	// CheckUnified is for a value that OPA is about to unify with another. The value stands where a result
	// would, since there OPA allows variables that are still unbound. So it gives none, and is called after `not`.
	CheckUnified = newCheck("__too_heavy_to_unify__", types.NewFunction(nil, types.A), checkUnified)
)

// Circular stands for an expression that would make a variable part of its own value.
var Circular = newCheck("__circular__", takesValues, func(topdown.BuiltinContext, []*ast.Term) string { return IsCircular })

// IsCircular is what Circular says.
const IsCircular = "a variable here has no value, or would be part of its own"

var takesValues = types.NewVariadicFunction(nil, types.A, nil)

// Same is equal(), which a `with` could replace.
var Same = register(&ast.Builtin{Name: "__same__", Decl: ast.Equal.Decl, CanSkipBctx: true}, same)

// SameKind says whether two values are both arrays, both objects, and so on.
var SameKind = register(&ast.Builtin{Name: "__same_kind__", Decl: ast.Equal.Decl, CanSkipBctx: true},
	func(_ topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return yield(ast.InternedTerm(ast.ValueName(operands[0].Value) == ast.ValueName(operands[1].Value)))
	})

// Finished gives its operand back, now with values in place of all its variables, unless it is too heavy to keep.
var Finished = register(&ast.Builtin{Name: "__finished__", Decl: types.NewFunction(types.Args(types.A), types.A), CanSkipBctx: true},
	withResultWeighed(func(_ topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return yield(operands[0])
	}))

// Copied gives a new set with the members of its operand, or any other value as it is.
var Copied = register(&ast.Builtin{Name: "__copied__", Decl: Finished.Decl, CanSkipBctx: true},
	func(_ topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		if set, isSet := operands[0].Value.(ast.Set); isSet {
			return yield(ast.SetTerm(set.Slice()...))
		}
		return yield(operands[0])
	})

// IsCheck reports whether an expression is one of the checks of weight.
func IsCheck(expr *ast.Expr) bool {
	if !expr.IsCall() {
		return false
	}
	builtin := ast.BuiltinMap[expr.Operator().String()]
	return builtin == CheckKept || builtin == CheckItem || builtin == CheckInput || builtin == CheckUnified
}

// IsCopy reports whether an expression is a call of Finished or Copied.
func IsCopy(expr *ast.Expr) bool {
	return expr.IsCall() && (expr.Operator().Equal(Finished.Ref()) || expr.Operator().Equal(Copied.Ref()))
}

func register(builtin *ast.Builtin, call topdown.BuiltinFunc) *ast.Builtin {
	ast.BuiltinMap[builtin.Name] = builtin
	topdown.RegisterBuiltinFunc(builtin.Name, call)
	return builtin
}

func newCheck(name string, declared *types.Function, objectionTo func(topdown.BuiltinContext, []*ast.Term) string) *ast.Builtin {
	check := func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		if objection := objectionTo(call, operands); objection != "" {
			return halt(call, objection)
		}
		if declared.Result() != nil {
			return nil
		}
		return yield(nil)
	}
	return register(&ast.Builtin{Name: name, Decl: declared}, check)
}

var tooHeavyToKeep = fmt.Sprintf("this would make a value of more than %d million parts, counting each copy, or nested deeper than %d",
	maxWeight>>20, maxNesting)

// IsTooHeavyToKeep reports whether CheckKept would object.
func IsTooHeavyToKeep(term *ast.Term) bool { return bulkOf(term.Value).isTooMuch() }

func checkKept(_ topdown.BuiltinContext, parts []*ast.Term) string {
	if bulkOfAll(parts).isTooMuch() {
		return tooHeavyToKeep
	}
	return ""
}

// loop is the key, in a query's cache, of what one run of a body has added so far.
type loop uint64

// slightWeight is an item's that need not be counted: the deadline allows only so many.
const slightWeight = 32

// IsSlight reports whether a term is too light for CheckItem to count.
func IsSlight(term *ast.Term) bool { return weighAtMost(slightWeight, term) }

func checkItem(call topdown.BuiltinContext, parts []*ast.Term) string {
	total := bulkOfAll(parts)
	if total.weight <= slightWeight {
		return ""
	}
	body := loop(call.QueryID)
	earlier, _ := call.Cache[body].(int)
	total.weight += earlier
	call.Cache[body] = total.weight
	if total.isTooMuch() {
		return tooHeavyToKeep
	}
	return ""
}

// maxUnified is as heavy as the default limit lets a request be.
const maxUnified = 1 << 19

var tooHeavyToUnify = fmt.Sprintf("a value of more than %d parts cannot be matched here: compare it with `a in [b]`", maxUnified)

// IsTooHeavyToUnify reports whether CheckUnified would object.
func IsTooHeavyToUnify(term *ast.Term) bool {
	found := bulkOf(term.Value)
	return found.weight > maxUnified || found.isTooMuch()
}

func checkInput(_ topdown.BuiltinContext, operands []*ast.Term) string {
	if IsTooHeavyToUnify(operands[0]) {
		return fmt.Sprintf("`with` would make an input of more than %d parts: pass so large a value by `with data.… as`", maxUnified)
	}
	return ""
}

func checkUnified(_ topdown.BuiltinContext, operands []*ast.Term) string {
	term := operands[0]
	// OPA hands over user.team with the user put in, and the rest still to do.
	if ref, isRef := term.Value.(ast.Ref); isRef {
		part, err := ref[0].Value.Find(ref[1:])
		if err != nil {
			return ""
		}
		term = ast.NewTerm(part)
	}
	if !ast.IsScalar(term.Value) && IsTooHeavyToUnify(term) {
		return tooHeavyToUnify
	}
	return ""
}

func same(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
	a, b := operands[0], operands[1]
	if !ast.IsScalar(a.Value) && checkLighter(a, 1, b) != "" {
		return halt(call, "this comparison: "+tooHeavy)
	}
	return yield(ast.InternedTerm(a.Equal(b)))
}

// multipliers can give a result that is heavier than any of their operands.
var multipliers = builtinsNamed(`
	array.concat or object.union json.patch net.cidr_contains_matches regex.find_all_string_submatch_n`)

func withResultWeighed(builtin topdown.BuiltinFunc) topdown.BuiltinFunc {
	return func(call topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		return builtin(call, operands, func(result *ast.Term) error {
			if IsTooHeavyToKeep(result) {
				return halt(call, tooHeavyToKeep)
			}
			return yield(result)
		})
	}
}
