// Package safeguard adds to compiled rules what keeps OPA from work that it cannot be
// stopped in. OPA looks at the deadline between expressions, but within one it may go
// through two whole values: to unify them, to put both in a set, or to find a call in its cache.
//
//   - comparing.go and patterns.go keep it from unifying two heavy values, which overflows its stack.
//   - untangling.go keeps a variable from becoming part of its own value, which does too.
//   - keeping.go keeps Rego from making a value that would take hours to go through.
//
// It also has a rule give a copy of a set that OPA would add to in place.
//
// A rule gives what it gave before, or else an error that names the bound.
package safeguard

import (
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/analysis"
	"overrule/policies/engine/sandbox"
)

// AddTo makes it a compiler's last stage. OPA has built its indexes by then, so they are as they would have been.
// An expression that can only ever be an error is handed to doomed.
func AddTo(compiler *ast.Compiler, doomed func(place *ast.Location, why string)) {
	stage := func(compiler *ast.Compiler) *ast.Error {
		if compiler.Failed() {
			return nil // and its rules may be half rewritten
		}
		r := &rewriter{compiler: compiler, doomed: doomed, mocksFunctions: mocksFunctions(compiler)}
		addedTo := analysis.ValuesAddedTo(slices.Collect(maps.Values(compiler.Modules)))
		for _, module := range compiler.Modules {
			for _, rule := range module.Rules {
				for branch := rule; branch != nil; branch = branch.Else {
					r.rule(branch)
				}
				if addedTo[rule] {
					r.giveCopy(rule)
				}
			}
		}
		return nil
	}
	compiler.WithStageAfterID(ast.StageBuildRequiredCapabilities, ast.CompilerStageDefinition{Name: "Safeguard", Stage: stage})
}

type rewriter struct {
	compiler *ast.Compiler
	doomed   func(place *ast.Location, why string)
	// mocksFunctions is true if a `with` may make a built-in give other than what it declares.
	mocksFunctions bool
	names          int // how many variables it has made up
}

func mocksFunctions(compiler *ast.Compiler) (found bool) {
	for _, module := range compiler.Modules {
		ast.WalkWiths(module, func(with *ast.With) bool {
			target, _ := with.Target.Value.(ast.Ref)
			found = found || len(target) == 0 || !ast.RootDocumentNames.Contains(target[0])
			return found
		})
	}
	return found
}

func (r *rewriter) newVariable() *ast.Term {
	r.names++
	return ast.VarTerm(fmt.Sprintf("__localcompared%d__", r.names))
}

func (r *rewriter) rule(rule *ast.Rule) {
	head := rule.Head
	b := r.newBody(variables{})
	b.parameters(head)
	b.rewrite(rule.Body)

	keys := slices.Clone(head.Ref()[1:])
	if head.RuleKind() == ast.MultiValue {
		keys = append(keys, head.Key)
	}
	b.checkGivenKeys(variablesIn(keys...), head.Location)
	switch {
	case len(head.Args) > 0:
		b.checkLiteral(head.Value, head.Location)
	case head.Value == nil:
		b.checkResult(keys, head.Location)
	default:
		b.checkResult(append(keys, head.Value), head.Location)
	}
	rule.Body = b.finish(rule.Body)
}

func (r *rewriter) giveCopy(rule *ast.Rule) {
	copied := r.newVariable()
	step := sandbox.Copied.Expr(rule.Head.Value, copied).SetLocation(rule.Head.Location)
	rule.Body = ast.NewBody(append(slices.Clone(rule.Body), step)...)
	rule.Head.Value = copied
}

// body is one body that is being rewritten, from its first expression to its last.
type body struct {
	*rewriter
	known variables
	steps []*ast.Expr
	// loops are the steps so far that may have several results.
	loops []loop
	// unweighed says that a comprehension of the current expression has no check.
	unweighed bool
}

type loop struct {
	step  *ast.Expr
	outer variables // what was known before it
}

func (r *rewriter) newBody(outer variables) *body { return &body{rewriter: r, known: outer.clone()} }

func (b *body) add(steps ...*ast.Expr) { b.steps = append(b.steps, steps...) }

func (b *body) finish(written ast.Body) ast.Body {
	if slices.Equal(b.steps, written) {
		return written
	}
	return ast.NewBody(b.steps...)
}

// equality returns one that stands for part of a written expression.
func equality(written *ast.Expr, a, b *ast.Term) *ast.Expr {
	expr := ast.Equality.Expr(a, b).SetLocation(written.Location)
	expr.With = written.With
	return expr
}

func (b *body) rewrite(written ast.Body) {
	for _, expr := range written {
		b.expression(expr)
	}
}

func (b *body) expression(written *ast.Expr) {
	if b.isTangled(written, b.known) {
		b.untangle(written)
		return
	}
	if b.splitSearch(written) || b.splitUnfinished(written) {
		return
	}
	b.unweighed = false
	b.bodiesWithin(written)
	b.checkReplacements(written)
	b.checkLiterals(written)
	expr, repeats := b.patterns(written)

	isLoop := startsLoop(expr, b.known)
	steps := b.comparing(expr, isLoop)
	if isLoop {
		b.loops = append(b.loops, loop{step: steps[0], outer: b.known.clone()})
	}
	b.add(steps...)
	b.learnFrom(expr)
	b.rewrite(repeats)
}

// startsLoop reports whether an expression tries every key of something, as users[id] does while id has no value.
func startsLoop(expr *ast.Expr, known variables) bool {
	return isWalk(expr) || slices.ContainsFunc(termsOf(expr), func(term *ast.Term) bool {
		ref, isRef := term.Value.(ast.Ref)
		return isRef && !known.areBound(ref[1:]...)
	})
}

var walkRef = ast.WalkBuiltin.Ref()

func isWalk(expr *ast.Expr) bool { return expr.IsCall() && expr.Operator().Equal(walkRef) }

// termsOf returns the operands of a call, or the term that is the whole expression.
func termsOf(expr *ast.Expr) []*ast.Term {
	if term, isAlone := expr.Terms.(*ast.Term); isAlone {
		return []*ast.Term{term}
	}
	return expr.Operands()
}

func (b *body) bodiesWithin(expr *ast.Expr) {
	switch terms := expr.Terms.(type) {
	case *ast.Every:
		inner := b.newBody(b.known)
		inner.known.bind(unknown, terms.Key, terms.Value)
		inner.rewrite(terms.Body)
		terms.Body = inner.finish(terms.Body)
	case *ast.Not:
		terms.Body = b.rewritten(terms.Body)
	case *ast.LogicalAnd:
		terms.Lhs = b.rewritten(terms.Lhs)
		terms.Rhs = b.rewritten(terms.Rhs)
	case *ast.LogicalOr:
		terms.Lhs = b.rewritten(terms.Lhs)
		terms.Rhs = b.rewritten(terms.Rhs)
	default:
		b.dropTangledIndexes(expr)
		ast.WalkTerms(ast.Args(termsOf(expr)), b.comprehension)
	}
}

func (b *body) rewritten(written ast.Body) ast.Body {
	inner := b.newBody(b.known)
	inner.rewrite(written)
	return inner.finish(written)
}

// checkUnified returns an expression that holds, unless the terms together are too heavy and it ends the evaluation.
func checkUnified(place *ast.Location, terms ...*ast.Term) *ast.Expr {
	operand := terms[0]
	if len(terms) > 1 {
		operand = ast.ArrayTerm(terms...)
	}
	expr := sandbox.CheckUnified.Expr(operand).SetLocation(place)
	expr.Negated = true
	return expr
}
