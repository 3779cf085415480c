package steps

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/sandbox"
	"overrule/policies/phrase"
)

// A comparison is often right, and the slip lies in how its values were worked out:
//
//	the rule needs count(missing) == 0, and it is 1; missing is {"profile"}, from granted - required, where …

// derivation is how a value was worked out.
type derivation struct {
	clause string
	isNear bool // the clause says what is wrong
}

// workingOf tells of the first of some operands that a built-in worked out. It is empty if they were only looked up.
func (t *teller) workingOf(at compiledExpr, operands []operand) derivation {
	const mostHops = 2
	return t.firstWorking(at, operands, mostHops)
}

func (t *teller) firstWorking(at compiledExpr, operands []operand, hops int) derivation {
	for _, o := range operands {
		if hops == 0 || o.name == "" || o.isSecret || len(o.values) != 1 {
			continue
		}
		if found := t.workingOfOne(at, o, hops); found.clause != "" {
			return found
		}
	}
	return derivation{}
}

func (t *teller) workingOfOne(at compiledExpr, value operand, hops int) derivation {
	if isPicked(value.term) {
		return t.workingOfInputs(at, t.operandsOf(at, value.term.Value.(ast.Ref)[:1]), hops)
	}
	made, isFound := t.makerOf(at, value.term)
	if !isFound {
		return derivation{}
	}
	if refusal := t.whyTokenIsRefused(made); refusal != "" {
		return derivation{clause: refusal, isNear: true}
	}
	worked := t.workingOfInputs(made, t.inputsOf(made), hops)
	// One that is written out in the comparison, as count(xs) is, needs only its inputs.
	if how := madeText(made); how != value.name && !worked.isNear {
		worked.clause = phrase.Join(", where ", value.name+comesFrom+how, worked.clause)
	}
	return worked
}

const comesFrom = " comes from "

func (t *teller) workingOfInputs(at compiledExpr, inputs []operand, hops int) derivation {
	before := t.firstWorking(at, inputs, hops-1)
	if before.isNear {
		return before
	}
	clause := describe(inputs, false)
	if named := withNames(inputs); len(named) == 1 {
		if source, isOfIt := strings.CutPrefix(before.clause, named[0].name+comesFrom); isOfIt {
			return derivation{clause: clause + ", from " + source}
		}
	}
	return derivation{clause: phrase.Join("; ", clause, before.clause)}
}

// makerOf follows a term through variables and helpers to the built-in that made it, to the list that it was picked from by position,
// or to where a helper looked it up.
func (t *teller) makerOf(at compiledExpr, term *ast.Term) (made compiledExpr, isFound bool) {
	start := at.depth
	for range deepest {
		if t.isSecret(at, term) {
			return made, false
		}
		switch value := term.Value.(type) {
		case ast.Var:
			defined, isDefined := at.definition(value)
			if !isDefined || defined.visit == at.visit {
				return made, false
			}
			if builtin := builtinOf(defined.visit.Expr); builtin != nil && builtin != ast.Equality && !sandbox.IsCopy(defined.visit.Expr) {
				return defined, isWorthTelling(builtin)
			}
			if callsRule(defined.visit.Expr) {
				at, term = t.behind(defined, defined.visit.Expr.Operator())
				break
			}
			at, term = defined, sourceOf(defined.visit.Expr, value)
			if term != nil && (isPicked(term) || (at.depth > start && len(t.keysLookedUp(at)) > 0)) {
				return at, true
			}
		case ast.Ref:
			at, term = t.behind(at, value)
		default:
			return made, false
		}
		if term == nil {
			break
		}
	}
	return made, false
}

// isWorthTelling leaves out the built-ins whose work is plain, or is told in another way.
func isWorthTelling(builtin *ast.Builtin) bool {
	plain := []*ast.Builtin{ast.Lower, ast.Upper, ast.ObjectGet, ast.NowNanos, ast.JWTDecode, ast.ToNumber, ast.InternalTemplateString}
	return !slices.Contains(plain, builtin) && (builtin.Decl.Result() == nil || builtin.Decl.Result().String() != "boolean")
}

// sourceOf is copiedFrom, and also gives the right side of `[a, b] = pair`.
func sourceOf(expr *ast.Expr, variable ast.Var) *ast.Term {
	if from := copiedFrom(expr, variable); from != nil || !expr.IsEquality() {
		return from
	}
	for i, side := range expr.Operands() {
		if _, isList := side.Value.(*ast.Array); isList && side.Vars().Contains(variable) {
			return expr.Operand(1 - i)
		}
	}
	return nil
}

// isPicked is true of parts[1].
func isPicked(term *ast.Term) bool {
	ref, isRef := term.Value.(ast.Ref)
	if !isRef || len(ref) != 2 || ast.RootDocumentNames.Contains(ref[0]) {
		return false
	}
	_, isPosition := ref[1].Value.(ast.Number)
	return isPosition
}

// behind returns what a reference starts from: a variable, or the head of the one definition that gave a helper its value.
func (t *teller) behind(at compiledExpr, ref ast.Ref) (compiledExpr, *ast.Term) {
	if !ast.RootDocumentNames.Contains(ref[0]) {
		if isPicked(ast.NewTerm(ref)) {
			return at, ref[0]
		}
		return at, nil
	}
	success := firstSuccess(framesOf(at.visit, ref), nil)
	if success == nil || success.Frame.IsOpaque || success.Result == nil || t.ruleLength(ref) != len(ref) || !t.mayEnter(at) {
		return at, nil
	}
	helper := t.enter(at, success)
	if len(helper.lines) == 0 {
		return at, nil
	}
	return helper.head(), helper.rule.Head.Value
}

// inputsOf returns the operands of a built-in without its result, or the list that an item was picked from.
func (t *teller) inputsOf(made compiledExpr) []operand {
	expr := made.visit.Expr
	if list := pickedIn(expr); list != nil {
		return t.operandsOf(made, list.Value.(ast.Ref)[:1])
	}
	if keys := t.keysLookedUp(made); len(keys) > 0 {
		return t.operandsOf(made, keys)
	}
	inputs := t.operandsOf(made, expr.Operands()[:min(len(expr.Operands()), builtinOf(expr).Decl.Arity())])
	if builtinOf(expr) == ast.Count && strings.IndexAny(inputs[0].name, "[{") == 0 {
		inputs[0].name = "what is counted" // a comprehension is too long to say twice
	}
	return inputs
}

func pickedIn(expr *ast.Expr) *ast.Term {
	if i := slices.IndexFunc(expr.Operands(), isPicked); i >= 0 && (expr.IsEquality() || sandbox.IsCopy(expr)) {
		return expr.Operand(i)
	}
	return nil
}

// keysLookedUp returns the role of `level := data.levels[role]`. It returns none for a loop, or for a reference to a rule.
func (t *teller) keysLookedUp(at compiledExpr) (keys []*ast.Term) {
	if !at.visit.Expr.IsEquality() || len(at.visit.Calls) > 0 {
		return nil
	}
	ref, _ := at.visit.Expr.Operand(1).Value.(ast.Ref)
	if !ref.HasPrefix(ast.DefaultRootRef) {
		return nil
	}
	for _, key := range ref[1:] {
		if variable, isVariable := key.Value.(ast.Var); isVariable {
			if defined, _ := at.definition(variable); defined.visit == at.visit {
				return nil
			}
			keys = append(keys, key)
		}
	}
	return keys
}

func madeText(made compiledExpr) string {
	if list := pickedIn(made.visit.Expr); list != nil {
		return brief(textAt(list.Location))
	}
	return brief(textAt(made.visit.Expr.Location))
}

// with adds a working to a reason that has found no slip of its own.
func (r reason) with(worked derivation) reason {
	if r.isNear || r.deeper != "" || worked.clause == "" {
		return r
	}
	r.found = phrase.Join("; ", r.found, worked.clause)
	r.isNear = worked.isNear
	return r
}
